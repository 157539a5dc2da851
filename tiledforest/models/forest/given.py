"""Lines that the forest must follow: the user's, and those that another model has fitted."""

from typing import Any

import numpy as np

from tiledforest.evidence.points import POINT
from tiledforest.kernels.cells import pack_cells
from tiledforest.kernels.records import Record, records, repeat_and_count
from tiledforest.models.forest.energy import given_line
from tiledforest.models.scene import Evidence

GIVEN_RATIO = 1000.0  # the log-likelihood ratio of a line that the user gave


def _crossings(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along one axis: the lines that pass a cell's centre, once for each, and how far along."""
    first = np.ceil(np.minimum(a, b) - 0.5)
    counts = (np.ceil(np.maximum(a, b) - 0.5) - first).astype(int)
    line, step = repeat_and_count(counts)
    centres = first[line] + step + 0.5
    return line, (centres - a[line]) / (b - a)[line]


def points_along(
    a: np.ndarray, b: np.ndarray, widths: Any, ratios: Any, **fields: np.ndarray
) -> np.ndarray:
    """The points where lines from a to b, as x + iy, cross the rows and columns of cell centres.

    Their cells form a chain one cell thick, wherever the lines' vertices lie (Freeman, 1961).
    Values are for each line, and `to_end` is that at a. The points have no depth.
    """
    line, share = map(np.append, _crossings(a.real, b.real), _crossings(a.imag, b.imag))
    step, points = (b - a)[line], records(len(line), POINT)
    for name, values in {"width": widths, "ratio": ratios, **fields}.items():
        points[name] = np.broadcast_to(values, len(a))[line]
    points["x"], points["y"] = (a[line] + share * step).real, (a[line] + share * step).imag
    points["ux"], points["uy"] = step.real / abs(step), step.imag / abs(step)
    points["length"] = 1 / (abs(points["ux"]) + abs(points["uy"]))
    points["to_end"] = (points["to_end"] - share * abs(step)).clip(0)
    return points


def _points_at(nodes: np.ndarray, given: np.ndarray) -> np.ndarray:
    """The given point that each node's cell follows, or -1."""
    rows, cols = (np.floor(given[name]).astype(np.int64) for name in "yx")
    cells, below = pack_cells(rows, cols), nodes["below"]
    order = np.argsort(cells, kind="stable")
    point = order[np.searchsorted(cells[order], nodes["cell"], "right") - 1]
    point[cells[point] != nodes["cell"]] = -1
    # A cell at the corner of a staircase has no such cell above it, and is no branch.
    is_fed = nodes["is_entry"].copy()
    is_fed[below[(point >= 0) & (below >= 0)]] = True
    return np.where(is_fed & (point[below] >= 0), point, -1)


def follow_given(nodes: np.ndarray, given: np.ndarray, params: Record) -> None:
    """Hold the nodes to the given points in their cells. `flow_energy` is for a cell's length."""
    if not len(given):
        return
    point = _points_at(nodes, given)
    on_line, given = np.flatnonzero(point >= 0), given[point[point >= 0]]
    is_fixed, widths = nodes["is_fixed"][on_line], given["width"]
    for name, low, high in (("x", "left", "right"), ("y", "top", "bottom")):
        nodes[name][on_line[~is_fixed]] = given[name][~is_fixed].clip(params[low], params[high])
    nodes["width"][on_line[widths > 0]] = widths[widths > 0]
    nodes["flow_energy"][on_line] = given_line(params, given["ratio"])
    nodes["is_frozen"][on_line] = True
    nodes["fall"][on_line[given["to_end"] > 0]] = np.inf  # its direction was given too
    nodes["feature"][on_line] = given["feature"]
    nodes["evidence"][nodes["feature"] > 0] = Evidence.GIVEN
    nodes["evidence"][on_line] = nodes["evidence"][on_line].clip(Evidence.BANKS)
