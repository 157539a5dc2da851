"""Named arrays as one file, for the work folder. NumPy's `.npz` takes several times as long.

The file is a checksum of the rest, the length of a header in JSON, that header, and the arrays.
Those are compressed, as rasters of evidence are mostly zeros.
"""

import json
import zlib
from collections.abc import Mapping

import numpy as np
from numcodecs import Blosc
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from tiledforest import storage
from tiledforest.errors import DamageError

_NUMBER = 4  # bytes
_CODEC = Blosc("lz4", clevel=1, shuffle=Blosc.NOSHUFFLE)


def write_arrays(url: str, arrays: Mapping[str, np.ndarray]) -> None:
    contents = [_CODEC.encode(each.ravel().view("u1")) for each in arrays.values()]
    layout = [
        (name, dtype_to_descr(each.dtype), each.shape, len(content))
        for (name, each), content in zip(arrays.items(), contents, strict=True)
    ]
    header, checksum = json.dumps(layout).encode(), 0
    parts = [len(header).to_bytes(_NUMBER), header, *contents]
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
    for name, fields, shape, size in json.loads(bytes(data[_NUMBER:offset])):
        arrays[name] = array = np.empty(shape, descr_to_dtype(fields))
        if array.size:
            _CODEC.decode(data[offset : offset + size], array.reshape(-1).view("u1"))
        offset += size
    return arrays
