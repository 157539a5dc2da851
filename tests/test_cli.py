import json
import subprocess
import sys

import geopandas
import numpy as np
import pytest
import rasterio
from s3 import bucket, forget_clients  # noqa: F401

import tiledforest as tf
from tiledforest import cli, demo, storage


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return cli.run([*map(str, arguments)]), *capsys.readouterr()

    return run


def write_flat(path, height, size=64, crs="EPSG:25832"):
    transform = rasterio.Affine(1, 0, 380_000, 0, -1, 5_950_000)
    profile = {"width": size, "height": size, "count": 1, "dtype": "float32", "crs": crs}
    with rasterio.open(path, "w", transform=transform, **profile) as file:
        file.write(np.full((1, size, size), height, np.float32))


def test_help_imports_no_heavy_library():
    script = "import sys; from tiledforest import cli; cli.run(['--help']); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "Usage:" in modules
    assert not {"numpy", "pydantic", "dask", "rich", "fsspec"} & set(modules)


def test_every_setting_is_an_option_or_belongs_to_the_config_file():
    names = {parameter.name for parameter in cli.extract.params} - {"sources", "output", "config"}
    assert names == set(tf.Settings.model_fields) - {"overlap", "cooling", "paper", "prior"}


@pytest.mark.parametrize(
    ("more", "named"),
    [
        (["missing.tif"], "missing.tif"),
        (["--min-width", 9, "--max-width", 3], "--min-width (9)"),
        (["--tile-size", 5], "--tile-size is 5"),
        (["--workers", 0], "--workers is 0"),
        (["--start", "sideways"], "sideways"),
        (["--config", "missing.toml"], "missing.toml"),
        (["--work-dir", "out.gpkg/work"], "--work-dir"),
        (["-o", "out.docx"], ".docx"),
    ],
)
def test_a_fault_gives_status_2_one_line_and_no_file(command, marsh, tmp_path, more, named):
    status, out, errors = command("extract", marsh, "-o", "out.gpkg", *more)
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert named in errors
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("bucket")
@pytest.mark.parametrize("option", ["-o", "--work-dir"])
def test_a_missing_bucket_or_a_wrong_key_is_named(command, marsh, option, monkeypatch):
    status, _, errors = command("extract", marsh, "-o", "out.gpkg", option, "s3://absent/out/")
    assert (status, errors.count("\n")) == (2, 1) and "s3://absent does not exist" in errors

    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another-dummy")
    forget_clients()
    status, _, errors = command("extract", marsh, "-o", "out.gpkg", option, "s3://terrain/out/")
    assert (status, errors.count("\n")) == (2, 1) and "keys" in errors


def test_a_fault_that_a_worker_finds_is_reported_alike(command, tmp_path):
    write_flat("cut.tif", 1, size=1200)
    with open("cut.tif", "r+b") as file:
        file.truncate(1200 * 1150 * 4)
    for output, verb in (("out.gpkg", "extract"), ("out.zarr", "ingest")):
        status, _, errors = command(verb, "cut.tif", "-o", output, "--quiet")
        assert (status, errors.count("\n")) == (2, 1) and "cut.tif" in errors
        assert [path.name for path in tmp_path.iterdir()] == ["cut.tif"]


def test_flat_ground_gives_an_empty_network_that_is_not_replaced_unasked(command):
    write_flat("flat.tif", 1)
    status, out, errors = command("extract", "flat.tif", "-o", "out.gpkg", "--quiet")
    assert (status, out) == (0, "")
    assert errors and all(line.startswith("Warning: ") for line in errors.splitlines())
    assert geopandas.read_file("out.gpkg").empty

    status, _, errors = command("extract", "flat.tif", "-o", "out.gpkg")
    assert status == 2 and "--overwrite" in errors
    assert command("extract", "flat.tif", "-o", "out.gpkg", "--overwrite")[0] == 0


@pytest.mark.filterwarnings("ignore::tiledforest.InputWarning")
@pytest.mark.parametrize("in_store", [False, True])
def test_ingest_replaces_a_store_only_when_asked_and_with_a_whole_one(command, in_store, request):
    store = f"{request.getfixturevalue('bucket')}/dtm.zarr" if in_store else "dtm.zarr"
    for name, height in (("old.tif", 1), ("new.tif", 2), ("cut.tif", 3)):
        write_flat(name, height)
    with open("cut.tif", "r+b") as file:
        file.truncate(9000)
    assert command("ingest", "old.tif", "-o", store)[0] == 0
    assert command("ingest", "new.tif", "-o", store)[0] == 2
    assert command("ingest", "cut.tif", "-o", store, "--overwrite")[0] == 2
    assert command("ingest", store, "-o", store, "--overwrite", "--resolution", 2)[0] == 2
    assert float(tf.open_dtm(store).mean()) == 1
    assert command("ingest", "new.tif", "-o", store, "--overwrite")[0] == 0
    assert float(tf.open_dtm(store).mean()) == 2


@pytest.mark.filterwarnings("ignore::tiledforest.InputWarning")
def test_ingest_takes_an_empty_folder_of_a_store(command, bucket):  # noqa: F811
    filesystem, path = storage.locate(store := f"{bucket}/dtm.zarr")
    name, _, key = path.partition("/")
    filesystem.call_s3("put_object", Bucket=name, Key=f"{key}/", Body=b"")
    write_flat("flat.tif", 1)
    assert command("ingest", "flat.tif", "-o", store)[0] == 0
    assert float(tf.open_dtm(store).mean()) == 1


@pytest.mark.parametrize(
    ("crs", "more", "ending"),
    [
        ("EPSG:25832", [], "0.0 km; heights in metres (assumed)"),
        ("EPSG:2264", [], "feet (assumed)"),
        ("EPSG:25832", ["--z-unit", "m"], "0 reaches, 0.0 km"),
        ("EPSG:25832", ["--image", "dark"], "0 reaches, 0.0 km"),
        (None, ["--image", "dark"], "0 reaches, 0 pixels"),
    ],
)
def test_the_summary_names_its_units(command, crs, more, ending):
    write_flat("flat.tif", 1, crs=crs)
    status, out, _ = command("extract", "flat.tif", "-o", "out.gpkg", "--workers", 1, *more)
    assert status == 0 and out.endswith(f"{ending}\n")


@pytest.mark.parametrize("crs", [None, 'LOCAL_CS["site",UNIT["metre",1]]'])
def test_geojson_without_longitudes_is_refused_before_any_work(command, tmp_path, crs):
    write_flat("flat.tif", 1, crs=crs)
    status, _, errors = command("extract", "flat.tif", "-o", "out.geojson")
    assert status == 2 and "needs longitude and latitude" in errors
    assert [path.name for path in tmp_path.iterdir()] == ["flat.tif"]


def test_options_override_the_config_file(command, marsh, tmp_path):
    (tmp_path / "run.toml").write_text("tile_size = 128")
    assert "9 of 128 x 128" in command("plan", marsh, "--config", "run.toml")[1]
    assert "4 of 256" in command("plan", marsh, "--config", "run.toml", "--tile-size", 256)[1]


def test_the_demo_leaves_files_that_the_other_commands_take(command, tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "SIZE", 384)
    monkeypatch.setattr(demo, "TILE_SIZE", 256)
    assert command("demo", ".")[0] == 0
    assert {path.name for path in tmp_path.iterdir()} == {*demo.FILES, demo.MARKER}

    _, out, _ = command("evaluate", "network.gpkg", "reference.gpkg", "--buffer", 3, "--json")
    assert json.loads(out) == json.loads((tmp_path / "scores.json").read_text())
    assert json.loads(out)["quality"] > 70

    assert command("plot", "dtm.tif", "network.gpkg", "-o", "again.png")[0] == 0
    assert (tmp_path / "again.png").read_bytes().startswith(b"\x89PNG")


def test_the_sample_terrain_is_saved_once_and_over_nothing(tmp_path):
    path = demo.sample_terrain(tmp_path / "new/sample.tif")
    assert demo.sample_terrain(path) == path
    with rasterio.open(path) as file:
        assert file.bounds == pytest.approx((-84.414, 36.446, -84.078, 36.733), abs=1e-3)
    (tmp_path / "mine.tif").write_text("mine")
    with pytest.raises(tf.InputError, match="not the sample"):
        demo.sample_terrain(tmp_path / "mine.tif")


def test_the_demo_keeps_a_terrain_of_the_users(command, tmp_path):
    (tmp_path / "dtm.tif").write_text("mine")
    assert command("demo", ".")[0] == 2
    assert (tmp_path / "dtm.tif").read_text() == "mine"


@pytest.mark.parametrize(
    "line", ["extract {} -o n.gpkg", "ingest {} -o p.zarr", "burn {} {} -o b.zarr"]
)
def test_files_that_cannot_grow_give_one_message(marsh, marsh_network, tmp_path, line):
    resource = pytest.importorskip("resource")
    marsh_network.write(tmp_path / "old.gpkg")
    done = subprocess.run(
        [sys.executable, "-m", "tiledforest", *line.format(marsh, "old.gpkg").split()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )
    assert done.returncode == 2 and "make room" in done.stderr and "Traceback" not in done.stderr
