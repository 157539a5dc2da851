import errno
import gc
import logging
import operator
import subprocess
import sys
from functools import partial

import chores
import psutil
import pytest
from commands import wait_until

from tiledforest import InputError, Settings
from tiledforest.cluster import clients, processes, running
from tiledforest.cluster.attempts import attempt
from tiledforest.errors import RunError

QUIET = Settings(quiet=True)
LARGE = 10**9  # cells


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(running, "RETRY_PAUSES", (0, 0))


@pytest.fixture(scope="module")
def run():
    with clients.local_run(2, 1, QUIET) as run:
        yield run


def tasks_held(run):
    return run.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


def test_results_come_in_order_and_the_scheduler_holds_one_backlog(run):
    results, most = [], 0
    for result in run("Negating", operator.neg, range(300)):
        results.append(result)
        most = max(most, tasks_held(run) if result % 10 == 0 else 0)
    assert results == [-number for number in range(300)]
    assert 0 < most <= 2 * running.LEAST_BACKLOG  # finished tasks are forgotten a moment later


def test_items_that_look_like_dask_tasks_arrive_unchanged(run):
    items = [(abs, -1), [("key", 0)], None]
    assert list(run("Echoing", lambda item: item, items)) == items
    assert list(run("Echoing", lambda item: item, [])) == []


def test_a_passing_fault_is_tried_again(run, tmp_path):
    assert list(run("Flaky", partial(chores.fail_once, tmp_path), range(5))) == [0, 1, 2, 3, 4]
    assert [chores.tries(tmp_path, item) for item in range(5)] == [1, 1, 1, 2, 1]


def test_a_task_that_keeps_failing_is_named_with_its_cause(run):
    with pytest.raises(RunError, match="Parsing: tile 7 failed 3 times: ValueError: invalid lit"):
        list(run("Parsing", int, ["1", "tile 7", "2"]))


def test_a_users_fault_is_reported_as_it_is_and_not_tried_again(run, tmp_path):
    with pytest.raises(InputError, match=r"^sheet\.tif is truncated$"):
        list(run("Reading", partial(chores.refuse, tmp_path), [0]))
    assert chores.tries(tmp_path, 0) == 1


def test_a_workers_full_disk_is_reported_as_one(run):
    with pytest.raises(OSError) as caught:
        list(run("Writing", chores.fill_the_disk, [0]))
    assert caught.value.errno == errno.ENOSPC


def test_an_interrupt_leaves_no_task_on_the_cluster(run):
    gc.collect()  # the tracebacks of earlier tests hold their tasks
    results = run("Negating", operator.neg, range(10_000))
    next(results)
    with pytest.raises(KeyboardInterrupt) as held:  # a notebook holds the traceback too
        results.throw(KeyboardInterrupt)
    wait_until(lambda: tasks_held(run) == 0)
    assert held.traceback


def test_each_stages_time_is_logged(run, caplog):
    with caplog.at_level(logging.INFO, "tiledforest"):
        list(run("Negating", operator.neg, [1]))
    (record,) = [record for record in caplog.records if record.name == "tiledforest"]
    assert record.stage == "Negating" and record.seconds > 0


def test_a_late_worker_of_another_version_refuses_its_task():
    failure = attempt("99.0", b"", b"")
    assert isinstance(failure, InputError) and "99.0" in str(failure)


def test_worker_processes_stay_on_loopback_are_replaced_and_end_with_the_run(tmp_path):
    me = psutil.Process()
    children_before, ports_before = set(me.children()), listening([me])
    with clients.local_run(2, LARGE, QUIET) as run:
        run.client.wait_for_workers(2)
        ports = listening([me, *(set(me.children()) - children_before)]) - ports_before
        assert [port.ip for port in ports] == ["127.0.0.1"] * 3  # Dask's own protocol, no HTTP

        assert list(run("Dying", partial(chores.die_once, tmp_path), range(20))) == [*range(20)]
        assert chores.tries(tmp_path, 10) == 2
        run.client.wait_for_workers(2)
    assert set(me.children()) <= children_before


def listening(owners):
    sockets = [each for owner in owners for each in owner.net_connections()]
    return {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}


def test_a_task_that_kills_every_worker_is_named(monkeypatch):
    monkeypatch.setattr(running, "RETRY_PAUSES", ())
    with clients.local_run(2, LARGE, QUIET) as run, pytest.raises(RunError, match=r"2 .* died"):
        list(run("Dying", chores.die_at_two, [2]))


def test_workers_that_cannot_start_end_the_run(monkeypatch):
    monkeypatch.setattr(processes.sys, "executable", "/bin/false")
    with clients.local_run(2, LARGE, QUIET) as run, pytest.raises(RunError, match="cannot start"):
        list(run("Negating", operator.neg, [1]))


LATE_MESSAGE = """
import logging
from distributed import SpecCluster
from tiledforest import Settings
from tiledforest.cluster import clients

log, close = logging.getLogger("distributed.batched"), SpecCluster.close

def close_and_log(cluster):
    close(cluster)
    log.info("while closing")

SpecCluster.close = close_and_log
first, second = (clients.local_run(1, 1, Settings(quiet=True)) for _ in range(2))
first.__enter__(), second.__enter__()  # as from two threads: the first to start ends first
first.__exit__(None, None, None), second.__exit__(None, None, None)
log.info("the user's own")
"""


def test_dask_is_silent_until_the_last_local_cluster_has_closed_and_no_longer():
    done = subprocess.run([sys.executable, "-c", LATE_MESSAGE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert [line.split(" - ")[-1] for line in done.stderr.splitlines()] == ["the user's own"]
