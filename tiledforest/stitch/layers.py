"""Turn one tile's reaches into the rows of their layers, in metres and the source's CRS."""

import numpy as np
import shapely

from tiledforest.kernels import graphs
from tiledforest.models.forest.beds import beds_under
from tiledforest.models.scene import Evidence, Outlet, lengths_of, levels_of
from tiledforest.parameters import Parameters
from tiledforest.stitch.culverts import culverts_of
from tiledforest.stitch.footprints import footprints
from tiledforest.stitch.profiles import fit_bed
from tiledforest.stitch.review import Layer, ToSource, doubtful_culverts, doubtful_reaches

WHOLE_NETWORK_COLUMNS = (
    *("reach_id", "next_id", "to_node", "tree_id", "strahler", "shreve", "length"),
    *("upstream_length", "upstream_area", "outlet_distance"),
    *("partial_area", "main_id", "sequence"),
)
CONFIDENCE = -4.5, 0.3, 2.5, 2.2  # fitted to five complete maps, from 0.5 to 50 m
MOST_ABOVE = 8  # e-folds of evidence: a river is sure by then, but its course need not be
SPANNED = 3  # cells that an embankment needs, to show
OUTLET_TYPES = np.array([kind.name.lower() for kind in Outlet])
EVIDENCE = np.array([kind.name.lower() for kind in Evidence])


def confidence(
    energy_above: np.ndarray, support: np.ndarray, drained: np.ndarray, head: float
) -> np.ndarray:
    """The share of a reach that a complete map is expected to show, by a logistic regression.

    It grows with the evidence that the forest would lose without it and all above it, with that
    of its own ground, and with the share that a valley shows, whose `support` is smaller.
    """
    above = np.log1p(np.maximum(-energy_above, 0) / head).clip(max=MOST_ABOVE)
    terms = np.column_stack([np.ones_like(above), above, support.clip(0, 4), drained])
    return _logistic((terms * CONFIDENCE).sum(axis=1))  # BLAS's digits may differ between workers


def _logistic(log_odds: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * log_odds)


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

    def in_source(self, edges: np.ndarray, z: np.ndarray, to_source: ToSource) -> np.ndarray:
        x, y = (self.from_ends(edges[f"a{axis}"], edges[f"b{axis}"]) for axis in "xy")
        return np.column_stack([*to_source(x, y), z])

    def mean_of_edges(self, values: np.ndarray) -> np.ndarray:
        ends = np.append(self.starts, self.starts + 1)
        return np.bincount(ends, np.tile(values, 2)) / np.bincount(ends)


def _least_cover(depths: np.ndarray, cell: float, parameters: Parameters) -> np.ndarray:
    """The metres by which the ground must rise above a bed to be an embankment."""
    return np.maximum(
        parameters.cover * depths, parameters.bump * max(1, cell / parameters.landform)
    )


def _bed(
    reaches: np.ndarray, edges: np.ndarray, vertices: _Vertices, rise: np.ndarray, cell: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex's fitted height; and each edge's cover, or 0 if that is less than `rise`."""
    below = np.arange(len(vertices.line)) + 1
    below[vertices.last] = -1
    measured, lengths = vertices.from_ends(edges["za"], edges["zb"]), cell * lengths_of(edges)
    low, high = reaches["bottom"][vertices.line], reaches["top"][vertices.line]
    lowest = measured.copy()  # a confluence may lie under an embankment itself
    for end, fitted in ((vertices.first, high), (vertices.last, low)):
        lowest[end] = np.minimum(measured[end], fitted[end])
    beds = beds_under(below, lowest, lowest, vertices.from_ends(lengths, lengths))
    cover = edges["crest"] - np.maximum(beds[vertices.starts], beds[vertices.starts + 1])
    # The bed of a narrow channel is rough, so a hump counts only if it breaks the channel's banks.
    is_hump = cover > rise
    hump = np.cumsum(np.diff(is_hump, prepend=False) | np.isin(vertices.starts, vertices.first))
    is_broken = (edges["evidence"] != Evidence.BANKS) | (edges["link"] > 0)
    cover *= is_hump & (np.bincount(hump, is_broken) > 0)[hump]
    weights = 1.001 - (vertices.mean_of_edges(cover) > 0)
    sunk = measured - vertices.mean_of_edges(edges["sag"])
    z = fit_bed(graphs.tree_of(below), sunk, weights).clip(low, high)
    z[vertices.first], z[vertices.last] = reaches["top"], reaches["bottom"]
    return z, cover


def _areas(edges: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The parts of an edge that annealing has split have one area, which is spread along them."""
    is_known = (np.diff(edges["area"], append=-1) != 0) | (np.diff(reach, prepend=-1) != 0)
    is_known |= np.diff(reach, append=-1) != 0
    along = np.cumsum(lengths_of(edges))
    return np.interp(along, along[is_known], edges["area"][is_known])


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
    z, cover = _bed(reaches, edges, vertices, _least_cover(depth[reach], cell, parameters), cell)
    raised = cover > 0
    evidence = np.argmax([mean(edges["evidence"] == kind) for kind in Evidence], axis=0)
    drained = mean(edges["evidence"] == Evidence.DRAINAGE)
    places = vertices.from_ends(edges["ax"] + 1j * edges["ay"], edges["bx"] + 1j * edges["by"])
    xyz = vertices.in_source(edges, z, to_source)
    segments = xyz[vertices.starts[:, None] + (0, 1)]
    open_widths = np.where(
        raised, edges["width"].clip(max=1), edges["width"]
    )  # a culvert has no open water
    shapes = footprints(places, vertices.mean_of_edges(open_widths), vertices.line)

    is_outlet = reaches["has_outlet"]
    nodes = np.append(first, last[is_outlet])
    outlet_types = OUTLET_TYPES[reaches["outlet_type"][is_outlet]]
    layers = {
        "reaches": {name: reaches[name] for name in WHOLE_NETWORK_COLUMNS}
        | {
            "from_node": reaches["reach_id"],
            "width": cell * mean(edges["width"]),
            "depth": depth,
            "slope": (reaches["top"] - reaches["bottom"]) / reaches["length"],
            "sinuosity": reaches["length"] / (cell * abs(places[last] - places[first])),
            "confidence": confidence(
                reaches["energy_above"], mean(edges["support"]), drained, parameters.head
            ),
            "direction_confidence": _logistic(mean(edges["fall"]) / parameters.fall_error),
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
            "upstream_area": cell**2 * _areas(edges, reach),
            "given_id": edges["given_id"],
            "geometry": segments,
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
    cover *= SPANNED * cell < parameters.culvert  # on coarser cells, a hump is a narrow gorge
    culverts = culverts_of(edges, segments, reaches["reach_id"][reach], cover, cell)
    ends_inland = is_outlet & (reaches["outlet_type"] == Outlet.INLAND)
    review = concatenate_layers(
        [doubtful_culverts(culverts), *doubtful_reaches(layers["reaches"], ends_inland)]
    )
    del culverts["area"]
    return layers | {"culverts": culverts, "review": review}


def loop_layers(
    loops: list[tuple[np.ndarray, np.ndarray]],
    cell: float,
    to_source: ToSource,
    parameters: Parameters,
) -> dict[str, Layer]:
    """From each loop's edges and the reaches at its ends. Its bed runs evenly between those."""
    edges, ids = np.concatenate([each for each, _ in loops]), np.array([each for _, each in loops])
    loop = np.repeat(np.arange(len(loops)), [len(each) for each, _ in loops])
    vertices, lengths = _Vertices(loop), lengths_of(edges)
    along = vertices.from_ends(np.cumsum(lengths) - lengths, np.cumsum(lengths)) + vertices.line
    ends, z = (
        np.sort(np.append(vertices.first, vertices.last)),
        vertices.from_ends(edges["za"], edges["zb"]),
    )
    xyz = vertices.in_source(edges, np.interp(along, along[ends], z[ends]), to_source)
    segments = xyz[vertices.starts[:, None] + (0, 1)]
    cover = edges["crest"] - segments[:, :, 2].mean(axis=1)
    cover *= cover > _least_cover(edges["depth"], cell, parameters)
    cover *= SPANNED * cell < parameters.culvert
    culverts = culverts_of(edges, segments, np.zeros(len(edges), int), cover, cell)
    del culverts["area"]
    return {
        "loops": {
            "width": cell * np.bincount(loop, edges["width"]) / np.bincount(loop),
            "from_reach": ids[:, 0],
            "to_reach": ids[:, 1],
            "geometry": shapely.linestrings(xyz, indices=vertices.line),
        },
        "culverts": culverts,
    }


def concatenate_layers(layers: list[Layer]) -> Layer:
    return {name: np.concatenate([layer[name] for layer in layers]) for name in layers[0]}
