"""The manual's examples do what it says, and its reference is the code's."""

import examples
import geopandas
import pytest
import reference
import rivers

import tiledforest as tf


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    examples.run_page("tutorial", folder)
    return folder


def test_the_examples_give_what_the_pages_show(folder):
    pytest.importorskip("ipyleaflet")
    printed = {page: examples.run_page(page, folder) for page in examples.PAGES[2:]}
    assert "given" in printed["known"]
    assert "lines across the barrier: 0" in printed["correcting"]
    assert "is flooded" in printed["rasters"] and "MultiDiGraph" in printed["sections"]
    assert "cells lowered" in printed["burning"]
    assert tf.open_dtm(folder / "burnt.zarr").shape == tf.open_dtm(folder / "jacksboro.tif").shape
    assert "Completeness" in printed["scores"]
    assert tf.open_network(folder / "streams.gpkg").reaches["upstream_area"].min() >= 1_620_000
    assert (folder / "map.png").exists()


def test_the_tutorial_gives_its_pictures_and_each_gauge_its_basin(folder):
    examples.run_page("basins", folder)
    pictures = [name for page in examples.PAGES for name in examples.pictures_of(page)]
    assert len(pictures) == 3 and all((folder / name).exists() for name in pictures)
    basins = geopandas.read_file(folder / "basins.gpkg")
    assert list(basins["basin_area"]) == pytest.approx(list(basins["upstream_area"]), rel=0.02)
    # B is as pyflwdir routes it, with the river that enters the data from the south.
    for name, km2 in {"A": 95, "B": 233, "C": 80}.items():
        basin = tf.open_network(folder / f"basin-{name}.gpkg")
        rivers.assert_keeps_the_rules(basin)
        (mouth,) = basin.reaches[basin.reaches["next_id"].isna()].itertuples()
        assert mouth.gauge == name
        assert mouth.upstream_area == pytest.approx(km2 * 1e6, rel=0.15)
        ground = geopandas.read_file(folder / f"basin-{name}.gpkg", layer="catchments")
        assert ground.to_crs(32616).area.sum() == pytest.approx(mouth.upstream_area, rel=0.02)


def test_the_reference_is_up_to_date():
    for path, text in reference.pages().items():
        assert path.read_text("utf-8") == text, "run python docs/tools/reference.py"
