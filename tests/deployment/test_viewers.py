"""The notebook's map in Chromium, and the GeoPackage in QGIS. Each is skipped if it is missing."""

import io
import os
import secrets
import shutil
import subprocess
import sys
import urllib.request
from contextlib import contextmanager, suppress

import forks
import geopandas
import nbformat
import numpy as np
import pytest
from commands import running, wait_until
from PIL import Image, ImageColor
from s3 import free_ports

import tiledforest as tf
from tiledforest.maps import colours
from tiledforest.synthetic import draw

SYSTEM_PYTHON = "/usr/bin/python3"  # for which Debian installs QGIS's bindings
IN_QGIS = """
import sys
from qgis.core import *
from qgis.PyQt.QtCore import QSize

application = QgsApplication([], False)
application.initQgis()
package, picture, *names = sys.argv[1:]
layers = [QgsVectorLayer(f"{package}|layername={name}", name, "ogr") for name in names]
view = QgsMapSettings()
view.setLayers(layers)
view.setDestinationCrs(layers[0].crs())
view.setOutputSize(QSize(600, 600))
view.setExtent(layers[0].extent().scaled(1.1))
context = QgsExpressionContext()
context.appendScope(QgsExpressionContextUtils.mapSettingsScope(view))
view.setExpressionContext(context)
job = QgsMapRendererSequentialJob(view)
job.start()
job.waitForFinished()
job.renderedImage().save(picture)
del job, view, layers  # before the application that they depend on
application.exitQgis()
"""


def where(picture, colour):
    """The rows and columns of the pixels of that colour."""
    pixels = np.asarray(Image.open(picture).convert("RGB"), int)
    return np.nonzero(np.abs(pixels - ImageColor.getrgb(colour)).max(axis=2) < 12)


def has_qgis():
    command = [SYSTEM_PYTHON, "-I", "-c", "import qgis.core"]
    return (
        os.path.exists(SYSTEM_PYTHON)
        and not subprocess.run(command, capture_output=True).returncode
    )


def test_qgis_opens_a_geopackage_styled_with_arrows_downstream(tmp_path):
    if not has_qgis():
        pytest.skip("QGIS is not installed")
    tf.open_network(forks.store(tmp_path / "parts", 1)).write(tmp_path / "n.gpkg")
    picture, env = tmp_path / "map.png", os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    command = [SYSTEM_PYTHON, "-I", "-c", IN_QGIS, tmp_path / "n.gpkg", picture, "nodes", "reaches"]
    subprocess.run(command, env=env | {"HOME": str(tmp_path)}, check=True)
    assert where(picture, colours.OUTLET)[0].mean() == pytest.approx(573, abs=3)
    widths = np.bincount(where(picture, colours.CENTRELINE)[0])  # in each row; 3.03 pixels a metre
    assert widths[340] == widths[520] == pytest.approx(20 * 3.03, abs=3)
    arrow = widths[340:520][widths[340:520] > widths[340] + 2]
    assert len(arrow) > 5 and arrow[1] > arrow[-1] + 5


def test_qgis_shows_culverts_and_sizes_the_places_to_review_by_their_area(tmp_path):
    if not has_qgis():
        pytest.skip("QGIS is not installed")
    tf.open_network(forks.store_to_review(tmp_path / "parts")).write(package := tmp_path / "n.gpkg")
    picture, env = tmp_path / "map.png", os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    command = [SYSTEM_PYTHON, "-I", "-c", IN_QGIS, package, picture, "review", "culverts"]
    subprocess.run(command, env=env | {"HOME": str(tmp_path)}, check=True)
    small, large = np.bincount(where(picture, colours.REVIEW)[1] > 300)
    assert large > 4 * small > 0 and len(where(picture, colours.CULVERT)[0])


@contextmanager
def jupyterlab(folder):
    (port,), token = free_ports(1), secrets.token_hex()
    options = [f"--port={port}", "--ip=127.0.0.1", f"--IdentityProvider.token={token}"]
    options += ["--no-browser", "--allow-root", "--expose-app-in-browser", "--LabApp.news_url=None"]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    options += ["--LabApp.extension_manager=readonly"]
    env = {f"JUPYTER_{kind}_DIR": str(folder / kind) for kind in ("CONFIG", "RUNTIME")}

    def is_up():
        with suppress(OSError):
            return urllib.request.urlopen(f"http://127.0.0.1:{port}/api").status

    with running([sys.executable, "-m", "jupyterlab", *options], env, cwd=folder) as server:
        wait_until(is_up, server)
        try:
            yield f"http://127.0.0.1:{port}/lab/tree/map.ipynb?token={token}"
        finally:
            server.terminate()  # which stops its kernels too
            server.wait()


@contextmanager
def explored(folder, cell):
    """A page of JupyterLab that has run this cell, and the map on it."""
    playwright = pytest.importorskip("playwright.sync_api")
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python"}}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)], metadata=kernel)
    nbformat.write(notebook, folder / "map.ipynb")
    with jupyterlab(folder) as url, playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.set_default_timeout(300_000)
        page.goto(url)
        page.get_by_text("| Idle").wait_for()
        page.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
        page.wait_for_selector(".leaflet-outlets-pane path")
        yield page, page.locator(".leaflet-container")


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_click_in_a_browser_pins_a_reach_and_lights_up_what_is_upstream(tmp_path):
    forks.store(tmp_path / "n", 1)
    network = "tf.open_network('n').assign(name='<b>$Aa$</b>')"
    with explored(tmp_path, f"import tiledforest as tf\n{network}.explore()") as (page, view):
        outlet = page.locator(".leaflet-outlets-pane path").bounding_box()
        trunk = outlet["x"] + outlet["width"] / 2, outlet["y"] - 60
        page.mouse.move(*trunk)
        view.get_by_text("Click to pin", exact=True).wait_for()
        page.mouse.click(*trunk)
        view.get_by_text("Pinned, with 2 upstream").wait_for()
        page.wait_for_selector(".leaflet-upstream-pane path")
        assert page.locator(".leaflet-upstream-pane path").count() == 3
        assert page.locator(".leaflet-arrows-pane path").count() >= 3
        assert "<b>$Aa$</b>" in view.inner_text()
        assert len(where(io.BytesIO(view.screenshot()), colours.UPSTREAM)[0]) > 500

        page.mouse.click(trunk[0] + 120, trunk[1])
        view.get_by_text("Point at a reach").wait_for()
        page.wait_for_selector(".leaflet-upstream-pane path", state="detached")


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_in_a_browser_one_steps_through_the_review_list(tmp_path):
    forks.store_to_review(tmp_path / "n")
    cell = "import tiledforest as tf\ntf.open_network('n').explore()"
    with explored(tmp_path, cell) as (page, view):
        for words in ("1 of 2: inland end", "2 of 2: doubtful culvert"):
            view.get_by_role("button", name="Next").click()
            view.get_by_text(words).wait_for()
        view.get_by_text("3 reaches in view").wait_for()
        for layer in ("loops", "culverts", "review", "catchments"):
            page.wait_for_selector(f".leaflet-{layer}-pane path", state="attached")
        page.wait_for_function("document.querySelector('.widget-image').naturalWidth > 0")
        page.wait_for_timeout(2000)  # for the pan
        box, ring = view.bounding_box(), where(io.BytesIO(view.screenshot()), colours.REVIEW)
        middle = np.hypot(ring[0] - box["height"] / 2, ring[1] - box["width"] / 2)
        assert (middle < 14).sum() > 20


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_in_a_browser_a_drawn_culvert_is_saved_and_followed(tmp_path):
    draw("tidal", size=160).save(tmp_path)
    cell = "import tiledforest as tf\ntf.extract('dtm.tif', quiet=True).explore('evidence')"
    with explored(tmp_path, cell) as (page, view):
        assert "given" not in view.inner_text()
        view.get_by_role("button", name="Culvert").click()
        box = view.bounding_box()
        for right, answer in ((-60, "Click its other end"), (60, "Saved in")):
            page.mouse.click(box["x"] + box["width"] / 2 + right, box["y"] + box["height"] / 2)
            view.get_by_text(answer).wait_for()
        view.get_by_role("button", name="Run again").click()
        view.get_by_text("Done;").wait_for()
        view.get_by_text("given", exact=True).wait_for()  # in the legend
        assert page.locator(".leaflet-drawings-pane path").count() == 1
    assert len(geopandas.read_file(tmp_path / "corrections/lines.gpkg")) == 1
