import subprocess
import sys

import pytest
import rioxarray
from commands import assert_same

import tiledforest as tf
from tiledforest.pipeline import compiling

SCRIPT = """
import resource, sys
import tiledforest as tf

print("started")
tf.extract(sys.argv[1], tile_size=128, workers=2, quiet=True).write("network.parquet")
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@pytest.fixture(scope="module")
def script(marsh, marsh_reaches, tmp_path_factory):
    """The folder in which `SCRIPT` ran, and the lines that it printed."""
    folder = tmp_path_factory.mktemp("script")
    (folder / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py", marsh], cwd=folder, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return folder, done.stdout.splitlines()


def test_every_public_name_is_there():
    assert all(callable(getattr(tf, name)) for name in tf.__all__)


def test_two_workers_from_a_script_with_no_guard_find_the_same(script, marsh_reaches):
    folder, lines = script
    assert lines[:-1] == ["started"]
    assert_same(tf.open_network(folder / "network.parquet").reaches, marsh_reaches)


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is counted in KiB only on Linux")
def test_a_workers_peak_is_below_the_plan_and_above_half_of_it(script, marsh):
    planned = tf.plan(marsh, tile_size=128).worker_memory
    assert planned / 2 < 1024 * int(script[1][-1]) < planned


def test_a_store_and_a_data_array_give_what_the_file_gives(marsh, marsh_reaches, tmp_path):
    assert tf.ingest(marsh, tmp_path / "dtm.zarr").shape == (320, 320)
    with rioxarray.open_rasterio(marsh) as heights:
        for source in (tmp_path / "dtm.zarr", heights):
            assert_same(tf.extract(source, tile_size=128).reaches, marsh_reaches)


def test_a_network_says_what_made_it(marsh):
    stored = tf.extract(marsh, settings=tf.Settings(seed=1, effort=0.1), seed=5).metadata
    assert (stored["version"], stored["seed"]) == (tf.__version__, 5)
    assert (stored["source"], stored["settings"]["effort"]) == ([str(marsh)], 0.1)


def test_compiling_is_announced_once(marsh, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(compiling, "_marker", lambda settings: tmp_path / "compiled")
    for _ in range(2):
        tf.extract(marsh, effort=0.1)
    assert capsys.readouterr().err.count("Compiling") == 1


def test_an_unknown_keyword_is_refused_with_a_suggestion(marsh):
    with pytest.raises(tf.InputError, match="max_width"):
        tf.extract(marsh, max_widht=80)
