"""The columns that a user has added to a stored network in another program, such as a GIS."""

import json
from contextlib import suppress

from tiledforest.errors import InputError
from tiledforest.formats import readers, schema
from tiledforest.formats.schema import HEADER_KEY, Header
from tiledforest.formats.writers import SHORT_NAMES
from tiledforest.sources.vector_files import local_path

_EXPORTS = (".fgb", ".geojson", ".shp")


def lost_columns(url: str, kind: str, new: Header | None) -> list[str]:
    """Those of the network at `url` that another would not have. None if it is no network."""
    added: dict[str, list[str]] = {}
    with suppress(InputError):
        if kind in _EXPORTS:
            added = {"reaches": _added_to_export(url)}
        else:
            added = {
                layer: [*each] for layer, each in readers.open_reader(url).stored.added.items()
            }
    letters = 10 if kind == ".shp" else None
    return [
        name
        for layer, names in added.items()
        for name in names
        if not new or name not in [kept[:letters] for kept in new.columns(layer)]
    ]


def _added_to_export(url: str) -> list[str]:
    import pyogrio

    with local_path(url) as path:
        try:
            info = pyogrio.read_info(path)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
            return []
    # Only FlatGeobuf's header is at hand, to say which columns came from `assign`.
    assigned = json.loads((info["layer_metadata"] or {}).get(HEADER_KEY, "{}")).get("assigned", {})
    ours = {*schema.COLUMNS["reaches"], *SHORT_NAMES.values(), *assigned}
    return [name for name in info["fields"] if name not in ours and "reach_id" in info["fields"]]
