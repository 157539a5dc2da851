"""The text on a notebook's map, as HTML in which the user's names and values stay text."""

import html
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas

from tiledforest.formats.descriptions import unit_of
from tiledforest.maps.colours import (
    CLASSES,
    CULVERT,
    FAINT,
    LAKE,
    OUTLET,
    RAMP,
    REVIEW,
    UPSTREAM,
)

_MATH = "mathjax_ignore tex2jax_ignore"  # or a notebook may typeset what lies between dollars


def colours_of(values: pandas.Series) -> tuple[np.ndarray, list[tuple[str, str]]]:
    """Each value's colour, and the legend's colours with their labels.

    Numbers go by rank, which suits orders and skewed measures alike.
    """
    name = str(values.name)
    rank, distinct = pandas.factorize(values, sort=True)
    if values.dtype.kind in "iuf" and not name.endswith(("_id", "_node")):
        steps = np.arange(len(distinct)) * len(RAMP) // max(len(distinct), len(RAMP))
        palette, key = RAMP, []
        for step in np.unique(steps):
            ends = (format_value(distinct[steps == step][k], name) for k in (0, -1))
            key.append((RAMP[step], " to ".join(dict.fromkeys(ends))))
    else:
        palette, steps = CLASSES, np.arange(len(distinct)) % len(CLASSES)
        labels = [format_value(value, name) for value in distinct[: len(CLASSES) + 1]]
        key = list(zip(CLASSES, labels, strict=False)) if len(labels) <= len(CLASSES) else []
    colours = np.array([*palette, FAINT], object)[np.append(steps, -1)[rank]]
    return colours, key + [(FAINT, "none")] * bool((rank < 0).any())


def legend(column: str, key: list[tuple[str, str]]) -> str:
    marks = [("━", colour, label) for colour, label in key]
    marks += [("➤", RAMP[2], "flow"), ("■", LAKE, "water body"), ("●", OUTLET, "outlet")]
    marks += [("┅", RAMP[2], "loop"), ("▬", CULVERT, "culvert"), ("◯", REVIEW, "to review")]
    marks += [("━", UPSTREAM, "upstream of a click")]
    rows = "".join(
        f"<tr><td style='color: {colour}; padding-right: 0.5em'>{mark}</td>"
        f"<td>{html.escape(label)}</td></tr>"
        for mark, colour, label in marks
    )
    return _table(column, rows)


def attributes(title: str, values: dict[str, Any], names: Iterable[str]) -> str:
    rows = "".join(
        f"<tr><td>{html.escape(name)}</td><td style='text-align: right; padding-left: 1em'>"
        f"{html.escape(format_value(values.get(name), name))}</td></tr>"
        for name in names
    )
    return _table(title, rows)


def text(words: str) -> str:
    return f"<span class='{_MATH}' style='margin: 0 0.5em'>{html.escape(words)}</span>"


def format_value(value: Any, column: str) -> str:
    unit = unit_of(column)
    if isinstance(value, int | float) and unit in ("m", "m²"):
        if unit == "m²" and value >= 1e5:
            value, unit = value / 1e6, "km²"
        return f"{value:,.{0 if abs(value) >= 100 else 2}f} {unit}"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "none" if value is None else str(value)


def _table(title: str, rows: str) -> str:
    return (
        f"<table class='{_MATH}' style='line-height: 1.3; margin: 0.4em; font-size: 12px'>"
        f"<tr><th colspan='2' style='text-align: left'>{html.escape(title)}</th></tr>{rows}</table>"
    )
