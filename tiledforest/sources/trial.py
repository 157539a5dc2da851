"""Reading a little of the data, to find faults and undeclared nodata before the long work."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tiledforest.errors import InputError
from tiledforest.pyramid import windows
from tiledforest.pyramid.windows import Window
from tiledforest.sources import repeats
from tiledforest.sources.heights import APART, Findings, Heights
from tiledforest.sources.lattice import Piece
from tiledforest.sources.mosaic import Layer, Mosaic
from tiledforest.sources.placement import lattice_of
from tiledforest.sources.units import unit_name

_STEEP = 1.0  # rise over run; few mountains are steeper than this over half their area
_TOO_STEEP = 3.0  # and no ground is steeper than this
_SMALL = 1_200_000  # cells, up to which a sheet is read whole
_STRIP = (128, 3072)  # rows and columns


@dataclass(frozen=True)
class Trial:
    mosaic: Mosaic  # with any filler masked
    findings: Findings  # the undeclared nodata values that were seen
    true_cell: float | None  # metres, if the cells are copies of coarser ones


def try_reading(mosaic: Mosaic, notes: list[str]) -> Trial:
    findings, fillers, everything, sides = Findings(), set(), [], []
    for layer, piece, needed in _some_pieces(mosaic):
        samples = [piece.read(window, findings) for window in _samples(piece, needed)]
        everything += samples
        sides.append(max(layer.sides))
        heights = piece.heights
        suspects = {*_usual_fillers(heights), *_outliers(samples, heights)}
        fillers |= {float(each) for each in suspects if heights.is_filler(each, samples)}
        if heights.unit_assumed and (slope := _usual_jump(samples) / mosaic.grid.cell) > _STEEP:
            unit, angle = unit_name(abs(heights.metres)), np.degrees(np.arctan(slope))
            doubt = f"heights are assumed to be in {unit}, which makes the usual slope "
            doubt += f"{angle:.0f} degrees"
            if slope > _TOO_STEEP:
                raise InputError(f"{doubt} in {heights.sheet.name}; give their unit with --z-unit")
            notes.append(f"{doubt}; if that is wrong, give --z-unit")
    factor = repeats.repeat_factor(everything) or repeats.patch_size(everything)
    true_cell = factor * min(sides) * mosaic.grid.cell if factor else None

    def masked(each: Heights) -> Heights:
        return replace(each, nodata=(*each.nodata, *sorted(fillers)), suspects=_usual_fillers(each))

    return Trial(mosaic.with_heights(masked), Findings(findings.sentinels | fillers), true_cell)


def _usual_fillers(heights: Heights) -> tuple[float, ...]:
    """These stand for nodata in some files that declare none, and are heights in others."""
    return () if heights.sheet.nodata or heights.nodata else (0, -1, -99, -100, 255)


def _usual_jump(samples: list[np.ndarray]) -> float:
    """The median difference between neighbours in a row."""
    jumps = np.concatenate([np.abs(np.diff(sample[::4])).ravel() for sample in samples])
    jumps = jumps[~np.isnan(jumps)]
    return float(np.median(jumps)) if len(jumps) > 100 else 0.0


def _outliers(samples: list[np.ndarray], heights: Heights) -> Iterator[int]:
    """The lowest and the highest height as stored, if far from all others."""
    cells = np.concatenate([sample.ravel() for sample in samples])
    zero, one = heights.in_metres(np.array([0.0, 1.0]))
    for extreme in (np.fmin, np.fmax):
        end = extreme.reduce(cells)
        if abs(extreme.reduce(cells, where=cells != end, initial=np.nan) - end) > APART:
            yield round((end - zero) / (one - zero))


def _some_pieces(mosaic: Mosaic) -> list[tuple[Layer, Piece, Window]]:
    """The first, middle and last piece on the grid, each with the part of it that is."""
    target, found = lattice_of(mosaic.grid), []
    for layer in mosaic.layers:
        needed = target.window_in(windows.whole(mosaic.grid.shape), layer.lattice)
        for piece in layer.lattice.pieces:
            if part := windows.overlap(piece.window, needed):
                found.append((layer, piece, part))
    return [found[index] for index in sorted({0, len(found) // 2, len(found) - 1}) if found]


def _samples(piece: Piece, needed: Window) -> list[Window]:
    """Strips that run in from both sides, and so cross the outline of any collar."""
    (height, width), (rows, cols) = windows.shape_of(needed), needed
    if height * width <= _SMALL:
        return [needed]
    if piece.heights.sheet.sequential:
        return [(slice(rows.start, rows.start + max(_SMALL // width, 1)), cols)]
    strip = windows.whole(_STRIP)
    strips = [
        windows.shifted(strip, rows.start + height // 3, cols.start),
        windows.shifted(strip, rows.start + 2 * height // 3, cols.stop - _STRIP[1]),
        (slice(rows.stop - 1, rows.stop), slice(cols.stop - 1, cols.stop)),  # lost if truncated
    ]
    return [part for strip in strips if (part := windows.overlap(strip, needed))]
