"""The user's own probability of a channel."""

import numpy as np
import pytest
import rasterio
import shapely
from rasterio.warp import calculate_default_transform, reproject
from sources.scenes import save
from stitch.terrains import carved, distance_to, placed

import tiledforest as tf
from tiledforest.synthetic.terrain import CRS, NORTH, WEST

SHAPE, GRID = (160, 128), rasterio.Affine(1, 0, WEST, 0, -1, NORTH)
DITCH, MAPPED = [(30, 0), (30, 160)], [(80, 0), (100, 160)]


@pytest.fixture
def extract(tmp_path):
    dtm = save(tmp_path / "dtm.tif", np.float32(carved(SHAPE, (DITCH, 4))), GRID, CRS)

    def run(values, grid=GRID, crs=CRS, **options):
        evidence = save(tmp_path / "p.tif", np.float32(values), grid, crs)
        return tf.extract(dtm, evidence=evidence, workers=1, quiet=True, **options).reaches

    return run


def band(line):
    return 0.05 + 0.85 * (distance_to(line, SHAPE) < 2.5)


def assert_follows(reaches, line):
    assert len(reaches) == 1
    assert shapely.hausdorff_distance(reaches.geometry[0], placed(shapely.LineString(line))) < 4


def test_it_takes_the_place_of_the_terrains_look_and_is_never_stale(extract, tmp_path):
    for line in (MAPPED, [(60.5, 0), (60.5, 160)]):
        reaches = extract(band(line), work_dir=tmp_path / "work")
        assert_follows(reaches, line)
        assert reaches.width[0] == pytest.approx(5, rel=0.25)


def test_it_may_lie_on_any_grid(extract):
    bounds = rasterio.transform.array_bounds(*SHAPE, GRID)
    grid, cols, rows = calculate_default_transform(CRS, "EPSG:4326", *SHAPE[::-1], *bounds)
    values = np.zeros((rows, cols))
    places = {"src_transform": GRID, "src_crs": CRS, "dst_transform": grid, "dst_crs": "EPSG:4326"}
    reproject(band(MAPPED), values, **places)
    assert_follows(extract(values, grid, "EPSG:4326"), MAPPED)


@pytest.mark.parametrize("factor", [100, -1])
def test_values_that_are_no_probabilities_are_refused(extract, factor):
    with pytest.raises(tf.InputError, match="between 0 and 1"):
        extract(factor * band(MAPPED))


def test_a_raster_off_the_terrain_is_refused(extract):
    for values, shift in ((band(MAPPED), 5000), (band(MAPPED), 200), (np.nan * band(MAPPED), 0)):
        with pytest.raises(tf.InputError, match="no value on the terrain"):
            extract(values, GRID @ GRID.translation(shift, 0))


def test_a_model_that_would_ignore_it_refuses_it(extract):
    with pytest.raises(tf.InputError, match="--evidence does not apply to --model candy"):
        extract(band(MAPPED), model="candy")
