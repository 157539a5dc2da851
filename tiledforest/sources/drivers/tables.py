"""Text tables whose rows have coordinates: of a terrain's cells, or of points such as gauges."""

import csv
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any

from tiledforest.errors import InputError
from tiledforest.sources.drivers.numbers import MISSING, is_number
from tiledforest.sources.sheet import unreadable

if TYPE_CHECKING:
    from pandas import DataFrame

_BLANKS = r"\s+"
_SEPARATORS = (";", "\t", "|", _BLANKS, ",")  # a comma comes last, as it may be a decimal mark
_AXES = (  # the likeliest first
    ("x", "y"),
    ("east(ing)?|rechts(wert)?|ost(wert)?", "north(ing)?|hoch(wert)?|nord(wert)?"),
    ("lon(g|gitude)?|lng", "lat(itude)?"),
    (r"x\w|xcoord\w*|e", r"y\w|ycoord\w*|n"),
)
_LINES = 300  # that are looked at


@dataclass(frozen=True)
class Layout:
    separator: str
    start: int  # lines before the values
    names: tuple[str, ...]  # blank where a column has none
    units: tuple[str, ...]  # from a row under the names
    rows: tuple[tuple[str, ...], ...]  # the first values


def named(names: Sequence[str], form: str, whole: bool) -> list[int]:
    """The columns whose whole name, or else a word of it, has a form. Brackets do not count."""
    words = (re.findall(r"[^\W_]+", re.sub(r"[(\[].*", "", name.lower())) for name in names)
    hits = ([bool(re.fullmatch(form, word)) for word in each] for each in words)
    return [index for index, each in enumerate(hits) if (each == [True] if whole else any(each))]


def axes_in(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns that are named as x and y."""
    if sum(any(map(str.isalpha, name)) for name in names) < 2:  # as in most rows of values
        return None
    for whole in (True, False):
        for forms in _AXES:
            x, y = (named(names, form, whole)[:1] for form in forms)
            if x and y and x != y:
                return x[0], y[0]
    return None


def layout_of(name: str, lines: list[str]) -> Layout | None:
    """The values lie under the row that names x and y, or else start at a row of numbers.

    The separator is the one that gives the most rows two numbers. The sniffers of csv, CleverCSV
    and DuckDB are not used, as they cut at decimal commas.
    """
    ways = {mark: [fields(line, mark) for line in lines[:_LINES]] for mark in _SEPARATORS}
    counts = {mark: sum(map(_has_numbers, rows)) for mark, rows in ways.items()}
    separator = max(ways, key=lambda mark: (counts[mark], any(map(axes_in, ways[mark]))))
    rows = [[] if re.match("#", lines[n]) else row for n, row in enumerate(ways[separator])]
    widths = sorted(len(row) for row in rows if _has_numbers(row)) or [0]
    width = widths[len(widths) // 2]
    headings = [n for n, row in enumerate(ways[separator]) if axes_in(row)]
    if headings := [n for n in headings if not _has_numbers(rows[n])] or headings[:1]:
        top = min(headings, key=lambda n: abs(sum(map(bool, ways[separator][n])) - width))
        names, units, start = ways[separator][top], [], top + 1
        under = next(iter(rows[start:]), [])
        if all(_is_word("".join(under[axis : axis + 1])) for axis in axes_in(names) or ()):
            units, start = under, start + 1
    else:
        numbered = [str(number) for number in range(width)]  # pandas's names for bare columns
        values = (n for n, row in enumerate(rows) if len(row) >= width and _has_numbers(row))
        start = next((n for n in values if rows[n] not in (numbered, ["", *numbered[:-1]])), -1)
        if start < 0:
            return None
        above = rows[start - 1] if start else []
        names, units = above if len(above) == width and not _has_numbers(above) else [], []
    sample = [row for row in rows[start:] if any(row)]
    filled = max((n + 1 for row in sample[-1:] for n, cell in enumerate(row) if cell), default=0)
    if 0 < len(names) < min(filled, width):
        if len(names) + 1 < filled or [row[0] for row in sample[:2]] != ["1", "2"]:
            raise InputError(
                f"{name} names {len(names)} columns, and its lines have {filled}; name each, "
                "and put numbers that hold the separator in quotes"
            )
        names = ["", *names]  # R gives its row numbers no heading

    def padded(row: list[str]) -> tuple[str, ...]:
        return (*row, *[""] * max(width, len(names)))[: max(width, len(names))]

    return Layout(separator, start, padded(names), padded(units), tuple(map(padded, sample)))


def read_table(name: str, file: IO[str], layout: Layout, **options: Any) -> "DataFrame":
    """The values, in columns that are numbered. `options` are for `pandas.read_csv`."""
    import pandas

    width = len(layout.names)
    for _ in range(layout.start):
        file.readline()
    options |= {"sep": layout.separator, "names": range(width + 1), "index_col": False}
    try:
        with warnings.catch_warnings(action="ignore"):
            table = pandas.read_csv(file, skipinitialspace=True, low_memory=False, **options)
    except (ValueError, OverflowError) as error:
        raise unreadable(name, error) from error
    # A decimal comma between commas would leave a wrong value, and a number after it.
    if extra := [word for word in table.pop(width).dropna().unique()[:100] if is_number(str(word))]:
        raise unreadable(name, f"a line has one number more than the others, {extra[0]}")
    return table


def fields(line: str, separator: str) -> list[str]:
    line = re.sub(r"^(#|//)\s*(?=[\w\"])", "", line)  # a heading may be written as a comment
    if separator == _BLANKS:  # which may also lie between a name and its unit
        found = re.findall(r'"([^"]*)"|([^ \t]+(?: [(\[][^\W\d][^)\]]*[)\]])?)', line)
        return [quoted or bare for quoted, bare in found]
    (row,) = csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True)
    return [field.strip() for field in row]


def _has_numbers(row: Sequence[str]) -> bool:
    return sum(map(is_number, row)) >= 2


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not re.search(r"\d", cell)
