"""Arrays kept on disk for the length of a run."""

import threading
from collections import defaultdict
from collections.abc import Hashable
from typing import IO

import numpy as np


class Scratch:
    """They share one file. A `TemporaryFile` has no name, so even a killed run leaves nothing."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._lock = file, threading.Lock()
        self._parts: dict[Hashable, list[tuple[int, int, np.dtype]]] = defaultdict(list)

    def append(self, key: Hashable, values: np.ndarray) -> None:
        with self._lock:
            self._parts[key].append((self._file.seek(0, 2), values.nbytes, values.dtype))
            self._file.write(values.tobytes())

    def __setitem__(self, key: Hashable, values: np.ndarray) -> None:
        self._parts.pop(key, None)
        self.append(key, values)

    def __getitem__(self, key: Hashable) -> np.ndarray:
        """A flat copy of all that the key holds."""
        parts = []
        with self._lock:
            for start, size, dtype in self._parts[key]:
                self._file.seek(start)
                parts.append(np.frombuffer(self._file.read(size), dtype))
        return np.concatenate(parts)
