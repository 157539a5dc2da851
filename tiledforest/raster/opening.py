"""From what the user names to sheets."""

from typing import Any

from tiledforest import storage
from tiledforest.raster import gdal
from tiledforest.raster.sheet import Sheet
from tiledforest.settings import Settings


def open_sheets(sources: list[Any], settings: Settings) -> list[Sheet]:
    return [gdal.open_sheet(storage.absolute(source), settings) for source in sources]
