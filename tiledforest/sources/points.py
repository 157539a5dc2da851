"""Points from a plain table, such as a spreadsheet of gauges."""

import io
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from tiledforest.errors import InputError
from tiledforest.sources.drivers import numbers, tables

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame

_CODE = re.compile(r"\s*(\+|0\d|\d{16}|\d+[eE]\d)")  # which would not survive as a number


def table_in(text: str, label: str) -> "DataFrame | None":
    """The rows of a text file, with numbers as numbers. None if it names no x and y, or has WKT."""
    import pandas

    file = io.StringIO(text, newline=None)
    layout = tables.layout_of(label, file.getvalue().split("\n"))
    if not layout or not tables.axes_in(layout.names) or tables.named(layout.names, "wkt", True):
        return None
    table = tables.read_table(label, file, layout, dtype=str, keep_default_na=False).fillna("")
    table = table.apply(lambda column: column.str.strip())
    is_note = table[0].str.startswith("#") & (table.iloc[:, 1:] == "").all(axis=1)
    table = table[~is_note & ~table.isin(numbers.MISSING).all(axis=1)].reset_index(drop=True)
    marks = numbers.marks_in(table[list(tables.axes_in(layout.names) or ())].to_numpy().flat)
    marks = marks if any(marks) else numbers.marks_in(table.to_numpy().flat)
    if layout.separator == "," and not any(marks):
        marks = {"."}, set()
    columns: dict[str, Any] = {}
    for index, name in enumerate(layout.names):
        if name or (table[index] != "").any():
            name = name if name and name not in columns else f"{name or 'field'}_{index + 1}"
            columns[name] = words = table[index]
            if _are_numbers(words):
                with suppress(InputError):  # an ambiguous column is refused once it is used
                    values = numbers.parse(words.tolist(), marks, label)
                    is_whole = (values % 1 == 0).all() and (abs(values) < 2**53).all()
                    columns[name] = values.astype(int) if is_whole else values
    return pandas.DataFrame(columns)


def _are_numbers(words: Iterable[str]) -> bool:
    given = [word for word in words if word.lower() not in numbers.MISSING]
    return bool(given) and all(numbers.is_number(w) and not _CODE.match(w) for w in given)


def points_in(table: "DataFrame", label: str, crs: str | None = None) -> "GeoDataFrame":
    """A point for each row. Longitude and latitude are WGS 84, unless `crs` is geographic too."""
    import geopandas
    import pyproj

    names = list(map(str, table.columns))
    if not (axes := tables.axes_in(names)):
        raise InputError(
            f"{label} has no geometry, and its columns are {', '.join(names)[:200]}; give a "
            "vector file, or a table with columns x and y, or lon and lat"
        )
    x, y = (numbers.of_column(table.iloc[:, axis], label) for axis in axes)
    in_degrees = tables.named([names[axes[1]]], "lat(itude)?", whole=False)
    if in_degrees and not (crs and pyproj.CRS(crs).is_geographic):
        crs = "EPSG:4326"
    points = geopandas.points_from_xy(x, y, crs=crs)
    return geopandas.GeoDataFrame(table, geometry=points)
