"""Keep smoothed and annealed lines from crossing the user's barriers, as no flow path does."""

import numpy as np
import shapely

from tiledforest.kernels.geometry import CLEARANCE
from tiledforest.kernels.rasters import Box
from tiledforest.kernels.records import records
from tiledforest.models.scene import NODE

OBSTACLE = -1  # the `cell` of a node that is part of a barrier
LONGEST = 4  # cells of one of its links


def near_barriers(links: np.ndarray, barriers: np.ndarray) -> np.ndarray:
    """The indices of the links that touch one."""
    if not len(barriers):
        return np.empty(0, int)
    ends = np.column_stack([links[name] for name in ("ax", "ay", "bx", "by")]).reshape(-1, 2, 2)
    return shapely.STRtree(barriers).query(shapely.linestrings(ends), "dwithin", 2 * CLEARANCE)[0]


def with_obstacles(nodes: np.ndarray, barriers: np.ndarray, box: Box) -> np.ndarray:
    """The nodes, and then a frozen link for each piece of a barrier's outline."""
    lines = np.where(shapely.get_dimensions(barriers) == 2, shapely.boundary(barriers), barriers)
    lines = shapely.get_parts(shapely.clip_by_rect(lines, *np.add(box, (-1, -1, 1, 1))))
    xy, line = shapely.get_coordinates(shapely.segmentize(lines, LONGEST), return_index=True)
    first = np.flatnonzero((line[1:] == line[:-1]) & (xy[1:] != xy[:-1]).any(axis=1))
    obstacles = records(2 * len(first), NODE)
    obstacles["x"], obstacles["y"] = xy[np.append(first, first + 1)].T
    obstacles["below"], obstacles["cell"], obstacles["width"] = -1, OBSTACLE, 1
    obstacles["below"][: len(first)] = len(nodes) + len(first) + np.arange(len(first))
    obstacles["is_fixed"] = obstacles["is_frozen"] = True
    return np.concatenate([nodes, obstacles], dtype=NODE)
