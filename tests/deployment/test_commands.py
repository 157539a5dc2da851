"""The manifests' own commands and arguments, run as local processes against a loopback store."""

import os
import re
import sys
import urllib.request
from contextlib import ExitStack

import pytest
import yaml
from commands import assert_same, running, wait_until
from dask.utils import parse_bytes
from deployment.manifests import FOLDERS, ROOT, make_certificate, named, pods, render, tool
from distributed import Client, Security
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
        text = re.sub(r"0\.0\.0\.0|(?<=tls://)(tiledforest-)?scheduler", "127.0.0.1", text)
        text = re.sub(r"/etc/tiledforest|/etc/tls|/data(?=/tls)", str(tmp_path), text)
        return text.replace("s3://terrain", bucket)

    return localised


def start(words, env, localise, folder):
    folder.mkdir(exist_ok=True)
    env = {name: localise(value) for name, value in env.items() if name.startswith("DASK_")}
    return running([tool(words[0]), *map(localise, words[1:])], env, cwd=folder)


def assert_refuses_strangers(localise):
    for scheme, keys in [("tls", Security.temporary()), ("tcp", None)]:
        with pytest.raises(OSError):
            Client(localise(f"{scheme}://127.0.0.1:8786"), security=keys, timeout=1)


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
    return answers(localise(f"http://127.0.0.1:{port}{request['path']}"))


def answers(url):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        return direct.open(url).status == 200
    except OSError:
        return False


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_job_goes_on_after_an_eviction(folder, localise, marsh_reaches, tmp_path):
    resources = render(folder)
    settings, specs = named(resources, "ConfigMap")["data"], pods(resources)
    (tmp_path / "options.toml").write_text(settings["options.toml"].replace("1024", "128"))

    def launch(container):
        assert {"configMapRef": {"name": "tiledforest-dask"}} in container["envFrom"]
        env = named(resources, "ConfigMap", "dask")["data"]
        return start(command_of(container, settings), env, localise, tmp_path / container["name"])

    make_certificate(tmp_path)

    with ExitStack() as stack:
        for role in ("scheduler", "worker"):
            (container,) = specs[role]["containers"]
            server = stack.enter_context(launch(container))
            wait_until(lambda c=container: is_healthy(c, "readinessProbe", localise), server)
            assert is_healthy(container, "livenessProbe", localise)
        assert_refuses_strangers(localise)
        has_api = answers(localise("http://127.0.0.1:8787/api/v1/adaptive_target"))
        assert has_api == (folder.name == "operator")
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
        for name in ("certificate", "scheduler", "worker", "job"):
            words, env = services[name]["command"], services[name]["environment"]
            job = stack.enter_context(start(words, env, localise, tmp_path / name))
            assert name in ("scheduler", "worker") or job.wait() == 0
        assert_refuses_strangers(localise)
    assert len(tf.open_network(localise("s3://terrain/network.gpkg")).reaches) > 5


def test_the_slurm_script_gives_its_workers_a_private_certificate(marsh, tmp_path):
    """Stand-ins for sbatch and scancel run each worker job on this machine."""
    stand_ins = {
        "sbatch": 'cp "$1" job.sh; stat -c %a .tiledforest-* > mode\n'
        'setsid bash job.sh > log 2>&1 & echo "Submitted batch job $!"',
        "scancel": 'kill -- -"$1"',
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    command = [sys.executable, ROOT / "deploy/slurm/extract.py", "--jobs=1", "--cores=1"]
    command += ["--host=127.0.0.1", marsh, "-o", "n.gpkg"]
    with running(command, {"PATH": f"{tmp_path}:{os.environ['PATH']}"}, cwd=tmp_path) as job:
        assert job.wait() == 0
    assert len(tf.open_network(tmp_path / "n.gpkg").reaches) > 5
    assert "tls://127.0.0.1" in (tmp_path / "job.sh").read_text()
    assert (tmp_path / "mode").read_text() == "700\n" and not [*tmp_path.glob(".tiledforest-*")]
