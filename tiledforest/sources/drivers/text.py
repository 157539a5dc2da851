"""What the text formats share: encodings, separators, and the sidecars beside a raster.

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

from affine import Affine, loadsw

from tiledforest import storage
from tiledforest.encoding import decode, encoding_of
from tiledforest.sources.finding import suffix_of
from tiledforest.sources.sheet import unreadable

HEAD = 2**16  # characters from which a file's layout is told
NUMBER = r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"


def is_gzip(url: str) -> bool:
    return storage.file_name(url).lower().endswith(".gz")


@contextmanager
def opened(url: str) -> Iterator[IO[str]]:
    """The file as text, with any line ending as a newline."""
    try:
        with storage.open_file(url) as stored:
            file = gzip.GzipFile(fileobj=stored) if is_gzip(url) else stored
            encoding = encoding_of(file.read(HEAD))
            file.seek(0)
            yield io.TextIOWrapper(file, encoding, errors="replace")
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise unreadable(url, error) from error


def first_lines(url: str) -> list[str]:
    """The lines at the start of a file, blank ones too."""
    with opened(url) as file:
        head = file.read(HEAD)
    return head.split("\n")[: -1 if len(head) == HEAD and "\n" in head else None]


def commas_separate(lines: list[str]) -> bool:
    """Whether the commas in lines of numbers lie between them, rather than within them."""
    unquoted = re.sub(r'"[^"\n]*"', "0", "\n".join(lines))
    return ";" not in unquoted and bool(re.search(r",\s|\s,(?!\d)|,[^\s|,]*,", unquoted))


def crs_beside(url: str) -> str | None:
    prj = _beside(url, "prj.adf" if re.search(r"(?i)hdr\.adf($|::)", url) else "{}.prj")
    return _crs_in(prj) if prj else None


def transform_beside(url: str) -> Affine | None:
    """What a world file says, if there is one."""
    kind = suffix_of(url)
    world = _beside(url, f"{{}}.{kind[:1]}{kind[-1:]}w", f"{{}}.{kind}w", "{}.wld")
    try:
        return loadsw(world.replace(",", ".")) if world else None
    except ValueError as error:
        raise unreadable(f"the world file of {url}", error) from error


def _beside(url: str, *patterns: str) -> str | None:
    """The text of the first sidecar there is. In a pattern, {} stands for the raster's stem."""
    stem = re.sub(r"(\.\w+)?(\.gz)?$", "", storage.file_name(url), count=1, flags=re.IGNORECASE)
    for pattern in (*patterns, *map(str.upper, patterns)):
        if storage.exists(sidecar := storage.beside(url, pattern.format(stem))):
            return decode(storage.read_bytes(sidecar))
    return None


@lru_cache(maxsize=8)
def _crs_in(prj: str) -> str | None:
    """Only GDAL's grid driver knows every dialect of .prj, so it is shown a grid of one cell."""
    import rasterio

    with tempfile.TemporaryDirectory() as folder:
        grid = Path(folder, "cell.asc")
        grid.write_text("ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n")
        grid.with_suffix(".prj").write_text(prj.strip(), "utf-8")
        with rasterio.open(grid) as file:
            return file.crs.to_wkt(version="WKT2_2019") if file.crs else None
