"""What a problem must offer to be solved by a tree of merges.

Each part of a region gives a summary of what crosses its seams. A block joins those of its parts,
solves what lies inside it, and gives a summary of the same form. Solutions come back the same way.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

Arrays = Mapping[str, np.ndarray]
# Which of some cells, given by the region's numbers, a block shares with other blocks.
IsShared = Callable[[np.ndarray], np.ndarray]


class Merged(Protocol):
    def summary(self) -> Arrays:
        """What cannot be solved without the other blocks."""

    def split(self, solution: Arrays | None) -> Sequence[Arrays]:
        """Each part's solution, from the block's. The block of the whole region has none."""


Merge = Callable[[Sequence[Arrays], IsShared], Merged]


def none_shared(cells: np.ndarray) -> np.ndarray:
    return np.zeros(len(cells), bool)


class Joined:
    """The summaries of a block's parts, end to end."""

    def __init__(self, parts: Sequence[Arrays]) -> None:
        self._parts = parts

    def __getitem__(self, name: str) -> np.ndarray:
        return np.concatenate([part[name] for part in self._parts])

    def sizes(self, name: str) -> np.ndarray:
        return np.array([len(part[name]) for part in self._parts])

    def renumbered(self, name: str, rows_of: str) -> np.ndarray:
        """An array that refers to the rows of another."""
        firsts = np.cumsum(self.sizes(rows_of)) - self.sizes(rows_of)
        return np.concatenate([p[name] + k for p, k in zip(self._parts, firsts, strict=True)])

    def split(self, values: np.ndarray, like: str) -> list[np.ndarray]:
        return np.split(values, np.cumsum(self.sizes(like))[:-1])
