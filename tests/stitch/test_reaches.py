"""Orders, sums and pruning across seams, on forests small enough to work out by hand."""

import numpy as np
import pytest

from tiledforest.kernels.merges import none_shared
from tiledforest.kernels.records import records
from tiledforest.models.forest.pruning import drop_unneeded
from tiledforest.models.scene import NODE
from tiledforest.stitch.pieces import pieces_of
from tiledforest.stitch.reaches import edges_along
from tiledforest.stitch.stitching import Stitched

CELL = 2.0


def merged(summaries, tiles, below, pairs):
    """Each tile's solution, from one block of all tiles, or by merging blocks in pairs."""

    def block(numbers):
        """A block's summary, and what turns its solution into those of its tiles."""
        if len(numbers) == 1:
            return summaries[numbers[0]], lambda solution: [solution]
        parts = [block(part) for part in np.array_split(numbers, 2 if pairs else len(numbers))]
        inside = np.isin(tiles, numbers)
        shared = below[(below >= 0) & (inside != inside[below])]
        here = Stitched([part[0] for part in parts], lambda ids: np.isin(ids, shared), CELL, True)

        def split(solution):
            each = zip(parts, here.split(solution), strict=True)
            return [tile for (_, onward), part in each for tile in onward(part)]

        return here.summary(), split

    summary, split = block(list(summaries))
    return split(Stitched([summary], none_shared, CELL, True).split(None)[0])


def stitched(places, below, tiles, energy=-100.0, head=5.0, outlet=10.0, pairs=False):
    """The reaches and their edges, with each node's link given to the tile of that number."""
    every, below, summaries, edges = records(len(below), NODE), np.array(below), {}, {}
    every["x"], every["y"] = np.transpose(places)
    every["z"], every["cell"], every["below"] = every["y"], np.arange(len(below)), below
    every["energy"], every["head"], every["outlet"] = energy, head, outlet * (below >= 0)
    every["area"], every["last_cell"] = 1 + every["x"] ** 2, every["cell"]
    for node in range(len(below) - 1, 0, -1):
        every["area"][below[node]] += every["area"][node]
    for tile in np.unique(tiles).tolist():
        is_own = tiles == tile
        is_exit = np.isin(every["cell"], below[is_own]) & ~is_own
        nodes = every.copy()
        nodes["is_entry"], nodes["is_exit"] = (
            is_own & np.isin(every["cell"], below[~is_own]),
            is_exit,
        )
        nodes["below"] = np.where(
            is_exit | (below < 0), -1, (np.cumsum(is_own | is_exit) - 1)[below]
        )
        own = drop_unneeded(nodes[is_own | is_exit])
        summaries[tile], lines = pieces_of(*own, tile)
        edges[tile] = lines["edges"]
    solutions = merged(summaries, tiles, below, pairs)
    reaches, runs = (np.concatenate([s[name] for s in solutions]) for name in ("reaches", "runs"))
    return reaches, edges_along(runs, edges)


@pytest.mark.parametrize(("tiles", "pairs"), [(1, False), (3, False), (5, True)])
def test_orders_and_sums_of_a_known_tree(tiles, pairs):
    links = [
        *[((0, 0), -1), ((0, 5), 0), ((0, 10), 1), ((0, 20), 2)],
        ((7, 10), 2),  # a first order leaves the third as it is
        *[((-3, 24), 3), ((-3, 30), 5), ((-9, 32), 5)],
        *[((3, 24), 3), ((3, 30), 8), ((9, 32), 8)],
        ((11, 24), 8),  # three that meet make a second order, as two do
    ]
    reaches, along = stitched(*zip(*links, strict=True), np.arange(len(links)) % tiles, pairs=pairs)
    columns = ["strahler", "shreve", "sequence", "length", "upstream_length", "outlet_distance"]
    found = np.column_stack([reaches[name] for name in columns]) / (1, 1, 1, CELL, CELL, CELL)
    assert sorted(map(tuple, found.round(6))) == [
        (1, 1, 2, 7, 7, 10),
        (1, 1, 4, 6, 6, 25),
        (1, 1, 4, 6, 6, 25),
        (1, 1, 4, 8, 8, 25),
        (1, 1, 4, 10, 10, 25),
        (1, 1, 4, 10, 10, 25),
        (2, 2, 3, 5, 21, 20),
        (2, 3, 3, 5, 29, 20),
        (3, 5, 2, 10, 60, 10),
        (3, 6, 1, 10, 77, 0),
    ]
    assert len(along) == len(links) - 1 and (along["za"] >= along["zb"]).all()
    mouth = reaches["reach_id"][reaches["next_id"] == 0]
    main_stem = reaches[reaches["main_id"] == mouth]  # areas grow with x
    assert sorted(main_stem["upstream_length"] / CELL) == [8, 29, 60, 77]


@pytest.mark.parametrize("seed", range(20))
def test_seams_do_not_change_what_is_kept(seed):
    rng, upper = np.random.default_rng(seed), np.arange(1, 60)
    below = np.append(-1, rng.integers((upper - 3).clip(0), upper))
    case = rng.uniform(0, 100, (60, 2)), below
    energy = rng.normal(-1, 6, 60)
    whole, tiled = (
        stitched(*case, tiles, energy)[1] for tiles in (below * 0, rng.integers(0, 3, 60))
    )
    assert 0 < len(whole) < 59
    assert sorted(whole["ax"]) == sorted(tiled["ax"])


@pytest.mark.parametrize("seed", range(40))
def test_a_tree_of_merges_gives_what_one_table_gives(seed):
    rng, upper = np.random.default_rng(seed), np.arange(1, 400)
    below, tiles = np.append(-1, rng.integers((upper - 30).clip(0), upper)), np.zeros(400, int)
    for node in upper:
        tiles[node] = rng.integers(8) if rng.random() < 0.06 else tiles[below[node]]
    places = np.column_stack([rng.uniform(0, 100, 400), np.arange(400)])
    case = places, below, tiles, rng.normal(-1.5, 6, 400)
    (one, one_edges), (many, many_edges) = (stitched(*case, pairs=each) for each in (False, True))
    assert sorted(one_edges["ax"]) == sorted(many_edges["ax"])

    def described(reaches):
        """With each id replaced by a cell, as the two may number their reaches otherwise."""
        assert reaches["reach_id"].tolist() == list(range(1, len(reaches) + 1))
        outlets = np.sort(reaches["to_node"][reaches["has_outlet"]]) - len(reaches)
        assert outlets.tolist() == np.unique(reaches["tree_id"]).tolist()
        assert outlets.tolist() == list(range(1, len(outlets) + 1))
        cell, found = np.append(-1, reaches["last_cell"]), reaches.copy()
        for name in ("reach_id", "next_id", "main_id"):
            found[name] = cell[reaches[name]]
        found["tree_id"] = [min(cell[1:][reaches["tree_id"] == k]) for k in reaches["tree_id"]]
        found["to_node"], found["has_outlet"] = 0, False
        return np.array(np.sort(found, order="last_cell").tolist())

    np.testing.assert_allclose(described(many), described(one), atol=1e-4)
