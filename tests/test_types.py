"""The options are visible to `help`, and typed for a user's type checker."""

import inspect
import os
import pydoc
import subprocess
import sys
from pathlib import Path

import pytest

import tiledforest as tf

PROGRAM = """
from pathlib import Path
import tiledforest as tf

network: tf.Network = tf.extract("a.tif", max_width=80, bbox=[0, 0, 1, 1], work_dir=Path("w"))
tf.extract("a.tif", settings=tf.Settings(seed=1), crs=4326, cooling={"start": 2}, image=None)
tf.burn("a.tif", network.upstream(1), "b.tif", overwrite=True)
tf.extract("a.tif", max_widht=80)  # wrong
tf.extract("a.tif", sensitivity="high")  # wrong
tf.plan("a.tif", start="sideways")  # wrong
tf.Settings(sead=1)  # wrong
tf.open_dtm("a.tif", zunit="ft")  # wrong
tf.extracts("a.tif")  # wrong
network.upstraem(1)  # wrong
"""
# Reading the other libraries would take most of the time.
OURS_ALONE = """
[mypy]
[mypy-numpy.*,pandas.*,xarray.*,dask.*,distributed.*,matplotlib.*,numba.*,zarr.*,pyproj.*,rich.*]
follow_imports = skip
follow_imports_for_stubs = True
"""


def test_help_shows_every_option_with_its_default_and_meaning():
    parameters, page = inspect.signature(tf.extract).parameters, pydoc.render_doc(tf.extract)
    for name, field in tf.Settings.model_fields.items():
        assert f"{name}: {field.description}" in page
        assert name in ("cooling", "paper", "prior") or parameters[name].default == field.default


def test_mypy_catches_the_faults_of_a_program_and_nothing_else(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    # On PYTHONPATH the package counts as installed, so its types are used only if it has py.typed.
    env = os.environ | {"PYTHONPATH": str(Path(tf.__file__).parents[1])}
    (tmp_path / "mypy.ini").write_text(OURS_ALONE)
    command = [sys.executable, "-m", "mypy", "program.py"]
    report = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True).stdout
    found = {int(line.split(":")[1]) for line in report.splitlines() if ": error:" in line}
    assert found == {n for n, line in enumerate(PROGRAM.split("\n"), 1) if "# wrong" in line}, (
        report
    )
    assert 'did you mean "max_width"' in report
