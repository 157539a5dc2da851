"""Whether a new link would close a cycle. Only the moves of `growth` propose such links."""

from tiledforest.kernels.jit import kernel
from tiledforest.models.forest.state import Forest, far_end, is_removed


@kernel
def are_connected(forest: Forest, one: int, other: int) -> bool:
    """Whether a path would join two nodes after the change.

    Walks out from both in step, so it ends as soon as they meet or the smaller tree runs out.
    """
    nodes, change = forest.nodes, forest.change[0]
    forest.tally[0].visits += 2
    mark, other_mark = forest.tally[0].visits, forest.tally[0].visits + 1
    nodes[one].visit, nodes[other].visit = mark, other_mark
    last, other_last = one, other
    while True:
        for k in range(nodes[one].degree):
            edge = forest.edges[nodes[one].edges[k]]
            beyond = far_end(edge, one)
            if is_removed(change, edge) or nodes[beyond].visit == mark:
                continue
            if nodes[beyond].visit == other_mark:
                return True
            nodes[beyond].visit = mark
            nodes[last].queued = beyond
            last = beyond
        if one == last:
            return False
        one, other = other, nodes[one].queued
        last, other_last = other_last, last
        mark, other_mark = other_mark, mark
