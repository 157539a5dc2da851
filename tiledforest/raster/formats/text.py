"""What the text formats share: encodings, separators, and the .prj file beside them.

GDAL is not used for them. It refuses some files as people save them and misreads others, taking a
decimal comma for a separator or a missing value for zero.
"""

import gzip
import io
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO

import rasterio

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.raster.encoding import decode, encoding_of
from tiledforest.raster.sheet import unreadable

NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"


@contextmanager
def opened(url: str) -> Iterator[IO[str]]:
    """The file as text, with any line ending as a newline."""
    try:
        filesystem, path = storage.locate(url)
        with filesystem.open(path) as stored:
            packed = path.lower().endswith(".gz")
            file = gzip.GzipFile(fileobj=stored) if packed else stored
            encoding = encoding_of(file.read(8))
            file.seek(0)
            yield io.TextIOWrapper(file, encoding, errors="replace")
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise unreadable(url, error) from error


def first_lines(url: str) -> list[str]:
    """The lines at the start of a file, blank ones too. The last may be cut short."""

    def read() -> list[str]:
        with opened(url) as file:
            return file.read(2**16).split("\n")

    return storage.retrying(url, read, also=InputError)


def commas_separate(lines: list[str]) -> bool:
    """Whether the commas in lines of numbers lie between them, rather than within them."""
    unquoted = re.sub(r'"[^"\n]*"', "0", "\n".join(lines))
    return ";" not in unquoted and bool(re.search(r",\s|\s,(?!\d)|,[^\s|,]*,", unquoted))


def crs_beside(url: str) -> str | None:
    member, archive = storage.split_archive(url)
    stem = re.sub(r"(\.\w+)?(\.gz)?$", "", member or url, count=1, flags=re.IGNORECASE)
    for suffix in (".prj", ".PRJ"):
        name = f"zip://{stem}{suffix}::{archive}" if member else stem + suffix
        if storage.exists(name):
            return _crs_in(decode(storage.read_bytes(name)))
    return None


@lru_cache(maxsize=8)
def _crs_in(prj: str) -> str | None:
    """Only GDAL's grid driver knows every dialect of .prj, so it is shown a grid of one cell."""
    with tempfile.TemporaryDirectory() as folder:
        grid = Path(folder, "cell.asc")
        grid.write_text("ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n")
        grid.with_suffix(".prj").write_text(prj.strip(), "utf-8")
        with rasterio.open(grid) as file:
            return file.crs.to_wkt(version="WKT2_2019") if file.crs else None
