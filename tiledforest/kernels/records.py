"""Named fields for compiled code, and rows of them."""

from typing import Any

import numpy as np

# One element of a structured array. Kernels read its fields as attributes, through a pointer.
Record = Any


def record_type(**fields: Any) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


def records(count: int, dtype: np.dtype) -> np.ndarray:
    return np.zeros(count, dtype)


def one_record(dtype: np.dtype, **values: Any) -> np.ndarray:
    """An array of one record, which is how a mutable record is handed to a kernel."""
    array = records(1, dtype)
    for name, value in values.items():
        array[name] = value
    return array


def repeat_and_count(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number so many times, and 0, 1, 2... beside it: [2, 1] gives 0 0 1 and 0 1 0."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
