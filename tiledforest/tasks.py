"""How a stage asks for work to be done, without knowing where it runs."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Run(Protocol):
    def __call__(
        self, label: str, task: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        """Yield `task(item)` for each item, in the items' order.

        A task may run twice or in another process, so it must be idempotent and picklable.
        `label` names the stage on the progress bar; `str(item)` names a task that fails.
        """


def run_here(label: str, task: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Run the tasks one by one in this thread."""
    return map(task, items)
