import numpy as np
import pytest

from tiledforest.errors import InputError
from tiledforest.kernels.records import record_type
from tiledforest.storage.arrays import read_arrays, write_arrays

PADDED = record_type(flag="?", value="f8", count="i4")
ARRAYS = {
    "records": np.array([(True, 1.5, 7), (False, -2.0, 8)], PADDED),
    "field": np.array([(True, 1.5, 7), (False, -2.0, 8)], PADDED)["value"],
    "transposed": np.arange(6, dtype="f4").reshape(2, 3).T,
    "empty": np.zeros((0, 2), "i8"),
    "no records": np.zeros(0, PADDED),
    "scalar": np.int64(3),
    "names": np.array(["a/0-1", "größer"]),
}


def test_arrays_come_back_as_they_were_and_can_be_changed(tmp_path):
    write_arrays(url := str(tmp_path / "a"), ARRAYS)
    found = read_arrays(url)
    assert list(found) == list(ARRAYS)
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(found[name], array, strict=True)
        assert found[name].flags.writeable


def test_any_cut_or_altered_byte_is_noticed(tmp_path):
    write_arrays(url := str(path := tmp_path / "a"), {"x": np.arange(3)})
    data = path.read_bytes()
    for k in range(len(data)):
        for damaged in (data[:k], data[:k] + bytes([data[k] ^ 1]) + data[k + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match="damaged"):
                read_arrays(url)
