"""How many proposals the forest's sampler makes in a second of one core's time.

    python benchmarks/proposals.py [--kind tidal] [--size 320] [--repeats 1 3 10] [--moves]

A synthetic terrain is mirrored into ever larger ones, so that their forests differ only in size.
Each is extracted as one tile with default settings, and the annealing that this asks for is run
again against the clock: the same forest, energy, mixture of moves and temperatures.
"""

import argparse
import contextlib
import copy
import statistics
import tempfile
import time
from typing import NamedTuple
from unittest import mock

import numpy as np

from tiledforest.models.forest import annealing as annealing_stage
from tiledforest.models.forest.model import Model
from tiledforest.models.forest.moves import INVERSES, PAIRS, Move
from tiledforest.models.forest.sampler import anneal_at, mixture
from tiledforest.models.forest.state import Forest
from tiledforest.options.settings import Settings
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.stages import find_network
from tiledforest.pipeline.stages.ingest import ingest
from tiledforest.sources.description import describe
from tiledforest.synthetic import KINDS, draw
from tiledforest.tasks import run_here

PROPOSALS = 1_000_000  # at least, in each timing
ROUNDS = 3


class Annealing(NamedTuple):
    forest: Forest
    model: Model
    table: np.ndarray
    temperatures: np.ndarray
    proposals: float
    sites: np.ndarray


class Reached(Exception):
    """The extraction has come to its annealing, and need not go on."""


def annealing_of(kind: str, size: int, repeat: int) -> Annealing:
    settings = Settings(tile_size=size * repeat)
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(annealing_stage, "anneal_at", side_effect=Reached) as call,
        contextlib.suppress(Reached),
    ):
        draw(kind, size=size).save(folder, repeat)
        pyramid = ingest(describe(f"{folder}/dtm.tif", settings), f"{folder}/dtm.zarr", run_here)
        find_network(Job(pyramid, settings, f"{folder}/work", f"{folder}/parts"), run_here)
    return Annealing(*call.call_args.args[: len(Annealing._fields)])


def rate(annealing: Annealing) -> float:
    """Proposals a second. The thread's own clock leaves out the time that others take."""
    made, seconds = 0, 0.0
    while made < PROPOSALS:
        fresh = annealing._replace(forest=copy.deepcopy(annealing.forest))
        start = time.thread_time()
        anneal_at(*fresh)
        seconds += time.thread_time() - start
        made += int(annealing.proposals) * len(annealing.sites)
    return made / seconds


def print_moves(annealing: Annealing) -> None:
    for move in (move for move in Move if move not in PAIRS.values()):
        pair = dict.fromkeys((move, INVERSES.get(move, move)), 1.0)
        cost = 1e9 / rate(annealing._replace(table=mixture(pair)))
        print(f"{' and '.join(each.name.lower() for each in pair):>26} {cost:5.0f} ns")


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("--kind", default="tidal", choices=sorted(KINDS.keys() - {"blank"}))
    parser.add_argument("--size", type=int, default=320, help="cells a side, before mirroring")
    parser.add_argument("--repeats", type=int, nargs="+", default=[1, 3, 10])
    parser.add_argument("--moves", action="store_true", help="also time each pair of moves alone")
    options = parser.parse_args()

    annealings = [annealing_of(options.kind, options.size, repeat) for repeat in options.repeats]
    rate(annealings[0])  # compiles the chain, or loads it
    # The sizes take turns, so that a change in the machine's speed falls on all alike.
    rounds = [[rate(annealing) for annealing in annealings] for _ in range(ROUNDS)]
    rates = [statistics.median(column) for column in zip(*rounds, strict=True)]
    print(f"{'cells a side':>12} {'edges':>8} {'million a second':>17} {'of the first':>13}")
    for repeat, annealing, found in zip(options.repeats, annealings, rates, strict=True):
        side, edges = options.size * repeat, annealing.forest.tally["edges"][0]
        print(f"{side:12} {edges:8} {found / 1e6:17.2f} {found / rates[0]:13.0%}")
    if options.moves:
        print_moves(annealings[0])


if __name__ == "__main__":
    main()
