"""A run with one more correction works only on the tiles that it changes."""

import shutil

import geopandas
import pytest
import shapely

import tiledforest as tf

OPTIONS = {"tile_size": 128, "workers": 1, "quiet": True}


@pytest.fixture(scope="module")
def first_work(marsh, marsh_reaches, tmp_path_factory):
    """The work folder of a run with no correction."""
    folder = tmp_path_factory.mktemp("work")
    assert tf.extract(marsh, work_dir=folder, **OPTIONS).reaches.equals(marsh_reaches)
    return folder


@pytest.mark.parametrize("option", ["barriers", "lines", "outlets"])
def test_a_correction_gives_what_a_fresh_run_gives(
    marsh, marsh_reaches, first_work, tmp_path, option
):
    corner = shapely.Point(marsh_reaches.total_bounds[[0, 3]])
    place = marsh_reaches.geometry[marsh_reaches.distance(corner).idxmin()].centroid
    shape = place if option == "outlets" else place.buffer(8).exterior.simplify(3)
    given = {option: geopandas.GeoSeries([shape], crs=marsh_reaches.crs)}
    shutil.copytree(first_work, tmp_path, dirs_exist_ok=True)
    for surface in tmp_path.glob("tiles-*/*/surfaces/*") if option == "outlets" else ():
        surface.write_bytes(b"cut short")  # found only when its tile is fitted again
    after = tf.extract(marsh, work_dir=tmp_path, **given, **OPTIONS)
    assert after.edges.equals(tf.extract(marsh, **given, **OPTIONS).edges)
    assert not after.reaches.equals(marsh_reaches)
    surfaces, forests = (len([*tmp_path.glob(f"tiles-*/*/{s}/*")]) for s in ("surfaces", "pieces"))
    assert 9 < surfaces <= 9 + 4 and 9 < forests < 9 + 9
