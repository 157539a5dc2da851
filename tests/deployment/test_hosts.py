"""A scheduler, workers and the command on hosts that share only the object store."""

import subprocess
import time

from commands import assert_same, wait_until
from deployment.hosts import hosts, own_network  # noqa: F401
from distributed import Client
from s3 import bucket  # noqa: F401

import tiledforest as tf
from tiledforest import storage

# ruff: noqa: F811
OUTAGE_SECONDS = 20  # longer than the store's client goes on trying by itself


def test_a_killed_worker_a_new_one_and_a_busy_store(hosts, bucket, marsh, marsh_reaches):
    storage.write_bytes(f"{bucket}/dtm.tif", marsh.read_bytes())
    at = hosts.address()
    scheduler, env = f"tcp://{at}:8786", hosts.keys()
    impatient = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}
    hosts.start(["dask", "scheduler", "--no-dashboard"], impatient, at)

    def worker(name):
        options = ["--no-nanny", "--no-dashboard", "--nthreads=1", f"--name={name}"]
        return hosts.start(["dask", "worker", scheduler, *options], env)

    def command(*more):
        job = [f"{bucket}/dtm.tif", "-o", f"{bucket}/network/", "--tile-size=128", *more]
        words = ["tiledforest", "extract", *job, f"--scheduler={scheduler}"]
        return hosts.start(words, env, stderr=subprocess.PIPE)

    def saved():
        return sum(each.method == "PUT" and ".arrays" in each.path for each in hosts.store.requests)

    doomed, _ = worker("doomed"), worker("lasting")
    with Client(scheduler, timeout=300, set_as_default=False) as client:
        client.wait_for_workers(2)
        unshared = command("--work-dir=/tmp/work")
        assert "does not see the files" in unshared.communicate()[1] and unshared.returncode == 2

        run = command(f"--work-dir={bucket}/work")
        wait_until(lambda: saved() >= 2, run)
        # No checkpoint can be saved now, so the run is surely still going when the worker dies.
        refused = []
        hosts.store.rule = lambda request: refused.append(request) or 503
        wait_until(lambda: refused and all(client.processing().values()), run)
        doomed.kill()
        worker("late")
        time.sleep(OUTAGE_SECONDS)
        wait_until(lambda: len(client.nthreads()) == 2, run)
        hosts.store.rule = lambda request: None
        errors = run.communicate()[1]
        assert run.returncode == 0, errors
        done = client.run(lambda dask_worker: (dask_worker.name, dask_worker.state.executed_count))
    assert {name for name, tasks in done.values() if tasks} == {"lasting", "late"}
    assert_same(tf.open_network(f"{bucket}/network/").reaches, marsh_reaches)
