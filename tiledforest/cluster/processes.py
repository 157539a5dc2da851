"""Child processes that end with their parent, and local workers that are replaced when they die.

They start as plain programs, not through `multiprocessing`, so the user's script is not imported
again and needs no `__main__` guard.
"""

import contextlib
import ctypes
import gc
import os
import subprocess
import sys
import threading
import time

# One core for each worker: the libraries' own thread pools would only compete.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
FAILED_STARTS = 3
START_SECONDS = 30  # a process that exits with an error sooner than this never got going


class WorkerProcesses:
    """The processes start at once, and import their libraries while the scheduler is set up."""

    def __init__(self, count: int) -> None:
        self._lock = threading.Lock()
        self._closed = False
        self._processes = [start("cluster.worker") for _ in range(count)]
        self._given_up = 0

    def connect(self, order: str) -> None:
        """Tell each process, and each that replaces one, where the scheduler is."""
        for slot in range(len(self._processes)):
            threading.Thread(target=self._keep_alive, args=(slot, order), daemon=True).start()

    @property
    def all_failed(self) -> bool:
        return self._given_up == len(self._processes)

    def close(self) -> None:
        """Kill the workers: whatever they write appears whole or not at all."""
        with self._lock:
            self._closed = True
            for process in self._processes:
                process.kill()
            for process in self._processes:
                _reap(process)

    def _keep_alive(self, slot: int, order: str) -> None:
        failures = 0
        while True:
            process, started = self._processes[slot], time.monotonic()
            tell(process, order)
            failed = _reap(process) > 0 and time.monotonic() - started < START_SECONDS
            failures = failures + 1 if failed else 0
            with self._lock:
                if self._closed or failures == FAILED_STARTS:
                    self._given_up += 1
                    return
                self._processes[slot] = start("cluster.worker")


def tune_memory() -> None:
    """For a process of our own, never the user's."""
    gc.set_threshold(100_000)  # tasks make arrays, not cycles; the libraries load sooner
    # A tile's arrays take the last one's memory, and need no fresh pages: a third less system time.
    if sys.platform == "linux" and (option := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3
        for name, mib in ((trim_threshold, 256), (top_pad, 64), (mmap_threshold, 32)):
            option(name, mib << 20)


def start(module: str) -> subprocess.Popen[bytes]:
    """Run a module of this package, which then waits to `hear` one line."""
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"tiledforest.{module}"],
        stdin=subprocess.PIPE,
        bufsize=0,
        env=ONE_THREAD | dict(os.environ) | {"PYTHONPATH": search_path},
        start_new_session=True,  # Ctrl-C goes to the parent alone, which then ends its workers
    )


def tell(process: subprocess.Popen[bytes], line: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # it is dead already
        assert process.stdin
        data = f"{line}\n".encode()
        while data:  # an unbuffered pipe may take only a part
            data = data[process.stdin.write(data) :]


def hear() -> str:
    """In a child: the parent's line. From here on, the child ends when the parent does."""
    line = sys.stdin.readline().strip()
    if not line:
        sys.exit()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    return line


def _exit_with_parent() -> None:
    # The pipe closes however the parent ends, `kill -9` included.
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


def _reap(process: subprocess.Popen[bytes]) -> int:
    status = process.wait()
    assert process.stdin
    process.stdin.close()
    return status
