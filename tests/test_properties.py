"""Whatever bytes a text file holds, and whatever a file is called."""

import gzip
import os
import tracemalloc
import warnings
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from sources.scenes import UTM, assert_plain, read, save

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.options.config import make_settings
from tiledforest.sources import units
from tiledforest.sources.description import describe

EXAMPLES = int(os.environ.get("PROPERTY_EXAMPLES", 150))
checked = settings(
    max_examples=EXAMPLES,
    deadline=None,
    derandomize="PROPERTY_EXAMPLES" not in os.environ,
    database=None,
    suppress_health_check=list(HealthCheck),
)
MOST_MEMORY = 64 * 2**20  # bytes, for files of a few kilobytes

CLEAN = {
    "a.asc": "ncols 3\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 2\nnodata -9\n1 2 3\n4 5 -9\n",
    "a.csv": "id,x,y,z\n" + "".join(f"{n},{n % 3}.5,{n // 3}.5,{n}.25\n" for n in range(9)),
    "a.xyz": "".join(f"{n % 3} {n // 3} {n},5\n" for n in range(9)),
    "a.toml": 'max_width = 80.5\nz_unit = "ft"\nbbox = [1, 2, 3, 4]\n[cooling]\nstart = 2.5\n',
}
SCRAPS = [
    *"\n\r\t ,;|.\"'#-+eE[]{}=:()\\\0\x1a\xa0\u2212\ufeff\u0663\u00b2",
    *("nan", "inf", "1e999", "1e-320", "1e11", "99999999", "9" * 400, "0", "-1", "x", "y", "z"),
]


@st.composite
def damaged(draw, text):
    """A sound file after a few edits, in some encoding; random bytes seldom get past a header."""
    for _ in range(draw(st.integers(0, 5))):
        start = draw(st.integers(0, len(text)))
        new = draw(st.sampled_from(SCRAPS) | st.text(max_size=3))
        text = text[:start] + new + text[start + draw(st.integers(0, 4)) :]
    data = text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), "replace")
    return data[: draw(st.just(len(data)) | st.integers(0, len(data)))]


def result_or_refusal(path):
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        if path.suffix == ".toml":
            assert make_settings(path).tile_size >= 128
        else:
            assert min(describe(path, make_settings(crs=UTM)).grid.shape) >= 1


def peak_memory(action, *arguments):
    tracemalloc.start()
    try:
        action(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", CLEAN)
@checked
@given(data=st.data())
def test_any_bytes_give_a_result_or_a_refusal_in_bounded_memory(tmp_path, name, data):
    import pandas  # noqa: F401  (its own memory is not the parser's)

    (tmp_path / name).write_bytes(data.draw(damaged(CLEAN[name]) | st.binary(max_size=200)))
    assert peak_memory(result_or_refusal, tmp_path / name) < MOST_MEMORY


@pytest.mark.parametrize("name", CLEAN)
@pytest.mark.parametrize("scrap", ["1", "1,", "1 ", " ", '"', "[", "a", "a.", "x = ", "\n", "1.2"])
def test_a_long_run_of_one_thing(tmp_path, name, scrap):
    """A pattern that backtracks over such a line would never end."""
    (tmp_path / name).write_text(CLEAN[name][:12] + scrap * 100_000)
    assert peak_memory(result_or_refusal, tmp_path / name) < MOST_MEMORY


def test_a_packed_grid_cannot_claim_more_than_it_could_hold(tmp_path):
    header = CLEAN["a.asc"].replace("ncols 3\nnrows 2", "ncols 900000\nnrows 900000")
    (tmp_path / "a.asc.gz").write_bytes(gzip.compress(header.encode()))
    with pytest.raises(InputError, match="cannot hold"):
        read(tmp_path / "a.asc.gz")


@checked
@given(st.text(max_size=30))
def test_any_unit_is_a_length_or_unknown(unit):
    metres = units.metres_in(unit)
    assert metres is None or 0 < metres < float("inf")


NAMES = st.lists(
    st.sampled_from([*"!#?*[]{}%&+ :;~$'\"\\.ö枫", "::", "%20", "[a]", ".zip!", "a"]),
    min_size=1,
    max_size=5,
).map(lambda parts: f"n{''.join(parts)}")


@checked
@given(NAMES)
def test_a_name_means_that_file_alone(tmp_path_factory, name):
    folder = storage.absolute(tmp_path_factory.mktemp("names"))
    for other in ("n", "na", "n "):
        storage.write_bytes(f"{folder}/{other}x/{other}", b"other")
    url = storage.absolute(f"{folder}/{name}x/{name}")
    storage.write_bytes(url, b"mine")
    assert storage.read_bytes(url) == b"mine" and name in storage.names_in(f"{folder}/{name}x")
    assert list(storage.files_under(f"{folder}/{name}x")) == [name]
    storage.remove(f"{folder}/{name}x")
    assert set(os.listdir(folder)) == {"nx", "nax", "n x"} - {f"{name}x"}


@settings(checked, max_examples=EXAMPLES // 6)
@given(NAMES)
@example("n!#?*[a]%20::{ ö")
def test_a_source_of_any_name_in_a_folder_of_any_name(tmp_path_factory, name):
    import shutil

    import rasterio.shutil
    import rioxarray

    plain = tmp_path_factory.mktemp("plain")
    tif = save(plain / "a.tif")
    for driver, suffix in [("AAIGrid", "asc"), ("EHdr", "bil"), ("netCDF", "nc")]:
        rasterio.shutil.copy(tif, plain / f"a.{suffix}", driver=driver)
    with warnings.catch_warnings(action="ignore"), rioxarray.open_rasterio(tif) as array:
        array.to_dataset(name="z").to_zarr(plain / "a.zarr")
    shutil.make_archive(plain / "a", "zip", plain, "a.tif")
    (folder := tmp_path_factory.mktemp("named") / name).mkdir()
    for file in plain.iterdir():
        file.rename(folder / (name + file.name[1:]))
    for suffix in ("tif", "asc", "bil", "nc", "zarr", "zip"):
        assert assert_plain(folder / f"{name}.{suffix}").crs
