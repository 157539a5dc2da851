"""The manifests' own commands and arguments, run as local processes against a loopback store."""

import re
import urllib.request
from contextlib import ExitStack

import pytest
import yaml
from commands import assert_same, running, wait_until
from dask.utils import parse_bytes
from deployment.manifests import FOLDERS, ROOT, named, pods, render, tool
from s3 import bucket, free_ports  # noqa: F401

import tiledforest as tf
from tiledforest import storage


@pytest.fixture
def localise(bucket, marsh, tmp_path):  # noqa: F811
    """Turns a cluster's addresses, ports, bucket and folders into this test's."""
    storage.write_bytes(f"{bucket}/dtm.tif", marsh.read_bytes())
    ports = dict(zip(("8786", "8787", "8788"), map(str, free_ports(3)), strict=True))

    def localised(text):
        text = re.sub(r"\b878[678]\b", lambda port: ports[port[0]], str(text))
        text = re.sub(r"0\.0\.0\.0|(?<=tcp://)(tiledforest-)?scheduler", "127.0.0.1", text)
        return text.replace("s3://terrain", bucket).replace("/etc/tiledforest", str(tmp_path))

    return localised


def start(words, localise, folder):
    folder.mkdir(exist_ok=True)
    return running([tool(words[0]), *map(localise, words[1:])], cwd=folder)


def command_of(container, settings):
    """What the kubelet would run."""
    variables = {"DASK_WORKER_NAME": "named-by-the-operator"}
    if {"configMapRef": {"name": "tiledforest"}} in container.get("envFrom", []):
        variables |= settings
    for entry in container.get("env", []):
        kind, resource = entry["valueFrom"]["resourceFieldRef"]["resource"].split(".")
        variables[entry["name"]] = str(parse_bytes(container["resources"][kind][resource]))
    words = container["command"] + container["args"]
    return [re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], word) for word in words]


def is_healthy(container, probe, localise):
    request = container[probe]["httpGet"]
    port = next(p["containerPort"] for p in container["ports"] if p["name"] == request["port"])
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        return direct.open(localise(f"http://127.0.0.1:{port}{request['path']}")).status == 200
    except OSError:
        return False


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_job_goes_on_after_an_eviction(folder, localise, marsh_reaches, tmp_path):
    resources = render(folder)
    settings, specs = named(resources, "ConfigMap")["data"], pods(resources)
    (tmp_path / "options.toml").write_text(settings["options.toml"].replace("1024", "128"))

    def launch(container):
        return start(command_of(container, settings), localise, tmp_path / container["name"])

    with ExitStack() as stack:
        for role in ("scheduler", "worker"):
            (container,) = specs[role]["containers"]
            server = stack.enter_context(launch(container))
            wait_until(lambda c=container: is_healthy(c, "readinessProbe", localise), server)
            assert is_healthy(container, "livenessProbe", localise)
        with launch(*specs["job"]["initContainers"]) as waiting:
            assert waiting.wait() == 0
        with launch(*specs["job"]["containers"]) as evicted:
            work = localise(settings["WORK_DIR"])
            wait_until(lambda: "run-" in str(storage.names_in(work)), evicted)
            evicted.terminate()
            assert evicted.wait() not in (0, 2)  # 2 would fail the Job for good
        with launch(*specs["job"]["containers"]) as job:
            assert job.wait() == 0
    assert_same(tf.open_network(localise(settings["OUTPUT"])).reaches, marsh_reaches)


def test_the_compose_services_extract_a_network(localise, tmp_path):
    text = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", (ROOT / "deploy/compose.yaml").read_text())
    services = yaml.safe_load(text)["services"]
    published = [port for service in services.values() for port in service.get("ports", [])]
    assert published and all(port.startswith("127.0.0.1:") for port in published)

    with ExitStack() as stack:
        for name in ("scheduler", "worker", "job"):
            job = stack.enter_context(start(services[name]["command"], localise, tmp_path / name))
        assert job.wait() == 0
    assert len(tf.open_network(localise("s3://terrain/network.gpkg")).reaches) > 5
