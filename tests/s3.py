"""A real S3 server on loopback. In a test module: `from s3 import bucket  # noqa: F401`.

`bucket` is the URL of an empty folder in a bucket. While a test has it, the environment holds the
server's endpoint and dummy keys, so processes that the test starts reach it too.
"""

import atexit
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import pytest

KEY, SECRET, BUCKET = "dummy-key", "dummy-secret", "terrain"
PUBLIC = "public"  # a bucket that anyone may read


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]


@cache
def endpoint():
    """Start the server, once for each process that runs tests."""
    s3fs = pytest.importorskip("s3fs")
    weed = shutil.which("weed", path=Path(sys.executable).parent) or shutil.which("weed")
    if not weed:
        pytest.skip("SeaweedFS is not installed; run `make programs`")
    folder = Path(tempfile.mkdtemp(prefix="s3-"))
    keys = [{"accessKey": KEY, "secretKey": SECRET}]
    user = {"name": "test", "credentials": keys, "actions": ["Admin", "Read", "Write", "List"]}
    anyone = {"name": "anonymous", "actions": [f"Read:{PUBLIC}", f"List:{PUBLIC}"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [user, anyone]}))
    names = [
        f"{part}.port{kind}"
        for part in ("master", "volume", "filer", "s3")
        for kind in ("", ".grpc")
    ]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    options = ports | {
        "dir": folder,
        "ip": "127.0.0.1",
        "ip.bind": "127.0.0.1",
        "master.telemetry": "false",
        "master.peers": "none",
        "master.volumeSizeLimitMB": 256,
        "volume.max": 64,
        "volume.minFreeSpace": 0,
        "s3": "true",
        "s3.config": folder / "s3.json",
        "s3.port.iceberg": 0,
        "s3.localSocket": folder / "s3.sock",
        "filer.localSocket": folder / "filer.sock",
    }
    usage = subprocess.run([weed, "server", "-h"], capture_output=True, text=True).stderr
    newer = {"s3.autoCreateBucket": "false", "s3.port.lance": 0}  # 4.18 lacks them
    options |= {name: value for name, value in newer.items() if f"-{name}" in usage}
    command = [weed, "server", *(f"-{name}={value}" for name, value in options.items())]
    with open(folder / "log", "w") as log:
        server = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
    atexit.register(_stop, server, folder)
    _wait_for(ports["s3.port"], server, folder / "log")
    url = f"http://127.0.0.1:{ports['s3.port']}"
    store = s3fs.S3FileSystem(key=KEY, secret=SECRET, endpoint_url=url)
    for name in (BUCKET, PUBLIC):
        store.call_s3("create_bucket", Bucket=name)
    store.pipe_file(f"{BUCKET}/ready", b"ready")
    return url


def _wait_for(port, server, log):
    deadline = time.monotonic() + 120
    while server.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
    raise RuntimeError(f"SeaweedFS did not start:\n{log.read_text()[-2000:]}")


def _stop(server, folder):
    server.kill()
    server.wait()
    shutil.rmtree(folder, ignore_errors=True)


def forget_clients():
    """Clients are cached with the keys that they found, so call this after changing the keys."""
    pytest.importorskip("s3fs").S3FileSystem.clear_instance_cache()


def environment(url):
    """One in which S3 means this endpoint, and none of the user's keys are found."""
    return {name: value for name, value in os.environ.items() if not name.startswith("AWS_")} | {
        "AWS_ENDPOINT_URL": url,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
    }


@pytest.fixture
def bucket(monkeypatch):
    wanted = environment(endpoint())
    for name in os.environ.keys() - wanted.keys():
        monkeypatch.delenv(name)
    for name in (name for name in wanted if name.startswith("AWS_")):
        monkeypatch.setenv(name, wanted[name])
    yield f"s3://{BUCKET}/{uuid.uuid4().hex}"
    if environment(endpoint()) != dict(os.environ):  # the test changed the keys or the endpoint
        forget_clients()
