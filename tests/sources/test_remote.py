"""Sources in an object store. One in memory stands in where the store has to misbehave."""

import pytest
import rasterio.shutil
from fsspec.implementations.memory import MemoryFileSystem
from sources.scenes import UTM, Z, assert_plain, moved, read, save, uploaded

from tiledforest import storage
from tiledforest.errors import StoreError


def test_a_folder_is_not_listed_for_each_sheet(tmp_path, monkeypatch):
    for col in range(56):
        save(tmp_path / f"{col}.tif", Z[:, col : col + 1], moved(col, 0))
    url, calls, ls = uploaded(tmp_path), [], MemoryFileSystem.ls
    monkeypatch.setattr(MemoryFileSystem, "ls", lambda *a, **k: calls.append(a) or ls(*a, **k))
    assert_plain(url)
    assert len(calls) < 10


def test_a_vrt_that_opens_its_member_twice(tmp_path):
    rasterio.shutil.copy(save(tmp_path / "a.tif"), tmp_path / "a.vrt", driver="VRT")
    assert_plain(uploaded(tmp_path))


@pytest.mark.parametrize("faults", [1, 99])
def test_a_fault_is_not_taken_for_a_missing_sidecar(tmp_path, monkeypatch, faults):
    save(tmp_path / "a.bil", driver="EHdr")
    url, left, real = uploaded(tmp_path), [ConnectionError] * faults, MemoryFileSystem.cat_file

    def flaky(self, path, *args, **options):
        if path.endswith(".prj") and left:
            raise left.pop()
        return real(self, path, *args, **options)

    monkeypatch.setattr(storage, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(MemoryFileSystem, "cat_file", flaky)
    if faults == 1:
        assert assert_plain(url).crs
    else:
        with pytest.raises(StoreError, match=r"a\.prj cannot be reached"):
            read(url)


def test_a_world_file_and_a_prj(tmp_path):
    save(tmp_path / "a.tif", Z, None, None)
    (tmp_path / "a.tfw").write_text("2\r\n0\r\n0\r\n-2\r\n500001\r\n5899999\r\n")
    (tmp_path / "a.PRJ").write_text(rasterio.CRS.from_string(UTM).to_wkt())
    for source in (tmp_path, uploaded(tmp_path)):
        assert "32N" in assert_plain(source).crs
