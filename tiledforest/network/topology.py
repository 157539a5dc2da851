"""Which reach flows into which. It is held for a whole network, without any geometry."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledforest.errors import InputError
from tiledforest.formats.readers import Reader
from tiledforest.formats.schema import find_rows
from tiledforest.kernels import graphs


@dataclass(frozen=True)
class Topology:
    """Arrays have a row for each reach, in the stored order."""

    ids: np.ndarray
    flow: graphs.Rooted
    by_id: np.ndarray  # the rows, sorted by their ids

    @classmethod
    def of(cls, reader: Reader) -> "Topology":
        table = reader.attributes(["reach_id", "next_id"])
        ids, next_ids = (column.fill_null(0).to_numpy() for column in table.columns)
        by_id = np.argsort(ids, kind="stable")
        flow = graphs.tree_of(find_rows(ids, by_id, next_ids))
        is_cut = "window" in reader.stored.metadata or next_ids[flow.below < 0].any()
        if is_cut or len(flow.order) < len(ids) or not np.diff(ids[by_id]).all():
            raise InputError(
                f"{reader.url} was cut to a bbox or edited, so its reaches cannot be followed; "
                "use the whole network"
            )
        return cls(ids, flow, by_id)

    def rows_of(self, reach_ids: np.ndarray) -> np.ndarray:
        return find_rows(self.ids, self.by_id, reach_ids)

    def only(self, reach_id: Any) -> np.ndarray:
        """True for that one reach."""
        try:
            is_whole = isinstance(reach_id, float | np.floating) and reach_id % 1 == 0
            number = int(reach_id) if is_whole else operator.index(reach_id)
        except TypeError:
            raise InputError(f"reach_id is {reach_id!r:.60}; give one whole number") from None
        if not (chosen := self.ids == number).any():
            ids = f"they run from 1 to {len(self.ids):,}" if len(self.ids) else "it is empty"
            raise InputError(f"the network has no reach_id {number}; {ids}")
        return chosen

    def upstream(self, chosen: np.ndarray) -> np.ndarray:
        """True for the chosen reaches and all above them."""
        return graphs.downstream_sums(self.flow, chosen) > 0

    def downstream(self, chosen: np.ndarray) -> np.ndarray:
        return graphs.upstream_sums(self.flow, chosen) > 0


def topology_columns(
    below: np.ndarray, outlet: np.ndarray, length: np.ndarray, area: np.ndarray
) -> dict[str, np.ndarray]:
    """Every column that follows from the connections, for reaches numbered in this order.

    `outlet` tells apart the nodes at the lower ends, since several reaches may share one.
    """
    count, flow, is_last = len(below), graphs.tree_of(below), below < 0
    tree = np.zeros(count, np.int64)
    tree[is_last] = 1 + np.unique(outlet[is_last], return_inverse=True)[1]
    tree = graphs.downstream_sums(flow, tree)
    upstream_length = graphs.upstream_sums(flow, length)
    return {
        "reach_id": np.arange(1, count + 1),
        "next_id": below + 1,
        # A reach's upper node has the reach's id, and the outlets come after all of those.
        "from_node": np.arange(1, count + 1),
        "to_node": np.where(is_last, count + tree, below + 1),
        "tree_id": tree,
        "strahler": graphs.strahler(flow),
        "shreve": graphs.upstream_sums(flow, graphs.inflow_counts(below) == 0),
        "length": length,
        "upstream_length": upstream_length,
        "outlet_distance": np.where(is_last, 0, graphs.downstream_sums(flow, length)[below]),
        "main_id": 1 + graphs.main_stems(below, upstream_length, area),
        "sequence": graphs.downstream_sums(flow, np.ones(count)),
    }
