"""Named arrays as one file, for the work folder. NumPy's `.npz` takes twice as long.

The file is a checksum of the rest, the length of a header in JSON, that header, and the arrays.
"""

import json
import math
import zlib
from collections.abc import Mapping

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from tiledforest import storage
from tiledforest.errors import DamageError

_NUMBER = 4  # bytes


def write_arrays(url: str, arrays: Mapping[str, np.ndarray]) -> None:
    layout = [(name, dtype_to_descr(each.dtype), each.shape) for name, each in arrays.items()]
    header, checksum = json.dumps(layout).encode(), 0
    contents = [each.ravel().view("u1").data for each in arrays.values()]
    parts: list[bytes | memoryview] = [len(header).to_bytes(_NUMBER), header, *contents]
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    storage.write_bytes(url, b"".join([checksum.to_bytes(_NUMBER), *parts]))


def read_arrays(url: str) -> dict[str, np.ndarray]:
    """Raises `DamageError` for a file that is empty, cut short or altered."""
    data = memoryview(storage.read_bytes(url))
    checksum, data = int.from_bytes(data[:_NUMBER]), data[_NUMBER:]
    if not data or zlib.crc32(data) != checksum:
        raise DamageError(f"{url} is damaged; delete it", url)
    offset, arrays = _NUMBER + int.from_bytes(data[:_NUMBER]), {}
    for name, fields, shape in json.loads(bytes(data[_NUMBER:offset])):
        dtype = descr_to_dtype(fields)
        size = dtype.itemsize * math.prod(shape)
        arrays[name] = np.frombuffer(data, "u1", size, offset).copy().view(dtype).reshape(shape)
        offset += size
    return arrays
