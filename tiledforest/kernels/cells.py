"""A cell's id: one number for its row and column in the region, the same in every tile."""

import numpy as np

_ROW = 1 << 32  # more than any raster has columns


def pack_cells(rows: np.ndarray | int, cols: np.ndarray) -> np.ndarray:
    return rows * _ROW + cols


def unpack_cells(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the columns."""
    return np.divmod(ids, _ROW)
