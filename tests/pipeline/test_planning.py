import re

import numpy as np
import pytest
import xarray

import tiledforest as tf
from tiledforest.pipeline import planning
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
