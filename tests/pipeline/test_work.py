import gc
import tempfile
from pathlib import Path

import pytest

from tiledforest import InputError, Settings
from tiledforest.pipeline import work
from tiledforest.pipeline.work import Lease, open_work


@pytest.fixture
def output(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return str(tmp_path / "network.gpkg")


def test_only_what_changes_the_result_changes_the_checkpoints(output, monkeypatch):
    first = open_work("source", Settings(), output)
    rerun = open_work("source", Settings(workers=7, quiet=True, overwrite=True), output)
    assert (rerun.pyramid, rerun.checkpoints) == (first.pyramid, first.checkpoints)

    reseeded = open_work("source", Settings(seed=1), output)
    assert reseeded.pyramid == first.pyramid and reseeded.checkpoints != first.checkpoints

    others = [open_work("edited source", Settings(), output)]
    monkeypatch.setattr(work, "RELEASE", "another")
    others.append(open_work("source", Settings(), output))
    for other in others:
        assert other.pyramid != first.pyramid and other.checkpoints != first.checkpoints


def test_a_folder_that_the_user_named_is_never_removed(output, tmp_path):
    notes = tmp_path / "scratch" / "notes.txt"
    notes.parent.mkdir()
    notes.write_text("mine")
    open_work("source", Settings(work_dir=str(notes.parent)), output).discard()
    assert list(notes.parent.iterdir()) == [notes]


def test_a_temporary_folder_is_found_again_but_never_shared(output):
    first, second = (open_work("source", Settings(), None) for _ in range(2))
    assert first.url != second.url
    first.close()
    third = open_work("source", Settings(), None)
    assert third.url == first.url
    second.discard()
    third.discard()


def test_a_temporary_folder_lasts_as_long_as_its_lease(output):
    folder = open_work("source", Settings(), None)
    lease = Lease(folder)
    gc.collect()
    assert Path(folder.url).is_dir()
    del lease
    assert not Path(folder.url).exists()


def test_a_work_folder_that_cannot_be_written_is_refused(output, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="--work-dir"):
        open_work("source", Settings(work_dir=str(tmp_path / "file" / "work")), output)
