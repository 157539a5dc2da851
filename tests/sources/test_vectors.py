"""Known lines, water and outlets reach the grid however they are given."""

import json
import os
import pickle
import subprocess
import sys

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
import xarray
from shapely import LineString, Point, Polygon, box

import tiledforest as tf
from tiledforest.options.config import make_settings
from tiledforest.pipeline.work import open_work
from tiledforest.pyramid.grid import Grid
from tiledforest.sources.vectors import read_known, with_digests

UTM = pyproj.CRS(25832).to_wkt()
GRID = Grid((100, 200), 2.0, UTM, (500_000.0, 5_900_000.0), (2.0, -2.0))
LINE = LineString([(150, 20), (30, 20), (30, 70)])


def placed(*shapes, grid=GRID):
    """Shapes in cell coordinates, as a user would hold them."""
    moved = shapely.transform(np.array(shapes, object), grid.to_source, interleaved=False)
    return geopandas.GeoSeries(moved, crs=grid.crs)


def known(grid=GRID, **options):
    return read_known(with_digests(make_settings(**options)), grid)


def assert_is_the_line(lines):
    (line,) = lines
    assert line.geom_type == "LineString" and not line.has_z
    assert line.hausdorff_distance(LINE) < 0.01
    assert line.coords[0] == pytest.approx(LINE.coords[0], abs=0.01)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "fgb", "parquet", "kml"])
@pytest.mark.parametrize("name", ["lines", "a!b #1; [x]?"])
def test_any_format_crs_and_name(tmp_path, name, suffix):
    table = placed(LINE).force_3d(7).to_crs(4326).to_frame("geometry")
    (table.to_parquet if suffix == "parquet" else table.to_file)(tmp_path / f"made.{suffix}")
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem(name))
    lines, water, outlets, *_ = known(lines=tmp_path / f"{name}.{suffix}")
    assert_is_the_line(lines)
    assert water.shape == outlets.shape == (0,)


def test_objects_in_memory():
    series = placed(LINE)
    for given in (series.to_crs(3857), series.to_frame("geometry"), series[0], list(series)):
        settings = pickle.loads(pickle.dumps(tf.Settings(lines=given)))
        assert_is_the_line(read_known(make_settings(None, settings, seed=1), GRID).lines)


def test_a_mask_in_memory():
    y, x = 5_900_000 - np.arange(20) - 0.5, 500_000 + np.arange(30) + 0.5
    heights = xarray.DataArray(np.add.outer(y - y[0], x - x[0]), {"y": y, "x": x})
    mask = placed(box(1, 1, 6, 5)).to_crs(4326)
    assert tf.open_dtm(heights, crs=25832, z_unit="m", mask=mask).shape == (8, 10)


def test_what_cannot_be_used_is_counted_and_the_rest_is_clipped():
    both = shapely.MultiLineString([[(-50, 5), (50, 5)], [(5, 90), (5, 500)]])
    ring = shapely.GeometryCollection([box(1, 1, 2, 2).exterior, Point(0, 0)])
    unusable = [None, LineString(), LineString([(3, 3), (3, 3)]), Point(4, 4)]
    given = placed(both, ring, *unusable, LineString([(-9, -9), (-1, -9)]))
    counts = r"5 of 7 .*3 empty or broken, 1 not lines, 1 outside the data"
    with pytest.warns(tf.InputWarning, match=counts):
        lines = known(lines=given).lines
    assert [(line.geom_type, line.length) for line in lines] == [
        ("LineString", length) for length in (50, 10, 4)
    ]


def test_each_part_knows_its_row_and_keeps_its_direction(tmp_path):
    out_and_back = LineString([(190, 10), (250, 10), (250, 30), (180, 30)])
    placed(None, out_and_back, LINE).to_crs(4326).to_file(tmp_path / "directed.gpkg")
    with pytest.warns(tf.InputWarning, match="--directed-lines .* 1 of 3"):
        found = known(lines=placed(LINE), directed_lines=tmp_path / "directed.gpkg")
    assert found.line_rows.tolist() == [0, 1, 1, 2]
    assert found.is_directed.tolist() == [False, True, True, True]
    starts = shapely.get_coordinates(shapely.get_point(found.lines, 0))
    assert starts.round(2).tolist() == [[150, 20], [190, 10], [200, 30], [150, 20]]


def test_barriers_are_lines_or_polygons(tmp_path):
    found = known(barriers=placed(box(190, 0, 210, 10), LINE))
    assert found.barrier_rows.tolist() == [0, 1]
    assert found.barriers[0].equals(box(190, 0, 200, 10))
    assert_is_the_line(found.barriers[1:])
    for layer, shape in {"dikes": LINE, "yards": box(1, 1, 2, 2)}.items():
        placed(shape).to_file(tmp_path / "both.gpkg", layer=layer)
    with pytest.raises(tf.InputError, match=r"--barriers .*\(dikes, yards\)"):
        known(barriers=tmp_path / "both.gpkg")


def test_a_closed_boundary_needs_an_outlet_on_the_terrain():
    with pytest.raises(tf.InputError, match=r"--closed .* --outlets"):
        known(closed=True)
    with pytest.raises(tf.InputError, match="no point of --outlets"), pytest.warns(tf.InputWarning):
        known(closed=True, outlets=placed(Point(-9, -9)))
    assert len(known(closed=True, outlets=placed(Point(9, 9))).outlets) == 1


def test_water_is_made_valid_and_an_ocean_is_cut_to_the_grid():
    bow_tie = Polygon([(0, 0), (10, 10), (10, 0), (0, 10)])
    assert shapely.area(known(water=placed(bow_tie)).water).tolist() == [25, 25]
    (sea,) = known(water=geopandas.GeoSeries([box(-180, -90, 180, 90)], crs=4326)).water
    assert sea.equals(box(0, 0, 200, 100))


def test_degrees_on_both_sides_of_the_antimeridian():
    frame = pyproj.CRS("+proj=tmerc +lon_0=180 +lat_0=-17 +datum=WGS84").to_wkt()
    grid = Grid((100, 200), 2.0, pyproj.CRS(4326).to_wkt(), (-200, 100), (2, -2), frame, 180)
    points = shapely.points([(179.999, -17), (-179.999, -17), (180.001, -17)])
    outlets = known(grid, outlets=geopandas.GeoSeries(points, crs=4326)).outlets
    assert shapely.get_x(outlets) == pytest.approx([46.8, 153.2, 153.2], abs=0.1)


def test_the_layer_that_suits_is_read_and_a_table_gives_points(tmp_path):
    for layer, shape in {"pumps": Point(8, 9), "ditches": LINE}.items():
        placed(shape).to_file(tmp_path / "all.gpkg", layer=layer)
    assert_is_the_line(known(lines=tmp_path / "all.gpkg").lines)
    placed(LINE.reverse()).to_file(tmp_path / "all.gpkg", layer="roads")
    with pytest.raises(tf.InputError, match=r"several layers.*\(ditches, roads\)"):
        known(lines=tmp_path / "all.gpkg")
    (tmp_path / "pumps.csv").write_text("name;X;Y\nmill;500016,0;5899982\n")
    with pytest.warns(tf.InputWarning, match="no CRS"):
        assert known(outlets=tmp_path / "pumps.csv").outlets.tolist() == [Point(8, 9)]


def test_faults_name_the_option(tmp_path):
    (tmp_path / "cut.gpkg").write_text("SQLite")
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    for given, message in [
        (tmp_path / "absent.shp", "does not exist"),
        (tmp_path / "cut.gpkg", "cannot be read"),
        (tmp_path / "table.csv", "no geometry"),
        (placed(LINE), "LineString features, and no polygons"),
        (7, "GeoDataFrame"),
    ]:
        with pytest.raises(tf.InputError, match=f"--water.*{message}"):
            known(water=given)


def test_checkpoints_follow_the_content_and_the_metadata_stay_small(tmp_path):
    def checkpoints(lines):
        settings = with_digests(make_settings(lines=lines))
        assert len(json.dumps(settings.model_dump())) < 1500 > len(settings.model_dump_json())
        return open_work("source", settings, str(tmp_path / "n.gpkg")).checkpoints

    def saved(line):
        placed(line).to_file(tmp_path / "lines.shp")
        os.utime(tmp_path / "lines.shp", (0, 0))
        return tmp_path / "lines.shp"

    for form in (saved, placed):
        lines = [LINE.segmentize(0.01), LINE.segmentize(0.01), LINE.segmentize(0.01).reverse()]
        first, same, other = (checkpoints(form(line)) for line in lines)
        assert first == same != other


def test_the_digest_follows_a_file_under_a_vrt(tmp_path):
    source = "<SrcDataSource relativeToVRT='1'>a.gpkg</SrcDataSource>"
    vrt = tmp_path / "a.vrt"
    vrt.write_text(
        f"<OGRVRTDataSource><OGRVRTLayer name='a'>{source}</OGRVRTLayer></OGRVRTDataSource>"
    )
    digests = set()
    for line in (LINE, LINE, LINE.reverse()):
        placed(line).to_file(tmp_path / "a.gpkg")
        digests.add(with_digests(make_settings(lines=vrt)).lines.digest)
    assert len(digests) == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_lines_as_text_in_a_table(tmp_path, encoding):
    (tmp_path / "a.csv").write_text(f'Gewässer,WKT\nMühlbach,"{placed(LINE)[0].wkt}"\n', encoding)
    (tmp_path / "a.prj").write_text(pyproj.CRS(UTM).to_wkt("WKT1_ESRI"))
    assert_is_the_line(known(lines=tmp_path / "a.csv").lines)


def test_geopandas_is_not_imported_when_nothing_is_given():
    script = (
        "import sys, tiledforest as tf; from tiledforest.sources import vectors; "
        "vectors.read_known(tf.Settings(), None); print('geopandas' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
