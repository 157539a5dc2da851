"""Run the manual's examples as a reader would, and keep the pictures that they make.

python docs/tools/examples.py
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from matplotlib import pyplot

from tiledforest import cli

DOCS = Path(__file__).parents[1]
# They share one folder, in which the tutorial leaves the files that the others use.
PAGES = (
    "tutorial",
    "basins",
    "known",
    "correcting",
    "rasters",
    "sections",
    "burning",
    "maps",
    "scores",
    "changes",
    "other-tools",
)


def run_page(page: str, folder: Path) -> str:
    """Run the blocks marked `python` or `sh` as one program, and return what it prints."""
    text, names = (DOCS / f"{page}.md").read_text("utf-8"), {}
    pyplot.switch_backend("agg")
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.M | re.S):
            if language == "python":
                exec(compile(code, f"{page}.md", "exec"), names)
            for line in code.splitlines() if language == "sh" else ():
                program, *arguments = shlex.split(line)
                assert program == "tiledforest" and cli.run(arguments) == 0, line
    pyplot.close("all")
    return printed.getvalue()


def pictures_of(page: str) -> list[str]:
    """Those that a page shows and its own examples save."""
    text = (DOCS / f"{page}.md").read_text("utf-8")
    return [name for name in re.findall(r"!\[.*?\]\((.+?)\)", text) if text.count(name) > 1]


def photograph_explorer(folder: Path) -> None:
    """The notebook's map after a click, from Chromium."""
    sys.path[:0] = [str(DOCS.parent / "tests"), str(DOCS.parent / "tests/deployment")]
    from test_viewers import explored

    cell = """import tiledforest as tf
network = tf.open_network("network.gpkg")
gauge = network.snap((-84.199, 36.594), 500, 95e6).geometry[0]
network.explore("upstream_area", dtm="jacksboro.tif", center=(gauge.y, gauge.x), zoom=11)"""
    with explored(folder, cell) as (page, view):
        page.wait_for_timeout(3000)  # for the view that the browser asks for
        view.click()
        view.get_by_text("Pinned").wait_for()
        page.mouse.move(0, 0)
        page.wait_for_selector(".leaflet-upstream-pane path")
        view.screenshot(path=DOCS / "explore.jpg", quality=80)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        for name in PAGES:
            print(run_page(name, Path(temporary)))
            for picture in pictures_of(name):
                shutil.copy(Path(temporary, picture), DOCS)
        if shutil.which("chromium"):
            photograph_explorer(Path(temporary))
