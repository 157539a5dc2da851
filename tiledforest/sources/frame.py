"""The frame around a picture: the black of a camera's aperture, a backdrop, a scanner's margin.

Its outline is the strongest edge in the picture and its own grain is noise, so it is masked. The
plain background of a drawing is no frame, since lines are measured against it. The two are told
apart by what they surround: a frame has one solid body inside it.
"""

from typing import Any

import numpy as np
import shapely
from affine import Affine
from rasterio.features import shapes
from scipy import ndimage

from tiledforest.sources.heights import Findings
from tiledforest.sources.mosaic import Mosaic

_MOST_CELLS = 50_000_000  # the search reads the whole picture, before any task has started
_STRIP = 8_000_000  # cells that are read at once
_OVERVIEW = 600  # cells along the longer side of the copy that is searched
_APART = 0.25  # of the picture's contrast, by which the body stands out from the frame
_BLUR = 3  # pixels over which a lens or a codec smears the outline


def inside_frame(mosaic: Mosaic) -> Any:
    """What a frame leaves of a picture, as polygons in cell coordinates; None if it has none."""
    rows, cols = mosaic.grid.shape
    stride = -(-max(rows, cols) // _OVERVIEW)
    if rows * cols > _MOST_CELLS or min(rows, cols) < 32 * stride:
        return None
    height = stride * max(_STRIP // (cols * stride), 1)
    strips = [
        (slice(top, min(top + height, rows)), slice(0, cols)) for top in range(0, rows, height)
    ]
    overview = np.vstack([mosaic.read(s, Findings())[::stride, ::stride].copy() for s in strips])
    frame = _frame(overview)
    if frame is None:
        return None
    outlines = shapes(frame.view(np.uint8), frame, transform=Affine.scale(stride))
    area = shapely.union_all([shapely.geometry.shape(outline) for outline, _ in outlines])
    margin = area.buffer(_BLUR + stride - 1, quad_segs=2).simplify(stride / 2)
    return shapely.box(0, 0, cols, rows).difference(margin)


def _frame(levels: np.ndarray) -> np.ndarray | None:
    """The cells of the corners' tone, if they surround one solid body with a sharp outline."""
    ends = np.r_[:3, -3:0]
    tone = np.median(levels[np.ix_(ends, ends)])
    if np.isnan(tone):  # the file has masked its own frame
        return None
    apart = np.nan_to_num(levels - tone)
    apart *= np.sign(apart.mean())  # the frame may be the darker or the lighter
    least = _APART * np.percentile(apart, 95)
    marked = ndimage.median_filter(apart, 3) > least
    if least <= 0 or not marked.any():
        return None
    body = _body(marked)
    if body[:: len(body) - 1, :: body.shape[1] - 1].sum() > 1 or not _is_solid(body, marked):
        return None
    # Light that fades towards the corners has no outline.
    outline = ndimage.morphological_gradient(body.view(np.uint8), 4 * _BLUR + 1) > 0
    step = np.median(apart[outline & body]) - np.median(apart[outline & ~body])
    return ~body if step > least else None


def _body(marked: np.ndarray) -> np.ndarray:
    """The largest patch, with its holes and with any line of the frame's tone that cuts it."""
    radius = min(marked.shape) // 60 + 1
    closed = ndimage.grey_closing(np.pad(marked, radius), 2 * radius + 1, mode="constant")
    patches = ndimage.binary_fill_holes(closed[radius:-radius, radius:-radius])
    labels, _ = ndimage.label(patches)
    return labels == np.bincount(labels[patches]).argmax()


def _is_solid(body: np.ndarray, marked: np.ndarray) -> bool:
    """Whether a body is thick, mostly marked, and holds nearly all marks without its thin limbs."""
    side = min(body.shape)
    inward = ndimage.distance_transform_edt(np.pad(body, 1))[1:-1, 1:-1]
    core = ndimage.distance_transform_edt(inward <= side / 20) <= side / 20
    thick = inward.max() > 0.15 * side
    return bool(thick and marked[body].mean() > 0.7 and marked[core].sum() > 0.9 * marked.sum())
