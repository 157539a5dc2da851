"""Sources on a web server, which lists nothing and may not serve ranges."""

import re
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil
import rioxarray
from sources.scenes import Z, assert_plain, described, read, save

from tiledforest import storage
from tiledforest.errors import InputError, StoreError

SIGNATURE = "signature=a%2Fb%3D"


class Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        path = Path(self.translate_path(self.path))
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if self.server.busy:
            self.server.busy -= 1
            self.send_error(503)
        elif "private" in self.path and not self.path.endswith(SIGNATURE):
            self.send_error(403)
        elif asked and self.server.ranges and path.is_file():
            data, first = path.read_bytes(), int(asked[1])
            part = data[first : int(asked[2]) + 1]
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {first}-{first + len(part) - 1}/{len(data)}")
            self.send_header("Content-Length", str(len(part)))
            self.end_headers()
            self.wfile.write(part)
        else:
            super().do_GET()


@pytest.fixture(params=["ranges", "whole files"])
def server(request, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "PAUSES", (0, 0, 0))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path.parent)) as web:
        web.ranges, web.busy = request.param == "ranges", 0
        web.url = f"http://127.0.0.1:{web.server_port}/{tmp_path.name}"
        web.handle_error = lambda *_: None
        threading.Thread(target=web.serve_forever, args=(0.02,), daemon=True).start()
        yield web
        web.shutdown()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_each_kind_of_file(server, tmp_path):
    tif = save(tmp_path / "a b.tif")
    (tmp_path / "in").mkdir()
    for driver, name in [("AAIGrid", "a.asc"), ("EHdr", "b.bil"), ("netCDF", "a.nc")]:
        rasterio.shutil.copy(tif, tmp_path / name, driver=driver)
    rasterio.shutil.copy(tif, vrt := tmp_path / "in/a.vrt", driver="VRT")
    vrt.write_text(
        re.sub('relativeToVRT="0">[^<]*', 'relativeToVRT="1">../a b.tif', vrt.read_text())
    )
    shutil.make_archive(tmp_path / "a", "zip", tmp_path, tif.name)
    with rioxarray.open_rasterio(tif) as array:
        array.to_dataset(name="z").to_zarr(tmp_path / "a.zarr")
    for name in ("a b.tif", "a%20b.tif", "a.asc", "b.bil", "a.nc", "in/a.vrt", "a.zip", "a.zarr"):
        assert assert_plain(f"{server.url}/{name}").crs
    assert_plain(f"/vsicurl/{server.url}/a%20b.tif")
    assert_plain(f"/vsizip//vsicurl/{server.url}/a.zip/a b.tif")
    with pytest.raises(InputError, match=r"absent\.tif does not exist"):
        read(f"{server.url}/absent.tif")


def test_a_signed_address_is_read_and_is_not_stored(server, tmp_path):
    large = np.tile(Z, (8, 8))  # more than the first request fetches
    save(tmp_path / "private.tif", large)
    assert_plain(url := f"{server.url}/private.tif?{SIGNATURE}", large)
    assert described(url).sources == [f"{server.url}/private.tif"]
    with pytest.raises(InputError, match="denied"):
        read(f"{server.url}/private.tif")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_that_cannot_be_listed_is_never_taken_for_unchanged(server, tmp_path):
    with rioxarray.open_rasterio(save(tmp_path / "a.tif")) as array:
        array.to_dataset(name="z").to_zarr(tmp_path / "a.zarr")
    assert len({described(f"{server.url}/a.zarr").fingerprint for _ in range(2)}) == 2


def test_a_busy_server(server, tmp_path):
    save(tmp_path / "a.tif")
    server.busy = 2
    assert_plain(f"{server.url}/a.tif")
    server.busy = 99
    with pytest.raises(StoreError, match="503"):
        read(f"{server.url}/a.tif")
