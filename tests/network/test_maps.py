"""Maps put the channels and the terrain in the same, right place."""

import base64
import datetime
import io
from pathlib import Path

import forks
import geopandas
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from forks import CRS, SOUTH, WEST
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.quiver import Quiver
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from PIL import Image

import tiledforest as tf
from tiledforest.maps import profile
from tiledforest.maps.plot import plot_map

SITE_GRID = pyproj.CRS('LOCAL_CS["site",UNIT["metre",1]]')
TO_DEGREES = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True)
# Metres from the forks' origin. A ridge runs from north to south, and there is one hole.
SUNNY, SHADED, HOLE = (450, 0), (550, 0), (800, 150)


@pytest.fixture(scope="module")
def dtm(tmp_path_factory):
    x, y = np.meshgrid(np.arange(-195.0, 1400, 10), np.arange(295.0, -300, -10))
    heights = np.maximum(0, 20 - 0.2 * abs(x - 500))
    heights[np.hypot(x - HOLE[0], y - HOLE[1]) < 50] = np.nan
    path = tmp_path_factory.mktemp("maps") / "dtm.tif"
    place = rasterio.Affine(10, 0, WEST - 200, 0, -10, SOUTH + 300)
    with rasterio.open(path, "w", "GTiff", 160, 60, 1, CRS, place, "float32", np.nan) as file:
        file.write(heights, 1)
        file.units = ("metre",)
    return path


@pytest.fixture(scope="module")
def stored(dtm):
    return forks.store(dtm.parent / "network", 2)


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    monkeypatch.setattr("tiledforest.maps.plot._PIXELS", (400, 400))
    monkeypatch.setattr("tiledforest.maps.plot._DPI", 60)


@pytest.fixture
def ax():
    return FigureCanvasAgg(Figure((8, 4), 100)).figure.add_subplot()


def colours(ax, *places):
    ax.figure.canvas.draw()
    picture = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
    cols, rows = ax.transData.transform(np.add(places, (WEST, SOUTH))).astype(int).T
    return picture[rows, cols]


def is_water(colour):
    return colour[2] > colour[0] + 80


def test_the_hillshade_is_lit_from_the_west_and_clear_in_holes(stored, dtm, ax):
    assert tf.open_network(stored).plot(ax, dtm=dtm) is ax
    sunny, shaded, hole, trunk = colours(ax, SUNNY, SHADED, HOLE, (1060, -50))
    assert sunny.sum() > shaded.sum() + 150
    assert hole.tolist() == [255, 255, 255]
    assert is_water(trunk)


def test_channels_have_their_true_width_within_the_limits_that_were_set(stored, ax):
    limits = {"xlim": (WEST, WEST + 120), "ylim": (SOUTH - 80, SOUTH - 20)}
    ax.set(**limits)
    tf.open_network(stored).plot(ax=ax)
    across = colours(ax, (49, -50), (51, -50), (69, -50), (71, -50))
    assert list(map(is_water, across)) == [False, True, True, False]
    assert (ax.get_xlim(), ax.get_ylim()) == tuple(limits.values())
    assert len(ax.collections[-1].get_paths()) == 1


def test_arrows_point_downstream_and_outlets_and_lakes_are_shown(stored, ax):
    ax.set(xlim=(WEST - 50, WEST + 170), ylim=(SOUTH - 120, SOUTH + 100))
    tf.open_network(stored).plot(ax=ax)
    (arrows,) = ax.findobj(Quiver)
    directions = {(round(u, 1), round(v, 1)) for u, v in zip(arrows.U, arrows.V, strict=True)}
    assert directions == {(0.6, -0.8), (-0.6, -0.8), (0, -1)}
    outlet, lake = colours(ax, (60, -100), (35, -50))
    assert outlet[0] > outlet[2] + 100 and lake[2] > lake[0] + 40
    (legend,) = ax.findobj(Legend)
    assert [text.get_text() for text in legend.texts][:4] == [
        "flow",
        "water body",
        "outlet",
        "loop",
    ]


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("ft", 0.3048)])
def test_the_scale_bar_is_as_long_as_it_says(tmp_path, ax, unit, metres):
    crs = pyproj.CRS(f"+proj=utm +zone=32 +units={unit}")
    network = tf.open_network(forks.store(tmp_path, 2, crs))
    network.plot(ax=ax, legend=False)
    assert not ax.artists
    (bar,) = network.plot(ax=ax).findobj(AnchoredSizeBar)
    number, said = bar.txt_label.get_text().split()
    assert said == "m"
    assert bar.size_bar.get_children()[0].get_width() * metres == pytest.approx(float(number))


def test_a_column_that_the_first_format_lacks_is_named(ax):
    old = tf.open_network(Path(__file__).parent / "format-1/network.parquet")
    with pytest.raises(tf.InputError, match=r"format 1, which has no main_id; `subset\(True\)`"):
        old.plot(ax=ax, column="main_id")
    assert old.subset(True).plot(ax=ax, column="main_id") is ax


def test_styles_go_to_geopandas(stored, ax):
    tf.open_network(stored).plot(ax=ax, column="width", cmap="gray", lw=6, legend=True)
    assert colours(ax, (30, 40)).tolist() == [[0, 0, 0]]
    assert len(ax.figure.axes) == 2


@pytest.mark.parametrize("name", ["color", "ec"])
def test_a_style_beats_the_default_under_any_of_its_names(stored, ax, name):
    tf.open_network(stored).plot(ax=ax, linewidths=9, **{name: "red"})
    assert colours(ax, (30, 48)).tolist() == [[255, 0, 0]]


def test_a_crowded_map_keeps_the_rivers(stored, ax, monkeypatch):
    monkeypatch.setattr("tiledforest.maps.plot.MOST_REACHES", 2)
    tf.open_network(stored).plot(ax=ax)
    seen = colours(ax, (60, -50), (1060, -50), (90, 40))
    assert list(map(is_water, seen)) == [True, True, False]
    assert ax.texts[0].get_text() == "The 2 largest of 6 reaches"


@pytest.mark.parametrize("count", [0, 2])
def test_a_picture_is_saved(tmp_path, dtm, count):
    plot_map(dtm, forks.store(tmp_path / "n", count), tmp_path / "map.png")
    picture = np.asarray(Image.open(tmp_path / "map.png"), int)
    assert is_water(picture.T).any() == bool(count)


def test_a_picture_that_cannot_be_made_is_refused(tmp_path, dtm, stored):
    with pytest.raises(tf.InputError, match=r"\.png"):
        plot_map(dtm, stored, tmp_path / "map.gpkg")
    with pytest.raises(tf.InputError, match="cannot write"):
        plot_map(dtm, stored, dtm / "map.png")
    with pytest.raises(tf.InputError, match="outside the terrain"):
        plot_map(dtm, forks.store(tmp_path / "n", 1, pyproj.CRS(25833)), tmp_path / "map.png")


@pytest.fixture
def explorer(stored, dtm):
    pytest.importorskip("ipyleaflet")
    return tf.open_network(stored).explore(dtm=dtm, height=150)


def look_at(explorer, west, south, east, north):
    """Tell the kernel of a new view, as the browser does."""
    corners = TO_DEGREES.transform([WEST + west, WEST + east], [SOUTH + south, SOUTH + north])
    (west, east), (south, north) = corners
    explorer.set_state({"west": west, "south": south, "east": east, "north": north})
    return [feature["properties"]["reach_id"] for feature in explorer.reaches.data["features"]]


def test_exploring_loads_only_what_is_in_view(explorer):
    assert len(explorer.reaches.data["features"]) == 6
    assert look_at(explorer, 900, -200, 1200, -50) == [6]
    line = explorer.reaches.data["features"][0]["geometry"]["coordinates"]
    assert line[-1] == pytest.approx(TO_DEGREES.transform(WEST + 1060, SOUTH - 100), abs=1e-7)
    assert look_at(explorer, 300, -50, 400, 50) == []
    look_at(explorer, 1e5, 1e5, 2e5, 2e5)
    assert "No reaches" in explorer.status.value


def test_the_explorers_hillshade_lies_under_the_lines_with_no_basemap(explorer):
    names = [layer.name for layer in explorer.layers]
    assert names[0] == "Hillshade" and {"Reaches", "Loops", "Culverts", "Review"} < set(names)
    picture = Image.open(io.BytesIO(base64.b64decode(explorer.hillshade.url.partition(",")[2])))
    (south, west), (north, east) = explorer.hillshade.bounds

    def colour(x, y):
        longitude, latitude = TO_DEGREES.transform(WEST + x, SOUTH + y)
        right, down = (longitude - west) / (east - west), (north - latitude) / (north - south)
        return picture.getpixel((right * picture.width, down * picture.height))

    assert sum(colour(*SUNNY)) > sum(colour(*SHADED)) + 150
    assert (colour(*HOLE)[3], colour(*SUNNY)[3]) == (0, 255)


def test_hovering_shows_attributes_as_text(explorer):
    properties = explorer.reaches.data["features"][-1]["properties"] | {"tree_id": "<b>"}
    explorer.reaches._handle_mouse_events(
        None, {"event": "mouseover", "properties": properties}, []
    )
    assert "20.00 m" in explorer.details.value
    assert "<b>" not in explorer.details.value


def click(explorer, x, y):
    """Returns how many reaches in view are lit up."""
    longitude, latitude = TO_DEGREES.transform(WEST + x, SOUTH + y)
    event = {"event": "interaction", "type": "click", "coordinates": [latitude, longitude]}
    explorer._handle_leaflet_event(None, event, [])
    return len(explorer.upstream.data["features"])


def test_a_click_pins_a_reach_and_lights_up_what_is_upstream(explorer):
    assert (click(explorer, 1062, -60), explorer.pinned) == (3, 6)
    pinned = explorer.details.value
    assert "with 2 upstream" in pinned and "20.00 m" in pinned
    hover = {"event": "mouseover", "properties": {"reach_id": 1}}
    explorer.reaches._handle_mouse_events(None, hover, [])
    assert explorer.details.value == pinned
    look_at(explorer, 900, 50, 1030, 200)
    assert len(explorer.upstream.data["features"]) == 1
    assert (click(explorer, 500, 0), explorer.pinned) == (0, None)


@pytest.mark.parametrize("column", ["<i>", "day", "evidence", "partial_area", "upstream_area"])
def test_the_legend_names_the_values_of_any_column_as_text(stored, column):
    pytest.importorskip("ipyleaflet")
    own = {"<i>": {1: "<b>", 2: "Aa"}, "day": datetime.date(2020, 2, 29)}
    explorer = tf.open_network(stored).assign(**own).explore(column)
    expected = {"<i>": "&lt;b&gt;", "day": "2020-02-29", "evidence": "banks"}
    expected |= {"partial_area": "True", "upstream_area": "5,000 m²"}
    assert expected[column] in explorer.legend.value
    click(explorer, 30, 40)
    page = explorer.legend.value + explorer.details.value
    assert "&lt;i&gt;" in page and "<i>" not in page and "<b>" not in page
    assert len(explorer.outlets.data["features"]) == len(explorer.waterbodies.data["features"]) == 2


@pytest.mark.parametrize(("count", "crs"), [(0, CRS), (1, None), (1, SITE_GRID)])
def test_a_network_with_no_place_on_earth_can_be_explored(tmp_path, count, crs):
    pytest.importorskip("ipyleaflet")
    network = tf.open_network(forks.store(tmp_path, count, crs))
    assert len(network.explore().reaches.data["features"]) == 3 * count
    with pytest.raises(tf.InputError, match="choose from reach_id"):
        network.explore("colour")


def test_a_plot_shows_loops_and_culverts(tmp_path, ax):
    ax.set(xlim=(WEST, WEST + 120), ylim=(SOUTH - 40, SOUTH + 50))
    tf.open_network(forks.store_to_review(tmp_path)).plot(ax=ax)
    culvert, *loop = colours(ax, (60, -20), *[(x, 40) for x in range(40, 80)])
    assert culvert[0] > culvert[2] + 150
    assert 0.3 < np.mean([pixel[0] < 230 for pixel in loop]) < 0.9  # dashed


def test_a_reach_keeps_its_colour_in_any_view(stored):
    pytest.importorskip("ipyleaflet")
    explorer = tf.open_network(stored).explore("width")

    def styles():
        found = (feature["properties"] for feature in explorer.reaches.data["features"])
        return {row["reach_id"]: row["style"]["color"] for row in found}

    everywhere, legend = styles(), explorer.legend.value
    look_at(explorer, 900, -200, 1200, -50)
    assert styles() == {6: everywhere[6]} and everywhere[6] != everywhere[4]
    assert explorer.legend.value == legend


def test_the_profile_shows_the_bed_under_the_ground(stored, dtm):
    line = shapely.LineString([(WEST + 300, SOUTH, -1), (WEST + 600, SOUTH, -4)])
    backdrop = tf.open_network(stored)._backdrop(dtm)
    bed, ground = profile.long_profile(line, 300, backdrop, CRS.to_wkt()).axes[0].lines
    metres = bed.get_xdata()
    assert bed.get_ydata() == pytest.approx(-1 - metres / 100)
    assert ground.get_ydata() == pytest.approx(np.maximum(0, 20 - 0.2 * abs(metres - 200)), abs=1.1)


@pytest.fixture
def workbench(tmp_path, dtm):
    pytest.importorskip("ipyleaflet")
    network = tf.open_network(forks.store_to_review(tmp_path / "n"))
    return network.explore(dtm=dtm, height=150, corrections=tmp_path / "drawn")


def test_stepping_through_the_review_list(workbench):
    layers = workbench.loops, workbench.culverts, workbench.review, workbench.catchments
    assert [len(layer.data["features"]) for layer in layers] == [2, 1, 2, 6]
    assert workbench.step() == "1 of 2: inland end, 2.00 km² at stake"
    assert workbench.center[::-1] == pytest.approx(TO_DEGREES.transform(WEST + 1060, SOUTH - 100))
    assert workbench.pinned == 6 and workbench.profile.value
    rows = (feature["properties"] for feature in workbench.catchments.data["features"])
    assert sum(row["style"]["fillOpacity"] > 0 for row in rows) == 3
    assert ("doubtful culvert" in workbench.step(), workbench.pinned) == (True, 3)
    assert workbench.step(-1).startswith("1 of 2")


def test_drawings_are_saved_at_once_and_can_be_undone(workbench, tmp_path):
    workbench.tool.label = "Barrier"
    for x, y in [(40, -50), (80, -50), (0, 0), (9, 9)]:
        click(workbench, x, y)
    assert len(workbench.drawings.data["features"]) == 2 and workbench.pinned is None
    workbench.undo()
    (line,) = geopandas.read_file(tmp_path / "drawn/barriers.gpkg").to_crs(CRS).geometry
    assert np.subtract(line.coords, (WEST, SOUTH)).round(3).tolist() == [[40, -50], [80, -50]]
    workbench.tool.label = "Pin"
    click(workbench, 60, -80)
    workbench.reverse()
    (line,) = geopandas.read_file(tmp_path / "drawn/directed_lines.gpkg").geometry
    assert np.subtract(line.coords, (WEST, SOUTH)).tolist() == [[60, -100], [60, 0]]


def test_a_fault_is_told_on_the_map_as_text(workbench, tmp_path):
    (tmp_path / "drawn").write_text("a file, and no folder")
    workbench.tool.label = "Culvert"
    click(workbench, 0, 0), click(workbench, 9, 9)
    assert "Error: cannot write" in workbench.message.value


@pytest.mark.parametrize("is_stored", [False, True])
def test_running_again_keeps_the_given_lines_and_adds_the_drawn(tmp_path, is_stored):
    pytest.importorskip("ipyleaflet")
    rows, cols = np.indices((80, 80))
    place = rasterio.Affine(2, 0, WEST, 0, -2, SOUTH + 160)
    with rasterio.open(
        dtm := tmp_path / "a.tif", "w", "GTiff", 80, 80, 1, CRS, place, "float32"
    ) as file:
        file.write(5 - rows / 100 - np.exp(-(((cols - 40) / 2) ** 2)), 1)
    ditch = shapely.LineString([(WEST + 20, SOUTH + 120), (WEST + 80, SOUTH + 120)])
    given = geopandas.GeoDataFrame({"code": ["D1"], "FID": [0.5]}, geometry=[ditch], crs=CRS)
    given.to_crs(4326).to_file(tmp_path / "given.shp")
    network = tf.extract(dtm, lines=tmp_path / "given.shp", quiet=True)
    if is_stored:
        network.write(tmp_path / "n.gpkg")
        network = tf.open_network(tmp_path / "n.gpkg")
    workbench = network.explore(corrections=tmp_path / "drawn")
    del network  # as in `tf.extract(...).explore()`
    workbench.tool.label = "Culvert"
    click(workbench, 140, 60), click(workbench, 81, 60)
    workbench.run()
    saved = geopandas.read_file(tmp_path / "drawn/lines.gpkg")
    assert (saved["code"][0], saved["drawn"].tolist()) == ("D1", [False, True])
    edges = workbench.network.edges.query("evidence == 'given'")
    assert all(edges.distance(middle).min() < 2 for middle in saved.centroid)
    assert len(workbench.reaches.data["features"]) == len(workbench.network.reaches)
