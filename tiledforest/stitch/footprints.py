"""The polygon that a reach covers."""

import numpy as np
import shapely


def footprints(places: np.ndarray, widths: np.ndarray, line: np.ndarray) -> np.ndarray:
    """One polygon a line, from its vertices (as x + iy), the width at each, and its number."""
    within = line[1:] == line[:-1]
    steps = np.diff(places)
    steps = np.where(within, steps, 0) / np.where(within, abs(steps), 1)
    along = np.append(steps, 0) + np.append(0, steps)
    offsets = 0.5j * widths * along / abs(along)
    left, right = places + offsets, places - offsets
    index = np.arange(len(line))
    around = np.lexsort((np.append(index, 2 * len(line) - index), np.tile(line, 2)))
    outline = np.append(left, right)[around]
    rings = shapely.linearrings(outline.real, outline.imag, indices=np.tile(line, 2)[around])
    polygons = shapely.polygons(rings)

    # In a bend tighter than the channel is wide, the inner bank crosses itself.
    for number in np.flatnonzero(~shapely.is_valid(polygons)):
        parts = shapely.get_parts(shapely.make_valid(polygons[number], method="structure"))
        if len(parts) == 1 and isinstance(parts[0], shapely.Polygon):
            polygons[number] = parts[0]
        else:
            these = line == number
            axis = shapely.linestrings(places[these].real, places[these].imag)
            polygons[number] = shapely.buffer(axis, 0.5 * widths[these].mean(), quad_segs=2)
    return polygons
