"""A first forest, traced along the ridges of the evidence."""

import math

import numpy as np

from tiledforest.evidence.banks import gain
from tiledforest.evidence.flooding import flood
from tiledforest.jit import allocating_kernel, kernel
from tiledforest.models.scene import LINE
from tiledforest.sampling import graphs
from tiledforest.sampling.atlas import Patch
from tiledforest.sampling.painting import paint, paint_line
from tiledforest.sampling.records import record_type, records

FAINTEST = 0.6  # the least evidence that a trace follows
LEAST_REWARD = 2.0  # that a trace must earn
LONGEST_LAPSE = 3.0  # the most that it may lose on the way; longer gaps are judged by their ground

# `best` is the most that a path from here can earn, and `heir` is the next cell on that path.
CELL = record_type(x="f8", y="f8", width="f8", reward="f8", best="f8", heir="i8")


@kernel
def _claim_radius(width: float) -> float:
    return 0.6 * width + 0.9


@kernel
def _find_heirs(cells: np.ndarray, order: np.ndarray, below: np.ndarray) -> None:
    for k in range(len(order) - 1, -1, -1):
        cell = cells[order[k]]
        parent = cells[max(below[order[k]], 0)]
        diagonal = below[order[k]] >= 0 and parent.x != cell.x and parent.y != cell.y
        cell.reward = gain(cell.reward) * (1.3 if diagonal else 0.95)  # a staircase's true length
        cell.best += cell.reward
        if below[order[k]] >= 0 and cell.best > parent.best:
            parent.best, parent.heir = cell.best, order[k]


@kernel
def _mean_around(cells: np.ndarray, path: np.ndarray, at: int, reach: int) -> tuple:
    first, last = max(0, at - reach), min(len(path) - 1, at + reach)
    x = y = log_width = 0.0
    for k in range(first, last + 1):
        cell = cells[path[k]]
        x, y, log_width = x + cell.x, y + cell.y, log_width + math.log(cell.width)
    count = last - first + 1
    return x / count, y / count, math.exp(log_width / count)


@kernel
def _draw(cells: np.ndarray, path: np.ndarray, claims: np.ndarray, lines: np.ndarray) -> int:
    """Turn a path of cells into lines that are longer where it is wider, and give their number."""
    at = count = 0
    x, y, _ = _mean_around(cells, path, 0, 0)
    while at < len(path) - 1:
        step = int(4.5 + 0.5 * _mean_around(cells, path, at + 2, 4)[2])
        end = at + step if at + 1.5 * step < len(path) - 1 else len(path) - 1
        line = lines[count]
        line.ax, line.ay = x, y
        x, y, _ = _mean_around(cells, path, end, min(step // 3, len(path) - 1 - end))
        line.bx, line.by = x, y
        line.width = _mean_around(cells, path, (at + end) // 2, step)[2]
        paint_line(claims, line.ax, line.ay, x, y, _claim_radius(line.width), 1.0)
        at, count = end, count + 1
    return count


@allocating_kernel
def _trace(
    cells: np.ndarray, starts: np.ndarray, claims: np.ndarray, lines: np.ndarray, least: float
) -> int:
    """Follow each branch, and draw the stretches that pay and that no better one has claimed."""
    path, count = np.zeros(len(cells), np.int64), 0
    for here in starts:
        length, best_length, total, best = 0, 0, 0.0, 0.0
        while here >= 0:
            cell = cells[here]
            free = claims[int(cell.y), int(cell.x)] == 0.0
            if free:
                path[length] = here
                length, total = length + 1, total + cell.reward
                if total > best:
                    best, best_length = total, length
            if not free or total <= max(0.0, best - LONGEST_LAPSE) or cell.heir < 0:
                if best > least and best_length > 1 + least:
                    count += _draw(cells, path[:best_length], claims, lines[count:])
                length, best_length, total, best = 0, 0, 0.0, 0.0
            here = cell.heir
    return count


def traced(scores: Patch, widths: np.ndarray, settled: np.ndarray, scale: float) -> np.ndarray:
    """Lines along the ridges of the scores, the best first. Branches stop short of each other."""
    depths = np.full((len(widths) + 2, widths.shape[1] + 2), np.nan, np.float32)
    np.negative(scores.values, out=depths[1:-1, 1:-1], where=scores.values > FAINTEST)
    ridges = flood(depths)
    count = len(ridges.cells)
    tree = graphs.rooted(count, ridges.a, ridges.b, np.arange(count))

    cells = records(count, CELL)
    rows, cols = np.divmod(ridges.cells - depths.shape[1] - 1, depths.shape[1])
    cells["x"], cells["y"], cells["heir"] = cols + 0.5, rows + 0.5, -1
    cells["width"], cells["reward"] = widths[rows, cols], scores.values[rows, cols]
    _find_heirs(cells, tree.order, tree.below)
    begins = cells["best"] > 0
    begins[cells["heir"][cells["heir"] >= 0]] = False
    starts = np.flatnonzero(begins)

    claims = scores._replace(values=np.zeros_like(scores.values))
    paint(claims, settled, 0.6 * settled["width"] + 0.9, np.ones(len(settled)))
    lines = records(count, LINE)
    order = starts[np.argsort(-cells["best"][starts])]
    lines = lines[: _trace(cells, order, claims.values, lines, scale * LEAST_REWARD)]
    for name in ("ax", "ay", "bx", "by"):
        # A cell short of the sides, so that there is room for a last stretch to the rim.
        corner, size = (scores.left, widths.shape[1]) if "x" in name else (scores.top, len(widths))
        lines[name] = corner + lines[name].clip(1, size - 1)
    return lines
