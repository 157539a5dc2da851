"""A store that is busy, denies some requests, or is public."""

import functools

import forks
import numpy as np
import pytest
import rioxarray
from proxy import proxy  # noqa: F401
from s3 import PUBLIC, bucket, forget_clients  # noqa: F401
from sources.scenes import Z, assert_plain, described, read, save, uploaded

import tiledforest as tf
from tiledforest import cli, storage
from tiledforest.errors import AccessError
from tiledforest.sources import vector_files
from tiledforest.sources.heights import Findings

# ruff: noqa: F811
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
UNAVAILABLE = 503, "ServiceUnavailable"  # after "SlowDown", s3fs would pause each time


def test_a_busy_store_is_asked_again_and_is_never_the_users_fault(proxy, bucket, tmp_path, capsys):
    storage.write_bytes(url := f"{bucket}/a.tif", save(tmp_path / "a.tif").read_bytes())
    storage.write_bytes(config := f"{bucket}/a.toml", b"seed = 1")
    proxy.requests.clear()
    assert cli.run(["plan", url, "--config", config]) == 0
    for first in range(len(proxy.requests)):
        for count, status in ((2, 0), (10**6, 1)):
            proxy.requests.clear()
            busy = range(first + 1, first + 1 + count)
            proxy.rule = lambda _, busy=busy: UNAVAILABLE if len(proxy.requests) in busy else None
            found = cli.run(["plan", url, "--config", config])
            # A run that finds an answer in a cache may not get as far as that request.
            assert found == (status if len(proxy.requests) > first else 0), capsys.readouterr().err
    assert "run the same command again later" in capsys.readouterr().err


def test_a_store_that_is_down_is_not_the_users_fault(proxy, bucket, capsys):
    proxy.shutdown()
    proxy.server_close()
    assert cli.run(["plan", f"{bucket}/a.tif"]) == 1
    assert "cannot be reached" in capsys.readouterr().err


def test_a_delete_that_is_denied_for_one_key_is_an_error(proxy, bucket):
    storage.write_bytes(f"{bucket}/parts/old", b"old")
    key = f"{storage.file_name(bucket)}/parts/old"
    refusal = f"<Error><Key>{key}</Key><Code>AccessDenied</Code></Error>"
    answer = f"<DeleteResult>{refusal}</DeleteResult>".encode()
    proxy.rule = lambda request: answer if request.method == "POST" else None
    with pytest.raises(AccessError, match="parts/old was not deleted"):
        storage.remove(f"{bucket}/parts")


def test_a_name_in_a_store_is_no_pattern(bucket, tmp_path):
    odd = "a[b]*?!#%20:: ö"
    for name in ("ab", odd):
        storage.write_bytes(f"{bucket}/{name}/{name}.tif", save(tmp_path / "a.tif").read_bytes())
    assert_plain(f"{bucket}/{odd}/{odd}.tif")
    assert_plain(f"{bucket}/{odd}")
    storage.remove(f"{bucket}/{odd}")
    assert list(storage.files_under(bucket)) == ["ab/ab.tif"]


HOLED = np.where(np.arange(len(Z))[:, None] < 20, np.float32("nan"), Z)


@functools.cache
def public_files(root):
    """The URL of `HOLED` in several forms, which are only read. Call it while `bucket` is set."""
    (folder := root / "public").mkdir()
    with rioxarray.open_rasterio(save(folder / "a.tif", HOLED)) as array:
        array.to_dataset(name="z").chunk(20).to_zarr(folder / "a.zarr")
        array.to_dataset(name="z").chunk(20).to_zarr(folder / "b.zarr", consolidated=False)
    save(folder / "a.bil", HOLED, driver="EHdr")
    tf.ingest(folder / "a.tif", folder / "p.zarr", quiet=True)
    return uploaded(folder, f"s3://{PUBLIC}/{folder.name}")


@pytest.mark.parametrize("keys", ["none", "for another account"])
@pytest.mark.parametrize("can_list", [True, False])
def test_a_public_bucket(proxy, tmp_path_factory, monkeypatch, keys, can_list):
    url = public_files(tmp_path_factory.getbasetemp())
    stored = {f"/{url[5:]}/{name}" for name in storage.files_under(url)}

    def rule(request):
        return 403 if request.is_signed or not (can_list or request.path in stored) else None

    proxy.rule = rule
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY") if keys == "none" else ():
        monkeypatch.delenv(name)
    forget_clients()
    for name in ("a.tif", "a.bil", "p.zarr"):
        assert assert_plain(f"{url}/{name}", HOLED).crs
    sparse = {} if can_list else {"nodata": np.nan}
    assert assert_plain(f"{url}/a.zarr", HOLED, **sparse).crs
    assert assert_plain(f"{url}/b.zarr", HOLED, variable="z", **sparse).crs
    with pytest.raises(tf.InputError, match=r"does not exist|keys"):
        read(f"{url}/absent.tif")


@pytest.mark.parametrize(
    ("answer", "lasts"),
    [
        ((400, "ExpiredToken"), True),
        ((403, "InvalidAccessKeyId"), True),
        ((403, "AccessDenied"), True),
        ((403, "InvalidObjectState"), False),
        ((403, "AccessDenied"), False),
    ],
    ids=["expired token", "deleted key", "withdrawn permission", "archived chunk", "one ACL"],
)
def test_a_refused_chunk_is_not_nodata(proxy, bucket, tmp_path, answer, lasts):
    with rioxarray.open_rasterio(save(tmp_path / "a.tif")) as array:
        array.to_dataset(name="z").chunk(20).to_zarr(tmp_path / "a.zarr")
    url = uploaded(tmp_path, bucket)
    stored, refused = {f"/{url[5:]}/{name}" for name in storage.files_under(url)}, []

    def rule(request):
        if request.path.endswith("z/c/0/1/1") or (lasts and refused):
            refused.append(request)
            return answer
        return None if request.path in stored else 403

    proxy.rule = rule
    forget_clients()
    is_ambiguous = answer[1] == "AccessDenied" and not lasts
    with pytest.raises(AccessError, match="c/0/1/1.*--nodata nan" if is_ambiguous else answer[1]):
        read(f"{url}/a.zarr")


def test_keys_that_lapse_leave_no_zeros_in_a_raw_file(proxy, bucket, tmp_path):
    save(tmp_path / "a.dat", np.tile(Z, (8, 8)), driver="ENVI")
    sheet = described(f"{uploaded(tmp_path, bucket)}/a.dat").mosaic.pieces[0].heights
    length = (tmp_path / "a.dat").stat().st_size
    real = storage.read_ranges

    def lapsing(url, ranges):
        if ranges[0][1] == length:
            proxy.rule = lambda _: 403
        return real(url, ranges)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(AccessError):
        patch.setattr(storage, "read_ranges", lapsing)
        sheet.read((slice(0, 320), slice(0, 448)), Findings())


@pytest.mark.parametrize("name", ["n.gpkg", "n.parquet", "n", "n.shp"])
def test_one_fault_at_any_request_for_a_network_or_vectors(proxy, bucket, tmp_path, name):
    tf.open_network(forks.store(tmp_path / "parts", 1)).write(url := f"{bucket}/{name}")

    def read_it():
        proxy.requests.clear()
        if name.endswith("shp"):
            return vector_files.read_features(vector_files.existing(url), "LineString", name)
        return tf.open_network(url).reaches

    read_it()
    for busy in range(1, len(proxy.requests) + 1):
        proxy.rule = lambda _, busy=busy: 503 if len(proxy.requests) == busy else None
        reaches = read_it()
        assert (reaches["width"].tolist(), reaches.crs) == ([4, 6, 20], forks.CRS)
