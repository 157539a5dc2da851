"""A stage's tasks on a Dask client, a bounded number at a time."""

import contextlib
import errno
import functools
import itertools
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker

from tiledforest.cluster import progress
from tiledforest.cluster.attempts import Failure, attempt
from tiledforest.cluster.release import RELEASE
from tiledforest.errors import InputError, RunError
from tiledforest.tasks import Item, Result

# Results come back in order, so the backlog must keep the workers busy behind one slow task.
# It is also what makes an adaptive cluster grow.
BACKLOG_PER_THREAD, LEAST_BACKLOG = 16, 64
RETRY_PAUSES = (0.5, 3.0)  # seconds before the second and the third try
POLL_SECONDS = 0.5


@dataclass(frozen=True)
class ClusterRun:
    """A `tasks.Run` on a Dask client."""

    client: Client
    quiet: bool = False
    check_health: Callable[[], None] = lambda: None  # raises if waiting longer is of no use
    is_local: bool = False  # whether every worker is on this machine

    def __call__(
        self, label: str, task: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        if not len(items):
            return
        stage = _Stage(self, label, cloudpickle.dumps(task))
        with progress.timed(label), progress.shown(label, len(items), self.quiet) as advance:
            yield from stage.results(iter(items), advance)

    def wait_for(self, future: Future, tick: Callable[[], None] = lambda: None) -> None:
        """Wait in short steps, so that an interrupt or a dead cluster is noticed."""
        while not future.done():
            with contextlib.suppress(TimeoutError, CancelledError):
                future.exception(timeout=POLL_SECONDS)
            self.check_health()
            tick()


class _Stage:
    def __init__(self, run: ClusterRun, label: str, task: bytes) -> None:
        self._run, self._client, self._label = run, run.client, label
        self._attempt = functools.partial(attempt, RELEASE, task)
        name = f"{label.lower().replace(' ', '_')}-{uuid.uuid4().hex}"
        self._keys = ((name, number) for number in itertools.count())
        self._waiting: deque[tuple[Any, Future]] = deque()

    def results(self, items: Iterator[Any], advance: progress.Advance) -> Iterator[Any]:
        backlog = LEAST_BACKLOG
        try:
            while True:
                if len(self._waiting) <= backlog // 2:
                    backlog = self._top_up(items) or backlog
                if not self._waiting:
                    return
                self._run.wait_for(self._waiting[0][1], lambda: advance(0))
                finished = self._take_finished()
                advance(len(finished))
                yield from finished
        finally:  # after an interrupt or a failure, a user's cluster must not go on working
            if self._waiting and self._client.status == "running":
                self._client.cancel([future for _, future in self._waiting])

    def _top_up(self, items: Iterator[Any]) -> int | None:
        """Fill the backlog and return its size, or None when there are no more items."""
        batch = list(itertools.islice(items, 1))
        if not batch:
            return None
        threads = sum(self._client.nthreads().values())
        backlog = max(LEAST_BACKLOG, BACKLOG_PER_THREAD * threads)
        batch += itertools.islice(items, max(0, backlog - len(self._waiting) - 1))
        self._waiting.extend(zip(batch, self._submit(batch), strict=True))
        return backlog

    def _submit(self, items: list[Any], priority: int = 0) -> list[Future]:
        keys = list(itertools.islice(self._keys, len(items)))
        pickled = [cloudpickle.dumps(item) for item in items]
        return self._client.map(
            self._attempt,
            pickled,
            key=keys,  # type: ignore[arg-type]
            priority=priority,
            fifo_timeout="0ms",
        )

    def _take_finished(self) -> list[Any]:
        """The results at the head of the backlog, fetched in one request."""
        head = list(itertools.takewhile(lambda entry: entry[1].done(), self._waiting))
        outcomes = self._outcomes([future for _, future in head])
        results = []
        for (item, _), outcome in zip(head, outcomes, strict=True):
            results.append(self._retried(item, outcome))
            self._waiting.popleft()
        return results

    def _outcomes(self, futures: list[Future]) -> list[Any]:
        try:
            return list(self._client.gather(futures))
        except CancelledError as error:
            raise RunError(
                "the scheduler was lost or the tasks were cancelled; run the same command to go on"
            ) from error
        except Exception as error:
            if len(futures) > 1:
                return [self._outcomes([future])[0] for future in futures]
            if isinstance(error, KilledWorker):
                return [Failure("its worker died, perhaps for lack of memory")]
            return [Failure(f"{type(error).__name__}: {error}")]

    def _retried(self, item: Any, outcome: Any) -> Any:
        pauses = list(RETRY_PAUSES)
        while isinstance(outcome, Failure):
            if outcome.disk_is_full:
                raise OSError(errno.ENOSPC, f"a worker's disk is full ({outcome.cause})")
            if not pauses:
                tries = len(RETRY_PAUSES) + 1
                error = RunError(f"{self._label}: {item} failed {tries} times: {outcome.cause}")
                error.add_note(outcome.trace)
                raise error
            time.sleep(pauses.pop(0))
            (future,) = self._submit([item], priority=1)
            self._run.wait_for(future)
            (outcome,) = self._outcomes([future])
        if isinstance(outcome, InputError):
            raise outcome
        return outcome
