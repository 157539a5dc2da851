"""An output appears whole or not at all, and never at the cost of other files."""

import errno
import os
from concurrent.futures import ThreadPoolExecutor

import forks
import pyarrow as pa
import pyogrio
import pytest
from s3 import bucket  # noqa: F401

import tiledforest as tf
from tiledforest import storage
from tiledforest.formats import files, readers

NAMES = ["n.gpkg", "n.parquet", "n", "n.fgb", "n.geojson", "n.shp"]


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return tf.open_network(forks.store(tmp_path_factory.mktemp("old"), 3))


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    return tf.open_network(forks.store(tmp_path_factory.mktemp("new"), 2))


def count_reaches(path):
    if path.is_dir() or path.suffix.lower() == ".parquet":
        return len(tf.open_network(path).reaches)
    return pyogrio.read_info(path, layer=0)["features"]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", NAMES)
def test_an_output_is_replaced_only_when_asked(tmp_path, old, new, name):
    old.write(tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(tf.InputError, match=r"already exists.*--overwrite"):
        new.write(tmp_path / name)
    assert contents(tmp_path) == before
    new.write(tmp_path / name, overwrite=True)
    assert count_reaches(tmp_path / name) == 6
    assert contents(tmp_path).keys() <= before.keys()
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize("name", NAMES)
def test_a_fault_half_way_leaves_the_old_output_and_nothing_else(tmp_path, old, name):
    broken = forks.store(tmp_path / "broken", 3)
    os.remove(f"{broken}/reaches/part-00000004.parquet")
    old.write(tmp_path / name)
    before = contents(tmp_path)
    for output in (name, f"other-{name}"):
        with pytest.raises(tf.InputError, match=r"part-00000004.parquet is missing"):
            files.publish(broken, tmp_path / output, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["n.parquet", "n", "n.shp"])
@pytest.mark.parametrize("failing", [1, 4, 7])
def test_an_interrupted_swap_is_undone(tmp_path, monkeypatch, old, new, name, failing):
    old.write(tmp_path / name)
    before, replace, calls = contents(tmp_path), os.replace, iter(range(100))

    def interrupted(source, target):
        if next(calls) == failing:
            raise KeyboardInterrupt
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        new.write(tmp_path / name, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["n.gpkg", "n.parquet", "n.fgb", "n.geojson", "n.shp"])
@pytest.mark.parametrize("share", [0.5, 0.99])
def test_a_file_that_cannot_grow_is_not_published(tmp_path, old, name, share):
    resource = pytest.importorskip("resource")
    old.write(tmp_path / "whole" / name)
    size = max(path.stat().st_size for path in (tmp_path / "whole").iterdir())
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * size), limits[1]))
    try:
        with pytest.raises(OSError, match=r"cannot write|too large"):
            old.write(tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert os.listdir(tmp_path) == ["whole"]


def test_what_a_killed_run_left_does_not_stop_the_next(tmp_path, old, new):
    old.write(tmp_path / "n.parquet")
    old.write(tmp_path / "n")
    (tmp_path / "n.parquet").unlink()  # these two arrive last
    (tmp_path / "n/network.json").unlink()
    (tmp_path / ".n.parquet.0123abcd.partial").mkdir()
    with pytest.raises(tf.InputError, match="did not finish"):
        tf.open_network(tmp_path / "n")
    for name in ("n.parquet", "n"):
        new.write(tmp_path / name)
        assert len(tf.open_network(tmp_path / name).edges) == 6
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    ("theirs", "output"),
    [
        ("n/thesis.txt", "n"),
        ("n/reaches/mine.parquet", "n"),
        ("n/network.json", "n"),
        ("n", "n/"),
        ("n.gpkg/thesis.txt", "n.gpkg"),
        ("dtm.prj", "dtm.shp"),
    ],
)
def test_overwrite_keeps_other_files(tmp_path, new, theirs, output):
    (tmp_path / theirs).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / theirs).write_text("{}")
    before = contents(tmp_path)
    with pytest.raises(tf.InputError):
        new.write(f"{tmp_path}/{output}", overwrite=True)
    assert contents(tmp_path) == before


def test_a_stranger_with_a_layers_name_is_not_taken_for_a_leftover(tmp_path, new):
    (tmp_path / "n.nodes.parquet").write_text("mine")
    with pytest.raises(tf.InputError, match=r"n.nodes.parquet already exists"):
        new.write(tmp_path / "n.parquet")


def test_overwrite_keeps_what_is_being_read(tmp_path, old):
    old.write(tmp_path / "n.gpkg")
    (tmp_path / "mask.gpkg").symlink_to(tmp_path / "n.gpkg")
    with pytest.raises(tf.InputError, match="being read"):
        files.check_output(tmp_path / "n.gpkg", True, [None, tmp_path / "mask.gpkg"])
    with pytest.raises(tf.InputError, match="being read"):
        tf.open_network(tmp_path / "n.gpkg").write(tmp_path / "n.gpkg", overwrite=True)


def test_indexes_of_the_old_file_go_with_it(tmp_path, old, new):
    old.write(tmp_path / "n.shp")
    (tmp_path / "n.qix").touch()
    new.write(tmp_path / "n.shp", overwrite=True)
    assert not (tmp_path / "n.qix").exists()


def test_names_that_cannot_be_written_are_refused(tmp_path, new):
    with pytest.raises(tf.InputError, match=r"ends in .csv.*\.gpkg"):
        new.write(tmp_path / "n.csv")
    (tmp_path / "file").touch()
    with pytest.raises(tf.InputError, match="cannot write"):
        new.write(tmp_path / "file/n.gpkg")


@pytest.mark.parametrize("name", ["N.GPKG", "N.Parquet", "N.FGB", "N.SHP", "a [1] é*.parquet"])
def test_odd_names_and_new_folders(tmp_path, old, new, name):
    output = tmp_path / "Île [2]" / name
    old.write(output)
    new.write(output, overwrite=True)
    assert count_reaches(output) == 6


@pytest.mark.parametrize("name", ["n.gpkg", "n.parquet"])
def test_a_single_file_is_streamed(tmp_path, monkeypatch, name):
    """Arrow's memory while the last parts are read is no more than it was early on."""
    monkeypatch.setattr("tiledforest.formats.writers.BATCH_ROWS", 6)
    # A second thread's passing buffers would be counted or not, by chance.
    one_thread = ThreadPoolExecutor(1)
    monkeypatch.setattr("tiledforest.formats.writers.ThreadPoolExecutor", lambda _: one_thread)
    url, read, held = forks.store(tmp_path / "parts", 24), readers.FolderReader._read, []

    def watched(part):
        held.append(pa.total_allocated_bytes())
        return read(part)

    monkeypatch.setattr(readers.FolderReader, "_read", staticmethod(watched))
    start = pa.total_allocated_bytes()
    whole = list(readers.FolderReader(url).tables("reaches"))
    size = pa.total_allocated_bytes() - start
    del whole
    held.clear()
    files.publish(url, tmp_path / name, overwrite=False)
    assert max(held) - start < size / 2


def test_from_a_store_to_a_store(bucket, new):  # noqa: F811
    stored = forks.store(f"{bucket}/work", 1)
    heads = (forks.WEST - 1, forks.SOUTH + 70, forks.WEST + 2000, forks.SOUTH + 90)
    for output in (f"{bucket}/n.gpkg", f"{bucket}/n.parquet", f"{bucket}/n"):
        new.write(output)
        with pytest.raises(tf.InputError, match="already exists"):
            files.publish(stored, output, overwrite=False)
        files.publish(stored, output, overwrite=True)
        assert tf.open_network(output, heads).nodes["node_id"].tolist() == [1, 2]
    files.publish(stored, f"{bucket}/n.shp", overwrite=False)
    assert tf.evaluate(new, f"{bucket}/n.shp", 1).correctness == pytest.approx(50, abs=0.1)
    filesystem, path = storage.locate(bucket)
    assert not [key for key in filesystem.find(path) if ".partial" in key or "00002." in key]


def test_a_folder_in_a_store_is_whole_only_after_its_last_part(bucket, tmp_path, new):  # noqa: F811
    broken = forks.store(tmp_path, 3)
    os.remove(f"{broken}/channels/part-00000002.parquet")
    with pytest.raises(tf.InputError, match="missing"):
        files.publish(broken, f"{bucket}/n", overwrite=False)
    with pytest.raises(tf.InputError, match="did not finish"):
        tf.open_network(f"{bucket}/n")
    new.write(f"{bucket}/n")
    assert len(storage.names_in(f"{bucket}/n/reaches")) == 2


def test_a_failed_upload_leaves_the_old_output(bucket, monkeypatch, old, new):  # noqa: F811
    old.write(f"{bucket}/n.parquet")

    def full(*arguments, **options):
        raise PermissionError(errno.EDQUOT, "the quota is used up")

    monkeypatch.setattr(storage.locate(bucket)[0], "put_file", full)
    with pytest.raises(OSError, match="quota"):
        new.write(f"{bucket}/n.parquet", overwrite=True)
    assert len(tf.open_network(f"{bucket}/n.parquet").edges) == 9
