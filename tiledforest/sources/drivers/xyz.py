"""Text with one cell to a line: x, y and height, in any order of lines and with gaps."""

import re
from collections import deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from affine import Affine

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.pyramid.windows import Window
from tiledforest.sources import units
from tiledforest.sources.drivers import numbers, tables, text
from tiledforest.sources.sheet import Sheet, depth_labels, unreadable

_HEIGHT = (  # the likeliest first
    r"z|h|height|elev\w*|alt(itude)?|h.{1,2}he|hoogte|cota|dem|dtm|dgm|mnt|rl|depth|tiefe",
    r"value|val|data|sample|band\d+|grid",
)
_NO_HEIGHT = r"[fo]?id|(object|point)id|index|idx|nr|no|num(ber)?|row|col(umn)?|band|ref|time"
_LEAST_FILL = 0.005  # of the cells in the points' box; a sparser "grid" is only their rounding
_FARTHEST = 1e12  # from its origin, a coordinate in any unit


@dataclass(frozen=True)
class _Table:
    url: str
    stamp: str
    layout: tables.Layout
    columns: tuple[int, int, int]  # of x, y and height

    def __call__(self, window: Window) -> np.ndarray:
        return _gridded(self)[0][window].copy()


def open_sheet(url: str, layout: tables.Layout, variable: str | None) -> Sheet:
    notes: list[str] = []
    columns = _choose_columns(url, layout, variable, notes)
    table = _Table(url, storage.stamp(url), layout, columns)
    heights, transform = _gridded(table)
    label = f"{layout.names[columns[2]]} {layout.units[columns[2]]}".strip()
    # In a name such as dem_10m, the unit is that of the cells.
    has_unit = not re.search(r"\d ?m", label) and units.metres_in(label)
    return Sheet(
        name=url,
        shape=heights.shape,
        transform=transform,
        crs=text.crs_beside(url),
        read=table,
        stamp=table.stamp,
        unit=label if has_unit else None,
        notes=tuple(notes),
        **depth_labels({}, label),
    )


def _choose_columns(
    url: str, layout: tables.Layout, variable: str | None, notes: list[str]
) -> tuple[int, int, int]:
    names, columns = layout.names, list(zip(*layout.rows, strict=True))
    # A column of gaps counts, as the first rows of a grid may be empty.
    numeric = [
        index
        for index, words in enumerate(columns)
        if (names[index] or any(words))
        and np.mean([numbers.is_number(w) or w.lower() in numbers.MISSING for w in words]) >= 0.5
    ]
    if len(numeric) > 3 and np.mean(_steps(columns[numeric[0]]) == 1) > 0.999:
        numeric = numeric if numeric[0] in (tables.axes_in(names) or ()) else numeric[1:]
    x, y, *_ = tables.axes_in(names) or (*numeric, 0, 1)
    rest = [index for index in numeric if index not in (x, y)]
    if not rest:
        raise unreadable(url, "it has no column of numbers besides x and y")
    listed = ", ".join(names[index] or f"column {index + 1}" for index in rest[:12])
    if variable is not None:
        chosen = [n for n in rest if variable.lower() in (names[n].lower(), str(n + 1))]
        if not chosen:
            raise InputError(f"--variable is {variable!r}, but {url} has only {listed}")
        return x, y, chosen[0]
    if len(rest) > 1 and not any(names):
        notes.append(
            f"{url} has no headings, so column {rest[0] + 1} is taken as the height; "
            "--variable takes the number of another"
        )
        return x, y, rest[0]
    found = [tables.named(names, form, whole) for form in _HEIGHT for whole in (True, False)]
    found += [[n for n in rest if n not in tables.named(names, _NO_HEIGHT, whole=False)], rest]
    z, *others = next(filter(None, ([n for n in each if n in rest] for each in found)))
    if others:
        raise InputError(
            f"{url} has several columns besides x and y ({listed}); choose with --variable"
        )
    return x, y, z


def _steps(words: tuple[str, ...]) -> np.ndarray:
    """Those of a column that numbers the lines are all 1."""
    return np.diff([0, 0] if len(words) < 3 else [int(w) if w.isdecimal() else 0 for w in words])


@lru_cache(maxsize=1)
def _gridded(table: _Table) -> tuple[np.ndarray, Affine]:
    x, y, z = _points(table)
    (cols, west, across), (rows, north, down) = _axis(x, table.url), _axis(-y, table.url)
    across, down = across or down or 1.0, down or across or 1.0
    shape = int(rows.max()) + 1, int(cols.max()) + 1
    if len(z) < _LEAST_FILL * shape[0] * shape[1]:
        raise _scattered(table.url)
    heights = np.full(shape, np.nan)
    known = ~np.isnan(z)
    heights[rows[known], cols[known]] = z[known]
    if (other := known & (heights[rows, cols] != z)).any():
        raise InputError(
            f"{table.url} has several heights at ({x[other][0]:.10g}, {y[other][0]:.10g}); keep "
            "one band or time, and if it is a point cloud, grid it first (gdal_grid, PDAL)"
        )
    return heights, Affine(across, 0, west - across / 2, 0, -down, -north + down / 2)


def _points(table: _Table) -> list[np.ndarray]:
    url, layout = table.url, table.layout
    seen = [row[index] for row in layout.rows for index in table.columns]
    marks = {mark for mark in ".," if any(mark in word for word in seen)}
    decimal = "," if marks == {","} != {layout.separator} else "."
    is_plain = marks <= {decimal} and not numbers.marks_in(seen)[1]  # so pandas can parse them
    options = {"decimal": decimal, "dtype": None if is_plain else str, "na_values": numbers.MISSING}
    with text.opened(url) as file:
        read = tables.read_table(url, file, layout, comment="#", **options)
    x, y, z = (numbers.of_column(read[n], url, numbers.marks_in(seen)) for n in table.columns)
    kept = ~(np.isnan(x) & np.isnan(y) & np.isnan(z))
    x, y, z = x[kept], y[kept], z[kept]
    if np.isnan(z).all():
        raise unreadable(url, f"column {table.columns[2] + 1} holds no heights")
    unplaced = ~((np.abs(x) < _FARTHEST) & (np.abs(y) < _FARTHEST))
    unplaced[-1] |= np.isnan(z[-1]) and not np.isnan(z[:-1]).any() and _is_cut(table)
    if unplaced.any():
        line = ", ".join(f"{values[unplaced][0]:.10g}" for values in (x, y, z))
        raise unreadable(url, f"the line with x, y and height {line} is incomplete")
    return [x, y, z]


def _is_cut(table: _Table) -> bool:
    with text.opened(table.url) as file:
        (last,) = deque((line for line in file if line.strip()), maxlen=1)
    return len(tables.fields(last.strip("\n"), table.layout.separator)) <= max(table.columns)


def _axis(values: np.ndarray, url: str) -> tuple[np.ndarray, float, float]:
    """Each value's index on an even scale, the scale's start, and its step (0 for one value)."""
    marks, which = np.unique(values, return_inverse=True)
    if len(marks) == 1:
        return which, float(marks[0]), 0.0
    gaps = np.diff(marks)
    # Counting gap by gap keeps the rounding of printed coordinates from adding up.
    usual = np.median(gaps[gaps <= np.percentile(gaps, 75)])
    if marks[-1] - marks[0] > usual * len(values) / _LEAST_FILL:
        raise _scattered(url)
    indices = np.concatenate([[0], np.cumsum(np.round(gaps / usual))])
    step = (marks[-1] - marks[0]) / indices[-1]
    if np.abs(marks - marks[0] - indices * step).max() > 0.2 * step:
        raise _scattered(url)
    return indices.astype(np.int64)[which], float(marks[0]), float(f"{step:.12g}")


def _scattered(url: str) -> InputError:
    return InputError(
        f"the points of {url} do not lie on a regular grid; if the columns are not x, y and z, "
        "name them in a first line, and if it is a point cloud, grid it first (gdal_grid, PDAL)"
    )
