"""A run that is stopped goes on where it was, and gives the same network."""

import errno
import signal

import commands
import psutil
from commands import assert_same, wait_until

import tiledforest as tf
from tiledforest import cli, storage
from tiledforest.cluster import running


def arguments(marsh, folder, *more):
    output = folder / "network.parquet"
    return [*map(str, ("extract", marsh, "-o", output, "--tile-size", 128, "--quiet", *more))]


def checkpoints(folder):
    """Each whole file of the stages, and when it was written."""
    try:
        found = [*folder.glob("*/run-*/**/[!.]*"), *folder.glob("*/tiles-*/*/passes/[!.]*")]
        files = [path for path in found if path.is_file()]
        return {path: path.stat().st_mtime_ns for path in files}
    except FileNotFoundError:  # the run is still going
        return {}


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_after_kill_9_no_worker_stays_and_nothing_is_done_twice(marsh, marsh_reaches, tmp_path):
    job = arguments(marsh, tmp_path, "--work-dir", tmp_path / "work")
    with commands.tiledforest(*job, "--workers", 2) as command:
        wait_until(lambda: len(checkpoints(tmp_path)) >= 4, command)
        workers = psutil.Process(command.pid).children()
        command.kill()
    assert len(workers) == 2
    wait_until(lambda: all(map(is_gone, workers)))
    assert not (tmp_path / "network.parquet").exists()
    before = checkpoints(tmp_path)

    assert cli.run(job) == 0
    assert_same(tf.open_network(tmp_path / "network.parquet").reaches, marsh_reaches)
    assert before.items() <= checkpoints(tmp_path).items()


def test_after_ctrl_c_the_same_command_finishes_and_tidies_up(marsh, marsh_reaches, tmp_path):
    job = arguments(marsh, tmp_path)
    with commands.tiledforest(*job) as command:
        wait_until(lambda: checkpoints(tmp_path), command)
        command.send_signal(signal.SIGINT)
        _, errors = command.communicate()
    assert (command.returncode, errors.strip()) == (
        130,
        "Stopped. The same command goes on from here.",
    )
    assert [path.name for path in tmp_path.iterdir()] == [".network.parquet.work"]

    assert cli.run(job) == 0
    assert_same(tf.open_network(tmp_path / "network.parquet").reaches, marsh_reaches)
    assert {path.suffix for path in tmp_path.iterdir()} == {".parquet"}


def test_after_a_full_disk_the_same_command_finishes(
    marsh, marsh_reaches, tmp_path, monkeypatch, capsys
):
    write_bytes = storage.write_bytes

    def fill_up(url, data):
        if len(checkpoints(tmp_path)) >= 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_bytes(url, data)

    with monkeypatch.context() as patch:
        patch.setattr(storage, "write_bytes", fill_up)
        assert cli.run(arguments(marsh, tmp_path)) == 2
    assert "make room" in capsys.readouterr().err
    assert checkpoints(tmp_path)

    assert cli.run(arguments(marsh, tmp_path)) == 0
    assert_same(tf.open_network(tmp_path / "network.parquet").reaches, marsh_reaches)


def test_a_failing_tile_is_named_and_the_old_output_stays(marsh, tmp_path, monkeypatch, capsys):
    write_bytes = storage.write_bytes

    def fail_for_one_tile(url, data):
        if url.endswith("/2-2.arrays"):
            raise ArithmeticError("a bug")
        write_bytes(url, data)

    monkeypatch.setattr(storage, "write_bytes", fail_for_one_tile)
    monkeypatch.setattr(running, "RETRY_PAUSES", (0, 0))
    (tmp_path / "network.parquet").write_text("old")
    assert cli.run(arguments(marsh, tmp_path, "--overwrite")) == 1
    errors = capsys.readouterr().err
    # The last 64 of 320 cells each way, from the corner at 420,000 E and 5,960,000 N.
    assert "row 2, column 2 (bounds 420256 5959680 420320 5959744)" in errors
    assert "ArithmeticError: a bug" in errors
    assert (tmp_path / "network.parquet").read_text() == "old"
