"""A work folder that other runs use too, or whose files have been damaged."""

import functools
from concurrent.futures import ThreadPoolExecutor

import commands
import pytest
from commands import assert_same
from s3 import bucket  # noqa: F401

import tiledforest as tf
from tiledforest import cli, storage
from tiledforest.storage.locks import is_claim


@pytest.mark.parametrize("place", ["tmp_path", "bucket"])
def test_runs_at_once_give_whole_networks_or_are_refused(
    place, request, marsh, marsh_reaches, tmp_path
):
    """A process of its own holds the folder, while the same job and another start here."""
    work = f"{request.getfixturevalue(place)}/work"
    job = [marsh, "-o", tmp_path / "a.parquet", "--work-dir", work, "--tile-size", 128, "--quiet"]
    start = functools.partial(tf.extract, marsh, work_dir=work, tile_size=128, quiet=True)
    with commands.tiledforest("extract", *job) as first, ThreadPoolExecutor(2) as pool:
        commands.wait_until(lambda: any(map(is_claim, storage.names_in(work))), first)
        same, other = pool.submit(start), pool.submit(start, seed=1)
        errors = first.communicate()[1]
    assert len(other.result().reaches) > 5
    assert first.returncode == 0 or not same.exception(), errors
    if first.returncode:
        assert first.returncode == 2 and "is at the same job" in errors
        assert not (tmp_path / "a.parquet").exists()
    else:
        assert_same(tf.open_network(tmp_path / "a.parquet").reaches, marsh_reaches)
    if refusal := same.exception():
        assert isinstance(refusal, tf.InputError) and "is at the same job" in str(refusal)
    else:
        assert_same(same.result().reaches, marsh_reaches)


def test_whatever_is_damaged_is_computed_again(marsh, tmp_path):
    work, output = tmp_path / "work", tmp_path / "network.parquet"
    job = ["extract", marsh, "-o", output, "--work-dir", work, "--tile-size", 128, "--overwrite"]
    job += ["--bbox", 420_000, 5_959_840, 420_160, 5_960_000]  # four tiles
    assert cli.run([*map(str, job), "--quiet"]) == 0
    expected = tf.open_network(output).reaches
    assert len(expected)
    (checkpoints,), (pyramid,) = work.glob("run-*"), work.glob("dtm-*")
    one_of_each = {path.parent: path for path in checkpoints.rglob("*.*") if path.is_file()}
    of_pyramid = [
        pyramid / name for name in ("0/height/c/0/0", "index/coverage/c/0/0", "zarr.json")
    ]
    assert len(one_of_each) > 5
    for number, path in enumerate([*sorted(one_of_each.values()), *of_pyramid]):
        if path.suffix == ".arrays":  # as if the run had been stopped before its last stage
            storage.remove(f"{checkpoints}/network")
        elif path in of_pyramid:
            storage.remove(str(checkpoints))
        data = path.read_bytes()
        path.unlink()  # the output may be a link to it
        path.write_bytes(data[: len(data) // 2 * (number % 2)])  # empty, or cut off
        assert cli.run([*map(str, job), "--quiet"]) == 0, path
        assert_same(tf.open_network(output).reaches, expected)


@pytest.mark.parametrize("place", ["tmp_path", "bucket"])
def test_a_work_folder_of_any_name(place, request, marsh, marsh_reaches):
    root, name = str(request.getfixturevalue(place)), "w[a]*?!#%20:: ö"
    storage.write_bytes(f"{root}/wa/notes.txt", b"mine")
    network = tf.extract(marsh, tile_size=128, work_dir=f"{root}/{name}", quiet=True)
    assert_same(network.reaches, marsh_reaches)
    assert storage.names_in(root) == [name, "wa"]
    assert list(storage.files_under(f"{root}/wa")) == ["notes.txt"]
