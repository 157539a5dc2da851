"""What each layer and column means, for the manual's reference and for maps."""

LAYERS = {
    "reaches": "A line from a head or confluence to the next confluence or outlet. Z is a fit to "
    "the bed that never rises downstream.",
    "edges": "A straight segment of a reach.",
    "nodes": "A head, confluence or outlet. Several reaches may end at one outlet.",
    "channels": "A reach's footprint. It narrows to one cell under a bridge or an embankment.",
    "waterbodies": "A lake, a wide river or the sea.",
    "loops": "A channel that closes a cycle, as in a braid or a grid of ditches. It runs from a "
    "vertex of one reach to a vertex of another, and has no direction.",
    "culverts": "A passage under an embankment or a bridge, on a reach or a loop.",
    "review": "A place that a person should check. The largest `area` comes first.",
    "catchments": "The ground that drains directly to a reach. Written with `--catchments`.",
}

# Each column's unit and meaning. A layer's name comes first where the meaning is its own.
_COLUMNS = {
    "reach_id": ("", "The reach's number, from 1 without gaps"),
    "next_id": ("", "The reach below; null at an outlet"),
    "from_node": ("", "The `node_id` of the upper end"),
    "to_node": ("", "The `node_id` of the lower end"),
    "tree_id": ("", "Shared by all that drains to one outlet"),
    "strahler": ("", "Strahler's stream order"),
    "shreve": ("", "The number of heads above"),
    "length": ("m", "Along the line"),
    "width": ("m", "From bank to bank; a measurement only if `evidence` is `banks` or `water`"),
    "depth": ("m", "From the lower bank's top to the bed, or to the water that lidar sees"),
    "slope": ("m/m", "Fall over length"),
    "sinuosity": ("m/m", "Length over the distance between the ends"),
    "upstream_length": ("m", "Of all channel above the lower end"),
    "upstream_area": ("m²", "Of all ground that drains to the lower end; null for a picture"),
    "outlet_distance": ("m", "Along the channels, from the lower end"),
    "confidence": ("", "The probability that a channel lies where it is drawn"),
    "direction_confidence": (
        "",
        "The probability that it runs the way it is drawn, by its bed's fall",
    ),
    "culverts.reach_id": ("", "The reach that it is part of; null on a loop"),
    "cover": ("m", "The greatest height of the ground above the bed"),
    "probability": ("", "That water passes here; 1 on a given line"),
    "culverts.given_id": ("", "That of its edges"),
    "reason": (
        "",
        "`doubtful culvert`, `possible culvert` (one that was left out), `inland end`, "
        "`rising bed` or `unsure direction`",
    ),
    "area": ("m²", "Of the ground whose way out depends on it"),
    "evidence": ("", "What most of it rests on: `banks`, `drainage`, `water`, `given` or `gap`"),
    "partial_area": (
        "",
        "True if the data's boundary cuts the catchment, whose area is then larger",
    ),
    "main_id": ("", "The reach at the mouth of its main stem, which follows the largest area"),
    "sequence": ("", "Always larger upstream, so computing in descending order is safe"),
    "level": ("", "The pyramid's level that suits its width; 0 is the finest"),
    "given_id": ("", "The given line's row, from 0: `--lines`, then `--directed-lines`; else null"),
    "bridged": ("", "True if it crosses a culvert, a bridge or a hole in the data"),
    "node_id": ("", "The node's number"),
    "nodes.kind": ("", "`head`, `confluence` or `outlet`"),
    "outlet_type": (
        "",
        "`edge` (of the raster), `nodata`, `sea` (or a great lake) or `inland`; else null",
    ),
    "nodes.z": ("m", "The height as measured"),
    "waterbodies.kind": ("", "`lake`, `river` or `sea`"),
    "waterbodies.z": ("m", "The height of the surface"),
    "loops.width": ("m", "From bank to bank"),
    "from_reach": ("", "The reach at its start, or null"),
    "to_reach": ("", "The reach at its end, or null"),
}


def describe(layer: str, column: str) -> tuple[str, str]:
    """The unit and the meaning."""
    return _COLUMNS.get(f"{layer}.{column}") or _COLUMNS[column]


def unit_of(column: str) -> str:
    """Of a column of the reaches; "" if it has none, or is the user's own."""
    return _COLUMNS.get(column, ("",))[0]
