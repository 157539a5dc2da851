"""The manifests on a real control plane, and the pods that it makes on hosts of their own."""

import base64
import json
import re
import sys
import uuid
from pathlib import Path

import pytest
import yaml
from commands import assert_same, wait_until
from dask.utils import parse_bytes
from deployment.control_plane import kubectl  # noqa: F401
from deployment.hosts import answers, hosts, own_network  # noqa: F401
from deployment.manifests import CRDS, ROOT, make_certificate, named, render
from s3 import bucket  # noqa: F401

import tiledforest as tf
from tiledforest import storage

# ruff: noqa: F811
COMPONENT = "app.kubernetes.io/component"


class Namespace:
    """One that enforces the restricted Pod Security Standard."""

    def __init__(self, kubectl):
        self._kubectl, self._name = kubectl, uuid.uuid4().hex
        kubectl("create", "namespace", self._name)
        levels = [f"pod-security.kubernetes.io/{mode}=restricted" for mode in ("enforce", "warn")]
        kubectl("label", "namespace", self._name, *levels)
        wait_until(lambda: self.get("serviceaccounts"))

    def __call__(self, *arguments, **options):
        return self._kubectl("--namespace", self._name, *arguments, **options)

    def apply(self, resources, **options):
        strictly = ["--validate=strict", "--warnings-as-errors"]
        return self("apply", *strictly, "-f", "-", input=yaml.dump_all(resources), **options)

    def get(self, *what):
        found = json.loads(self("get", *what, "-o", "json").stdout)
        return found.get("items", found)

    def pods(self, component):
        return self.get("pods", f"--selector={COMPONENT}={component}")

    def end(self, pod, status, **more):
        """Report a pod's failure, as its kubelet would."""
        (container,) = pod["spec"]["containers"]
        state = {"name": container["name"], "state": {"terminated": {"exitCode": status}}}
        state |= {"ready": False, "restartCount": 0, "image": container["image"], "imageID": ""}
        patch = json.dumps({"status": {"phase": "Failed", "containerStatuses": [state], **more}})
        self("patch", "pod", pod["metadata"]["name"], "--subresource=status", "--patch", patch)

    def environment(self, container):
        variables = {}
        for source in container.get("envFrom", []):
            if "configMapRef" in source:
                variables |= self.get("configmap", source["configMapRef"]["name"])["data"]
            else:
                data = self.get("secret", source["secretRef"]["name"])["data"]
                variables |= {name: base64.b64decode(text).decode() for name, text in data.items()}
        for entry in container.get("env", []):
            kind, resource = entry["valueFrom"]["resourceFieldRef"]["resource"].split(".")
            variables[entry["name"]] = str(parse_bytes(container["resources"][kind][resource]))
        return variables

    def files(self, pod, container):
        volumes, files = {each["name"]: each for each in pod["spec"]["volumes"]}, {}
        mounts = {each["mountPath"]: volumes[each["name"]] for each in container["volumeMounts"]}
        assert "emptyDir" in mounts.pop("/tmp")
        for folder, volume in mounts.items():
            if "secret" in volume:
                data = self.get("secret", volume["secret"]["secretName"])["data"]
                data = {name: base64.b64decode(text).decode() for name, text in data.items()}
            else:
                data = self.get("configmap", volume["configMap"]["name"])["data"]
            files |= {f"{folder}/{name}": text for name, text in data.items()}
        return files

    def start(self, hosts, pod, container, address=None):
        """Run a container as its kubelet would."""
        env, words = self.environment(container), container["command"] + container["args"]
        command = [re.sub(r"\$\((\w+)\)", lambda name: env[name[1]], word) for word in words]
        return hosts.start(command, env, address, self.files(pod, container))


@pytest.fixture
def namespace(kubectl):
    return Namespace(kubectl)


def port_of(container, name):
    return next(port["containerPort"] for port in container["ports"] if port["name"] == name)


def passes(probe, container, address):
    request = container[probe]["httpGet"]
    return answers(f"http://{address}:{port_of(container, request['port'])}{request['path']}")


def test_the_pods_extract_a_network_and_go_on_after_the_job_is_killed(
    namespace, hosts, bucket, marsh, marsh_reaches, tmp_path
):
    storage.write_bytes(f"{bucket}/dtm.tif", marsh.read_bytes())
    resources = render(ROOT / "k8s/base")
    settings = named(resources, "ConfigMap")["data"]
    for name, text in settings.items():
        settings[name] = text.replace("s3://terrain", bucket).replace("= 1024", "= 128")
    keys = [f"--from-literal={name}={value}" for name, value in hosts.keys().items()]
    namespace("create", "secret", "generic", "tiledforest-store", *keys)
    namespace("create", "secret", "tls", "tiledforest-tls", *make_certificate(tmp_path))
    namespace.apply(resources)
    wait_until(lambda: len(namespace.get("pods")) == 6)

    # There is no kube-proxy, so a Service's name leads straight to its pod, on the same ports.
    (service,) = namespace.get("services")
    selector = ",".join(map("=".join, service["spec"]["selector"].items()))
    (scheduler,) = namespace.get("pods", f"--selector={selector}")
    for port in service["spec"]["ports"]:
        assert port["port"] == port_of(scheduler["spec"]["containers"][0], port["targetPort"])
    hosts.names[service["metadata"]["name"]] = at = hosts.address()

    workers = [(pod, hosts.address()) for pod in namespace.pods("worker")[:2]]
    for pod, address in [(scheduler, at), *workers]:
        (container,) = pod["spec"]["containers"]
        server = namespace.start(hosts, pod, container, address)
        wait_until(lambda c=container, a=address: passes("readinessProbe", c, a), server)
        assert passes("livenessProbe", container, address)

    (job,) = namespace.pods("extract")
    (waiting,), (extract,) = job["spec"]["initContainers"], job["spec"]["containers"]
    assert namespace.start(hosts, job, waiting).wait() == 0
    killed = namespace.start(hosts, job, extract)
    wait_until(lambda: any(".arrays" in each.path for each in hosts.store.requests), killed)
    killed.kill()  # so its lock stays, and has to expire
    assert namespace.start(hosts, job, extract).wait() == 0
    assert_same(tf.open_network(settings["OUTPUT"]).reaches, marsh_reaches)


def test_the_job_is_tried_again_unless_the_input_is_at_fault(namespace):
    namespace.apply(render(ROOT / "k8s/base"))

    def pending():
        return [pod for pod in namespace.pods("extract") if pod["status"]["phase"] == "Pending"]

    def reasons():
        return [each["reason"] for each in namespace.get("jobs")[0]["status"].get("conditions", [])]

    for status in (1, 2):
        namespace.end(*wait_until(pending), status)
    assert set(wait_until(reasons)) == {"PodFailurePolicy"}
    assert len(namespace.pods("extract")) == 2


def test_the_operators_resources_are_accepted_and_their_pods_are_restricted(namespace):
    namespace("create", "-f", Path(sys.prefix, "crds", CRDS))
    namespace("wait", "--for=condition=established", "--timeout=300s", "crd", "--all")
    namespace.apply(render(ROOT / "k8s/overlays/operator"))
    (cluster,) = namespace.get("daskclusters")
    for role in ("scheduler", "worker"):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": role}}
        namespace.apply([pod | {"spec": cluster["spec"][role]["spec"]}])
    assert len(namespace.get("pods", "scheduler", "worker")) == 2


def test_the_standard_is_enforced(namespace):
    spec = named(render(ROOT / "k8s/base"), "Job")["spec"]["template"]["spec"]
    del spec["securityContext"]
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "lax"}, "spec": spec}
    refusal = namespace.apply([pod], check=False)
    assert refusal.returncode and "violates PodSecurity" in refusal.stderr
