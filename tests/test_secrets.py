"""A URL's password and signature reach no file and no message."""

import pickle

import geopandas
import pytest
import shapely
from sources.scenes import NORTH, UTM, WEST, Z, moved, save
from sources.test_web import server  # noqa: F401

from tiledforest import cli
from tiledforest.errors import AccessError, InputWarning, StoreError


@pytest.mark.parametrize("kind", [AccessError, StoreError, InputWarning])
@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("https://me:p@ss@host/a.tif?sig=1&b=%2F", "https://host/a.tif"),
        ("HTTP://host/a b.tif?token", "HTTP://host/a b.tif"),
        ("/vsicurl/https:/me:word@host/a.tif?k=1", "/vsicurl/https:/host/a.tif"),
        ("zip://a.tif::http://me:word@host/a.zip?k=1", "zip://a.tif::http://host/a.zip"),
        ("/data/a@b?.tif", "/data/a@b?.tif"),
    ],
)
def test_messages(kind, given, shown):
    error = pickle.loads(pickle.dumps(kind(f"{given}, or ({given}); which?")))
    assert str(error) == f"{shown}, or ({shown}); which?"


def test_no_option_brings_one_into_a_file_or_a_warning(server, tmp_path, capsys):  # noqa: F811
    def secret(name):
        return f"{server.url.replace('//', '//me:SECRET@')}/{name}?sig=SECRET"

    save(tmp_path / "a.tif", Z[:, :30], crs=None)
    save(tmp_path / "b.tif", Z[:, 30:] + 0.5, moved(30, 0))
    area = shapely.box(WEST, NORTH - 80, WEST + 112, NORTH)
    shapes = {"mask": area, "water": area.centroid.buffer(9), "outlets": shapely.Point(0, 0)}
    shapes["lines"] = area.centroid.buffer(20).exterior
    shapes["directed-lines"] = shapely.LineString([(WEST + 2, NORTH - 2), (WEST + 9, NORTH - 9)])
    shapes["barriers"] = shapely.box(WEST + 2, NORTH - 70, WEST + 9, NORTH - 60)
    job = ["extract", secret("a.tif"), secret("b.tif"), "--work-dir", f"{tmp_path}/out/work"]
    for option, shape in shapes.items():
        geopandas.GeoSeries([shape], crs=UTM).to_file(tmp_path / f"{option}.fgb")
        job += [f"--{option}", secret(f"{option}.fgb")]
    assert cli.run([*job, "-o", f"{tmp_path}/out/n.gpkg"]) == 0
    assert cli.run([*job, "--lines", secret("absent.fgb"), "-o", f"{tmp_path}/out/m.gpkg"]) == 2
    said = "".join(capsys.readouterr())
    assert all(words in said for words in ("a.tif has no CRS", "differ by", "absent.fgb does not"))
    assert "SECRET" not in said
    assert b"lines.fgb" in (tmp_path / "out/n.gpkg").read_bytes()
    files = (path for path in (tmp_path / "out").rglob("*") if path.is_file())
    assert not [path for path in files if b"SECRET" in path.read_bytes()]
