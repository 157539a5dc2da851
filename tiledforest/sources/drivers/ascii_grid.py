"""ESRI ASCII grids, streamed so that a large one is never whole in memory."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from affine import Affine

from tiledforest import storage
from tiledforest.pyramid import windows
from tiledforest.pyramid.grid import check_size
from tiledforest.pyramid.windows import Window
from tiledforest.sources.drivers import text
from tiledforest.sources.sheet import Sheet, as_floats, unreadable

_KEYS = "ncols|nrows|[xy]llcorner|[xy]llcent(?:er|re)|cellsize|d[xy]|nodata(?:_value)?"
_ENTRY = re.compile(rf'[\s"]*({_KEYS})[\s"=:;,|]+({text.NUMBER}|[-+]?nan|null|\*)', re.IGNORECASE)
_PIECE = 2**21  # characters that are parsed at once
_MOST_INFLATION = 1032  # of deflated data
_NO_VALUE = {b"null", b"na", b"*", b"-1.#ind", b"1.#qnan"}


def fits(lines: list[str]) -> bool:
    sectioned = lines[0].startswith("[")  # the header of R's raster format, with the same keys
    return not sectioned and bool({"ncols", "nrows"} & set(_header(lines)[0]))


def open_sheet(url: str, lines: list[str]) -> Sheet:
    header, start = _header(lines)
    try:
        shape = int(header["nrows"]), int(header["ncols"])
        across, down = (header[key if key in header else "cellsize"] for key in ("dx", "dy"))
        west, south = _corner(header, "x", across), _corner(header, "y", down)
    except KeyError as error:
        raise unreadable(url, f"its header has no {error.args[0]}") from None
    except (ValueError, OverflowError):
        raise unreadable(url, "ncols and nrows in its header are not numbers") from None
    check_size(shape, url, "its header is probably damaged")
    most_bytes = storage.size(url) * (_MOST_INFLATION if text.is_gzip(url) else 1)
    if min(shape) < 1 or most_bytes < 2 * shape[0] * shape[1]:
        raise unreadable(url, f"it cannot hold the {shape[1]:,} x {shape[0]:,} cells of its header")
    if not np.isfinite([across, down, west, south]).all():
        raise unreadable(url, "the corner or the cell size in its header is not a number")
    nodata = header.get("nodata_value", header.get("nodata"))
    return Sheet(
        name=url,
        shape=shape,
        transform=Affine(across, 0, west, 0, -down, south + down * shape[0]),
        crs=text.crs_beside(url),
        read=_Reader(url, shape, start, text.commas_separate(lines[start:]), nodata),
        stamp=storage.stamp(url),
        nodata=() if nodata is None else (nodata,),
        sequential=True,
    )


def _header(lines: list[str]) -> tuple[dict[str, float], int]:
    """The header's entries, and the number of lines before the values."""
    header, start = {}, 0
    for number, line in enumerate(lines[:40]):
        if entry := _ENTRY.match(line.replace("\u2212", "-")):
            key, value = entry[1].lower().replace("centre", "center"), entry[2].replace(",", ".")
            header[key], start = _number(value.encode()), number + 1
    return header, start


def _corner(header: dict[str, float], axis: str, cell: float) -> float:
    if f"{axis}llcenter" in header:
        return header[f"{axis}llcenter"] - cell / 2
    return header[f"{axis}llcorner"]


def _number(word: bytes) -> float:
    return np.nan if word.lower() in _NO_VALUE else float(word)


@dataclass(frozen=True)
class _Reader:
    url: str
    shape: tuple[int, int]
    start: int  # lines before the values
    commas_separate: bool
    nodata: float | None

    def __call__(self, window: Window) -> np.ndarray:
        """Values are counted, not lines, because a row may be wrapped over several."""
        (rows, cols), (height, width) = window, self.shape
        values = np.empty(windows.shape_of(window))
        seen = 0
        for piece in self._pieces():
            first, seen = seen, seen + _count_words(piece)
            wanted = range(max(rows.start, first // width), min(rows.stop, -(-seen // width)))
            words = piece.split() if wanted else []
            for row in wanted:
                offset = row * width - first  # of the row's first value, among the words
                left, right = max(cols.start, -offset), min(cols.stop, len(words) - offset)
                if left < right:
                    numbers = self._parse(words[offset + left : offset + right], row)
                    values[row - rows.start, left - cols.start : right - cols.start] = numbers
            if rows.stop < height and seen >= rows.stop * width:
                break
        else:
            if seen != height * width:
                claim = f"{width:,} x {height:,} = {height * width:,}"
                raise unreadable(self.url, f"it has {seen:,} values, and its header says {claim}")
        if self.nodata is not None and abs(self.nodata) > 1e30:  # printed to any number of digits
            values[np.isclose(values, self.nodata, rtol=1e-4)] = np.nan
        return as_floats(values, self.nodata)

    def _pieces(self) -> Iterator[bytes]:
        """The values as words between spaces, with no word split between two pieces."""
        table = bytes.maketrans(b';|"`\x1a,', b"     " + (b" " if self.commas_separate else b"."))
        with text.opened(self.url) as file:
            for _ in range(self.start):
                file.readline()
            while piece := file.read(_PIECE) + file.readline():
                if self.commas_separate and '"' in piece:
                    piece = re.sub(r'"([-+]?\d*),(\d+)"', r"\1.\2", piece)
                yield piece.replace("\u2212", "-").replace("\xa0", " ").encode().translate(table)

    def _parse(self, words: list[bytes], row: int) -> list[float]:
        try:
            return list(map(float, words))
        except ValueError:
            pass
        numbers = []
        for word in words:
            try:
                numbers.append(_number(word))
            except ValueError:
                seen = word[:30].decode(errors="replace")
                raise unreadable(self.url, f"{seen!r} in row {row + 1} is not a number") from None
        return numbers


def _count_words(piece: bytes) -> int:
    characters = np.frombuffer(piece, np.uint8)
    inside = (characters != 32) & ((characters < 9) | (characters > 13))  # as bytes.split has it
    return int(inside[0]) + int(np.count_nonzero(inside[1:] > inside[:-1]))
