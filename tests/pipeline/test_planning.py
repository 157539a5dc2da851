import importlib
import re
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray
from scipy import ndimage
from stitch import terrains

import tiledforest as tf
from tiledforest.pipeline import planning
from tiledforest.pipeline.layout import Layout
from tiledforest.pipeline.stages import checkpoints
from tiledforest.pyramid.grid import Grid

REGION = Grid((100_000, 100_000), 1.0)
GIB = 2**30


def test_a_plan_counts_the_tiles_and_writes_nothing(marsh):
    before = sorted(marsh.parent.iterdir())
    plan = tf.plan(marsh, tile_size=256)
    assert (plan.rows, plan.cols, plan.cell_size, plan.tiles) == (320, 320, 1, 4)
    assert "320 x 320" in str(plan) and "320 x 320" in plan._repr_html_()
    assert sorted(marsh.parent.iterdir()) == before


def test_slopes_take_longer_than_a_plain_and_nodata_takes_no_time():
    def working(heights):
        y, x = (50.0 * np.arange(size) for size in heights.shape)
        source = xarray.DataArray(heights, {"y": 5e6 - y, "x": 4e5 + x})
        plan = tf.plan(source, crs="EPSG:25832", z_unit="m", workers=1)
        return plan.seconds - planning.START_SECONDS

    rough = np.random.default_rng(0).normal(100, 0.1, (1024, 8192)).astype("f4")
    east = np.arange(8192, dtype="f4")
    assert working(rough + 4 * abs(east % 400 - 200)) > 2 * working(rough)
    assert working(np.where(east < 2048, rough, np.nan)) == pytest.approx(working(rough) / 4)


def test_a_tile_too_large_is_refused_with_a_size_that_fits():
    with pytest.raises(tf.InputError, match="--tile-size 16384 needs") as caught:
        planning.check_fits(REGION, tf.Settings(tile_size=16384), 2 * GIB)
    offered = int(re.search(r"use --tile-size (\d+)", str(caught.value))[1])
    planning.check_fits(REGION, tf.Settings(tile_size=offered), 2 * GIB)
    with pytest.raises(tf.InputError):
        planning.check_fits(REGION, tf.Settings(tile_size=2 * offered), 2 * GIB)


def test_each_thread_of_a_worker_holds_a_tile():
    memory = planning.worker_memory(REGION, tf.Settings())
    planning.check_fits(REGION, tf.Settings(), memory)
    with pytest.raises(tf.InputError):
        planning.check_fits(REGION, tf.Settings(), memory, threads=2)


def test_fewer_workers_are_started_where_memory_is_short(monkeypatch):
    memory = planning.worker_memory(REGION, tf.Settings())
    monkeypatch.setattr(planning, "machine_memory", lambda: int(1.5 * memory))
    assert planning.local_workers(REGION, tf.Settings()) == 1
    with pytest.raises(tf.InputError, match="fewer workers"):
        planning.local_workers(REGION, tf.Settings(workers=2))


def mountains(shape):
    """In cells of 50 m, they are full of streams."""
    noise = np.random.default_rng(0).normal(size=shape).astype("f4")
    return 1000 + 2000 * ndimage.gaussian_filter(noise, 5) + np.arange(shape[1], dtype="f4")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux records a process's peak")
@pytest.mark.parametrize(("size", "cell"), [(512, 50), (1024, 50), (2048, 50), (1024, 1)])
def test_a_worker_stays_within_the_plan(size, cell, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    shape, dtm = (size + 64,) * 2, tmp_path / "dtm.tif"
    ditches = terrains.plain(shape) - (np.arange(shape[1]) % 40 < 3)
    place = {"crs": 25832, "transform": rasterio.Affine(cell, 0, 4e5, 0, -cell, 5e6)}
    with rasterio.open(dtm, "w", "GTiff", *shape, 1, dtype="float32", **place) as file:
        file.write(mountains(shape) if cell > 1 else ditches, 1)
    options = "-o", tmp_path / "network", "--workers", 2, "--tile-size", size
    run = importlib.import_module("measuring").measure("extract", dtm, *options)
    workers = list(run.peaks.values())[1:3]  # a third process may compile
    assert max(workers) * planning.MIB <= tf.plan(dtm, tile_size=size).worker_memory


def test_a_block_stays_within_the_plan(monkeypatch):
    peaks, heights = {}, mountains((1024, 1024))

    def traced(label, task, items):
        if label.startswith(("Routing", "Stitching", "Joining")):
            task(items[0])  # which loads the kernels
            tracemalloc.start()
        results = list(map(task, items))
        peaks[label] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return iter(results)

    monkeypatch.setattr(terrains, "run_here", traced)
    monkeypatch.setattr(checkpoints, "load_if_whole", lambda *_: None)
    terrains.extracted(heights, 50.0, tile_size=256, catchments=True)
    seam_cells = Layout.of(Grid(heights.shape, 50.0), tf.Settings(tile_size=256)).seam_cells
    assert seam_cells == 2 * 6 * 1024
    assert 0 < max(peaks.values()) < planning.BYTES_PER_SEAM_CELL * seam_cells


@pytest.mark.parametrize("shape", [(10**6, 10**6), (1_050_000, 950_000), (10**5, 10**7)])
def test_a_trillion_cells_fit_in_workers_of_4_gib(shape):
    planning.check_fits(Grid(shape, 1.0), tf.Settings(), 4 * GIB)
