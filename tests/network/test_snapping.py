"""Points land on the right reach, with distances in metres."""

from pathlib import Path

import forks
import geopandas
import numpy as np
import pandas
import pyproj
import pytest
import rivers
import shapely
import xarray
from forks import CRS, SOUTH, WEST

import tiledforest as tf
from tiledforest.formats import parts

pytestmark = pytest.mark.filterwarnings("error::tiledforest.InputWarning")
BESIDE_TRUNK = WEST + 1070, SOUTH - 40  # 10 m from reach 6
BESIDE_BROOK = WEST + 40, SOUTH + 10  # 10 m from reach 1, and 22 m from reach 3


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return tf.open_network(forks.store(tmp_path_factory.mktemp("forks"), 2))


@pytest.mark.parametrize("name", ["n", "n.gpkg"])
def test_each_point_gets_the_nearest_reach_of_any_part(tmp_path, name):
    tf.open_network(rivers.store(tmp_path / "a", 0, count=150, part_count=9)).write(tmp_path / name)
    network = tf.open_network(tmp_path / name)
    places = np.random.default_rng(0).uniform((-500, -500), (3500, 1500), (200, 2))
    places += WEST, SOUTH
    snapped, points = network.snap(places, np.inf), shapely.points(places)
    distances = shapely.distance(points[:, None], network.reaches.geometry.to_numpy())
    assert snapped["distance"].to_numpy() == pytest.approx(distances.min(axis=1))
    assert shapely.distance(snapped.geometry, points).to_numpy() == pytest.approx(distances.min(1))
    reaches = network.reaches.set_index("reach_id").loc[snapped["reach_id"]]
    assert snapped.distance(reaches, align=False).max() < 1e-6
    edges = network.edges
    for point, reach_id, area in snapped[["geometry", "reach_id", "upstream_area"]].to_numpy():
        under = edges[(edges["reach_id"] == reach_id) & edges.dwithin(point, 1e-6)]
        assert area in under["upstream_area"].tolist()


def test_nested_gauges_on_one_reach_get_their_own_areas():
    """The sides of a straight valley fall square to its river, so whole columns drain to it."""
    y, x = np.arange(41) + 0.5, np.arange(240) + 0.5
    heights = xarray.DataArray(
        150 - 0.2 * x + 2.4 * abs(y - 20.5)[:, None], {"y": SOUTH - 30 * y, "x": WEST + 30 * x}
    )
    network, columns = tf.extract(heights, crs=CRS, quiet=True), np.array([60, 120, 220])
    places, areas = [(WEST + 30 * col, SOUTH - 600) for col in columns], 41 * 900.0 * columns
    distances = shapely.distance(shapely.points(places), network.reaches.union_all())
    for snapped in (network.snap(places), network.snap(places, 500, areas)):
        assert snapped["reach_id"].nunique() == 1
        assert snapped["upstream_area"].to_numpy() == pytest.approx(areas, rel=0.08)
        assert snapped["distance"].to_numpy() == pytest.approx(distances, abs=0.01)


def test_an_older_network_gets_areas_between_those_of_a_reachs_ends():
    network = tf.open_network(Path(__file__).parent / "format-2/network.parquet")
    with pytest.warns(tf.InputWarning, match="interpolated"):
        snapped = network.snap([(WEST + 60, SOUTH - 25), (WEST + 30, SOUTH + 40)])
    assert snapped["upstream_area"].tolist() == pytest.approx([5e3 + 123_456_784_012.5 / 4, 2500])


LON, LAT = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(*BESIDE_BROOK)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"lon": LAT, "lat": LON}, "swapped"),
        ({"x": BESIDE_BROOK[1], "y": BESIDE_BROOK[0]}, "swapped"),
        ({"x": LON, "y": LAT}, "in degrees"),
        ({"x": LAT, "y": LON}, "latitude and longitude"),
        ({"x": WEST + 49_000, "y": SOUTH}, "outside the network"),
        ({"lon": 10.0, "lat": 120.0}, "outside the network"),
    ],
)
def test_a_far_point_stays_and_the_likely_cause_is_named(network, row, cause):
    with pytest.warns(tf.InputWarning, match=f"no reach within 1,000 m.*{cause}"):
        assert network.snap(pandas.DataFrame([row]))["reach_id"].isna().all()


def test_points_are_taken_in_any_form(network, tmp_path):
    point = shapely.Point(BESIDE_TRUNK)
    degrees = geopandas.GeoSeries([point], crs=CRS).to_crs(4326)
    degrees.to_file(tmp_path / "gauges.gpkg")
    table = pandas.DataFrame({"Lon": degrees.x, "Lat": degrees.y})
    table.to_csv(tmp_path / "gauges.csv")
    files = tmp_path / "gauges.gpkg", str(tmp_path / "gauges.csv")
    multi = shapely.MultiPoint([point])
    for form in (
        point,
        [point],
        multi,
        [multi],
        BESIDE_TRUNK,
        [BESIDE_TRUNK],
        degrees,
        table,
        *files,
    ):
        snapped = network.snap(form)
        assert (snapped.crs, snapped["reach_id"].tolist()) == (CRS, [6])
        assert snapped.geometry[0].coords[0] == pytest.approx((WEST + 1060, SOUTH - 40), abs=1e-3)
    assert network.snap([]).empty


def test_rows_and_columns_are_kept_and_far_points_stay(network):
    points = [shapely.Point(BESIDE_TRUNK), shapely.Point(WEST + 500, SOUTH), None]
    columns = {"name": ["a", "b", "c"], "distance": [1, 2, 3]}
    gauges = geopandas.GeoDataFrame(columns, index=[7, 7, 5], geometry=points, crs=CRS)
    with pytest.warns(tf.InputWarning, match="2 of 3 points have no reach within 50 m"):
        snapped = network.snap(gauges, 50)
    assert snapped.index.tolist() == [7, 7, 5]
    assert snapped["given_distance"].tolist() == [1, 2, 3]
    assert snapped["reach_id"].tolist() == [6, pandas.NA, pandas.NA]
    assert snapped.geometry.tolist()[1:] == points[1:]
    assert gauges.geometry.tolist() == points


def test_a_known_area_picks_the_river_over_the_nearer_brook(network, tmp_path):
    rows = [f"{BESIDE_BROOK[0]},{BESIDE_BROOK[1]},{area}" for area in ("1.1e11", "6000", "")]
    (tmp_path / "gauges.csv").write_text("\n".join(["x,y,area", *rows]))
    assert network.snap(tmp_path / "gauges.csv", 50, "area")["reach_id"].tolist() == [3, 1, 1]
    with pytest.warns(tf.InputWarning, match="factor of 2"):
        assert network.snap(BESIDE_BROOK, 15, 1.1e11)["reach_id"].tolist() == [1]


@pytest.mark.parametrize("crs", [4326, 3857, "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"])
def test_distances_are_metres_in_any_crs(tmp_path, crs):
    layers = {name: forks.fork(0)[name] for name in ("reaches", "edges")}
    for rows in layers.values():
        rows["geometry"] = geopandas.GeoSeries(rows["geometry"], crs=CRS).to_crs(crs).to_numpy()
    wkt = pyproj.CRS(crs).to_wkt()
    parts.finish(str(tmp_path), wkt, {}, [parts.write_part(str(tmp_path), 1, layers, wkt)])
    gauge = geopandas.GeoSeries([shapely.Point(BESIDE_BROOK)], crs=CRS)
    snapped = tf.open_network(tmp_path).snap(gauge, 11).to_crs(CRS)
    assert snapped["distance"][0] == pytest.approx(10, abs=0.02)
    assert snapped["upstream_area"][0] == 5e3
    assert snapped.geometry[0].coords[0] == pytest.approx((WEST + 48, SOUTH + 16), abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((BESIDE_BROOK, -1), "max_distance is -1"),
        ((BESIDE_BROOK, "far"), "max_distance is 'far'"),
        ((BESIDE_BROOK, None, 5e3), "needs a max_distance"),
        ((BESIDE_BROOK, 9, "km2"), "no column 'km2'"),
        ((BESIDE_BROOK, 9, [1, 2]), "a number for each point"),
        ((BESIDE_BROOK, 9, -9999), "an area is -9999"),
        ((shapely.box(0, 0, 1, 1),), "hold a Polygon"),
        ((3,), "pairs of X and Y"),
        (("absent.gpkg",), "does not exist"),
    ],
)
def test_bad_arguments_are_refused(network, arguments, message):
    with pytest.raises(tf.InputError, match=message):
        network.snap(*arguments)
