"""Turn one tile's reaches into the rows of their layers, in metres and the source's CRS."""

from collections.abc import Callable

import numpy as np
import shapely

from tiledforest.kernels import graphs
from tiledforest.models.scene import Evidence, Outlet, lengths_of, levels_of
from tiledforest.parameters import Parameters
from tiledforest.stitch.footprints import footprints
from tiledforest.stitch.profiles import falling

ToSource = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

WHOLE_NETWORK_COLUMNS = (
    *("reach_id", "next_id", "to_node", "tree_id", "strahler", "shreve", "length"),
    *("upstream_length", "upstream_area", "outlet_distance"),
    *("partial_area", "main_id", "sequence"),
)
OUTLET_TYPES = np.array([kind.name.lower() for kind in Outlet])
EVIDENCE = np.array([kind.name.lower() for kind in Evidence])


def confidence(energy_above: np.ndarray, support: np.ndarray, head: float) -> np.ndarray:
    """That a reach exists, and that it lies where it is drawn.

    The first grows with the evidence that the forest would lose without it and all above it,
    against the cost of a channel's two ends. The second grows with that of its own ground. With
    none, as for a river on a wide floor, the odds are even.
    """
    evidence = np.maximum(-energy_above, 0)
    return evidence / (evidence + 2 * head) * 0.5 * (1 + np.tanh(support))


class _Vertices:
    """Each reach has one vertex more than it has edges. `starts` is where each edge starts."""

    def __init__(self, reach: np.ndarray) -> None:
        self.starts = np.arange(len(reach)) + reach
        self.line = self.from_ends(reach, reach)
        self.first = np.flatnonzero(np.diff(self.line, prepend=-1))
        self.last = np.append(self.first[1:], len(self.line)) - 1

    def from_ends(self, at_start: np.ndarray, at_end: np.ndarray) -> np.ndarray:
        values = np.empty(self.starts[-1] + 2, at_start.dtype)
        values[self.starts + 1], values[self.starts] = at_end, at_start
        return values

    def mean_of_edges(self, values: np.ndarray) -> np.ndarray:
        ends = np.append(self.starts, self.starts + 1)
        return np.bincount(ends, np.tile(values, 2)) / np.bincount(ends)


def _bed(
    reaches: np.ndarray, edges: np.ndarray, vertices: _Vertices, rise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex's fitted height, and which edges stand more than `rise` above the fit."""
    below = np.arange(len(vertices.line)) + 1
    below[vertices.last] = -1
    chains, measured = graphs.following(below), vertices.from_ends(edges["za"], edges["zb"])
    low, high = reaches["bottom"][vertices.line], reaches["top"][vertices.line]
    is_hump = edges["crest"] - np.minimum(edges["za"], edges["zb"]) > rise
    is_unseen = ~np.isin(edges["evidence"], (Evidence.BANKS, Evidence.WATER))
    raised = is_hump & is_unseen
    for _ in range(2):
        weights = 1.001 - (vertices.mean_of_edges(raised) > 0)
        z = falling(chains, measured, weights).clip(low, high)
        z[vertices.first], z[vertices.last] = reaches["top"], reaches["bottom"]
        raised = edges["crest"] - z[vertices.starts] > rise
    # A clear channel that runs uphill, as one end of a cut loop must, is not bridged.
    return z, raised & (is_hump | is_unseen)


def layers_of(
    reaches: np.ndarray,
    edges: np.ndarray,
    reach: np.ndarray,
    cell: float,
    to_source: ToSource,
    parameters: Parameters,
) -> dict[str, dict[str, np.ndarray]]:
    """`edges` run down each reach in turn, and `reach` is the row in `reaches` of each."""
    vertices, lengths = _Vertices(reach), lengths_of(edges)
    first, last = vertices.first, vertices.last

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(reach, values * lengths) / np.bincount(reach, lengths)

    depth = mean(edges["depth"])
    rise = np.maximum(depth[reach], parameters.bump * max(1, cell / parameters.landform))
    z, raised = _bed(reaches, edges, vertices, rise)
    evidence = np.argmax([mean(edges["evidence"] == kind) for kind in Evidence], axis=0)
    places = vertices.from_ends(edges["ax"] + 1j * edges["ay"], edges["bx"] + 1j * edges["by"])
    xyz = np.column_stack([*to_source(places.real, places.imag), z])
    open_widths = np.where(
        raised, edges["width"].clip(max=1), edges["width"]
    )  # a culvert has no open water
    shapes = footprints(places, vertices.mean_of_edges(open_widths), vertices.line)

    is_outlet = reaches["has_outlet"]
    nodes = np.append(first, last[is_outlet])
    outlet_types = OUTLET_TYPES[reaches["outlet_type"][is_outlet]]
    return {
        "reaches": {name: reaches[name] for name in WHOLE_NETWORK_COLUMNS}
        | {
            "from_node": reaches["reach_id"],
            "width": cell * mean(edges["width"]),
            "depth": depth,
            "slope": (reaches["top"] - reaches["bottom"]) / reaches["length"],
            "sinuosity": reaches["length"] / (cell * abs(places[last] - places[first])),
            "confidence": confidence(
                reaches["energy_above"], mean(edges["support"]), parameters.head
            ),
            "evidence": EVIDENCE[evidence],
            "geometry": shapely.linestrings(xyz, indices=vertices.line),
        },
        "edges": {
            "reach_id": reaches["reach_id"][reach],
            "width": cell * edges["width"],
            "depth": edges["depth"],
            "level": levels_of(edges["width"]),
            "bridged": raised | edges["in_hole"],
            "evidence": EVIDENCE[edges["evidence"]],
            "upstream_area": cell**2 * edges["area"],
            "given_id": edges["given_id"],
            "geometry": shapely.linestrings(xyz[vertices.starts[:, None] + (0, 1)]),
        },
        "nodes": {
            "node_id": np.append(reaches["reach_id"], reaches["to_node"][is_outlet]),
            "kind": np.append(
                np.where(reaches["shreve"] == 1, "head", "confluence"),
                np.full(is_outlet.sum(), "outlet"),
            ),
            "outlet_type": np.append(np.full(len(first), ""), outlet_types),
            "tree_id": reaches["tree_id"][vertices.line[nodes]],
            "z": vertices.from_ends(edges["za"], edges["zb"])[nodes],
            "geometry": shapely.points(xyz[nodes]),
        },
        "channels": {
            "reach_id": reaches["reach_id"],
            "geometry": shapely.transform(shapes, to_source, interleaved=False),
        },
    }


def loops_layer(loops: np.ndarray, cell: float, to_source: ToSource) -> dict[str, np.ndarray]:
    """From `pieces.LOOP`s whose ends are numbered by reach."""
    ends = [
        np.column_stack([*to_source(loops[f"{end}x"], loops[f"{end}y"]), loops[f"z{end}"]])
        for end in "ab"
    ]
    return {
        "width": cell * loops["width"],
        "from_reach": loops["a"],
        "to_reach": loops["b"],
        "geometry": shapely.linestrings(np.stack(ends, axis=1)),
    }
