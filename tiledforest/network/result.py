"""The network that a user holds: layers on demand, files, maps and a summary."""

import html
import os
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyproj

from tiledforest.errors import InputError, InputWarning
from tiledforest.formats import files, readers
from tiledforest.formats.filenames import Location
from tiledforest.formats.schema import LAYERS, Bounds, declared_crs
from tiledforest.network import columns

if TYPE_CHECKING:
    import geopandas
    import ipyleaflet
    import pandas
    from matplotlib.axes import Axes

    from tiledforest.maps.backdrop import Backdrop
    from tiledforest.network.topology import Topology


class Network:
    """A forest of channels. Each layer is read when it is first asked for, and then kept.

    Get one from `extract` or `open_network`.
    """

    def __init__(
        self, stored: Location | readers.Reader, dtm: Any = None, keep_alive: object = None
    ) -> None:
        """`dtm` is the terrain that maps show; `keep_alive` owns the folder that both lie in."""
        self._reader = stored if isinstance(stored, readers.Reader) else readers.open_reader(stored)
        self._dtm = dtm
        self._keep_alive = keep_alive
        self._made_with: tuple[Any, Any] | None = None  # the source and settings of `extract`
        self._as_read: dict[str, geopandas.GeoDataFrame] = {}  # to tell what the user has edited

    def _read(self, layer: str) -> "geopandas.GeoDataFrame":
        self._as_read[layer] = self._reader.frame(layer)
        return self._as_read[layer].copy()

    @cached_property
    def reaches(self) -> "geopandas.GeoDataFrame":
        """Lines from a head or confluence to the next confluence or outlet."""
        return self._read("reaches")

    @cached_property
    def edges(self) -> "geopandas.GeoDataFrame":
        """The sampled segments that the reaches are made of."""
        return self._read("edges")

    @cached_property
    def nodes(self) -> "geopandas.GeoDataFrame":
        """Heads, confluences and outlets."""
        return self._read("nodes")

    @cached_property
    def channels(self) -> "geopandas.GeoDataFrame":
        """Each reach's footprint."""
        return self._read("channels")

    @cached_property
    def waterbodies(self) -> "geopandas.GeoDataFrame":
        """Lakes, wide rivers and the sea."""
        return self._read("waterbodies")

    @cached_property
    def loops(self) -> "geopandas.GeoDataFrame":
        """The channels that were left out to keep a forest."""
        return self._read("loops")

    @cached_property
    def culverts(self) -> "geopandas.GeoDataFrame":
        """The passages under an embankment or a bridge, each with its probability."""
        return self._read("culverts")

    @cached_property
    def review(self) -> "geopandas.GeoDataFrame":
        """The places that a person should check, from the largest area at stake down."""
        return self._read("review")

    @cached_property
    def catchments(self) -> "geopandas.GeoDataFrame":
        """The ground that drains directly to each reach. Needs `extract(..., catchments=True)`."""
        if "catchments" not in self._reader.stored.layers:
            raise InputError(
                "this network has no catchments; extract it with catchments=True, or --catchments"
            )
        return self._read("catchments")

    @property
    def metadata(self) -> dict[str, Any]:
        """The version, settings, seed and source that made the network."""
        return self._reader.stored.metadata

    @property
    def crs(self) -> pyproj.CRS | None:
        """The coordinate system of every layer. Z is always metres upwards."""
        wkt = declared_crs(self._reader.stored.crs)
        return pyproj.CRS(wkt) if wkt else None

    def snap(
        self, points: Any, max_distance: float | None = None, area: Any = None
    ) -> "geopandas.GeoDataFrame":
        """Move each point onto its reach, and add `reach_id`, `distance` and `upstream_area` there.

        Args:
            points: A vector or CSV file, a GeoDataFrame, shapely points, or pairs of X and Y.
                Those with no CRS are taken to be in the network's.
            max_distance: Metres: 1,000 if not given, or an edge's mean length if that is more.
                A point with no reach so near stays, with a null `reach_id`.
            area: Each point's known catchment area in m², or the name of that column. It picks
                the reach whose area there agrees best, in place of the nearest.

        Returns:
            The points in the network's CRS, with their index and columns.
        """
        from tiledforest.network.snapping import snap

        return snap(self._reader_with_edits(), points, max_distance, area)

    def links(self) -> "geopandas.GeoDataFrame":
        """Reaches and loops as one graph, split wherever they meet and at culverts and shores.

        Each line has `from_node`, `to_node`, `kind`, `reach_id` (null on a loop) and its measures.
        """
        from tiledforest.network.links import links_of

        return links_of(self._reader)

    def upstream(self, reach_id: int) -> "Network":
        """That reach and all above it, as a network that is numbered from 1."""
        topology = self._topology
        return self._network_of(topology.upstream(topology.only(reach_id)))

    def downstream(self, reach_id: int) -> "Network":
        """That reach and all below it. With no confluence left, they are merged into one."""
        topology = self._topology
        return self._network_of(topology.downstream(topology.only(reach_id)))

    def subset(self, keep: Any) -> "Network":
        """The reaches where `keep` is true and all below them, with their topology rebuilt.

        `keep` takes the forms of a column in `assign`, such as `network.reaches["width"] > 2`.
        Reaches that no longer end at a confluence are merged, and all are numbered from 1.
        """
        self._reader_with_edits()  # which refuses edits that would leave the rows in doubt
        ids = self._reach_ids()
        flags = columns.by_reach(keep(self.reaches) if callable(keep) else keep, ids, "keep")
        known = flags.dropna().infer_objects()
        if len(known) and known.dtype.kind != "b":
            raise InputError(
                f"keep holds {known.dtype} values; give true or false for each reach, such as "
                "reaches['reach_id'].isin(ids)"
            )
        chosen = np.isin(self._topology.ids, ids.iloc[known.index[known.to_numpy(bool)]])
        return self._network_of(self._topology.downstream(chosen))

    def assign(self, /, **values: Any) -> "Network":
        """The network with your own columns on its reaches, which every format stores.

        Each is one value, a value for each row of `reaches`, a function of `reaches`, or a
        dictionary or Series whose keys are `reach_id`s. Such a Series has an index of that name.
        """
        given = {name: v(self.reaches) if callable(v) else v for name, v in values.items()}
        return Network(
            columns.assign(self._reader_with_edits(), self._reach_ids(), given),
            self._dtm,
            self._keep_alive,
        )

    def write(self, path: Location, overwrite: bool = False) -> None:
        """Save the network in the format that the name asks for.

        Columns that were added to a layer are saved too. Other edits to one are refused.
        """
        reader = self._reader_with_edits()
        for layer in LAYERS[1:]:
            if layer in vars(self):
                reader = columns.with_layer_edits(
                    reader, layer, vars(self)[layer], self._layer_as_read(layer)
                )
        files.write(reader, path, overwrite)

    @cached_property
    def _topology(self) -> "Topology":
        from tiledforest.network.topology import Topology

        return Topology.of(self._reader.whole_network())

    def _network_of(self, kept: np.ndarray) -> "Network":
        from tiledforest.network.subsets import SubsetReader

        reader = SubsetReader(self._reader_with_edits().whole_network(), self._topology, kept)
        return Network(reader, self._dtm, self._keep_alive)

    def _reach_ids(self) -> "pandas.Series":
        """In the order of `reaches`, which the user may have sorted. No geometry is decoded."""
        if "reaches" in vars(self):
            return self.reaches["reach_id"]
        return self._reader.attributes(["reach_id"])["reach_id"].to_pandas()

    def _layer_as_read(self, layer: str) -> "geopandas.GeoDataFrame":
        return self._as_read[layer] if layer in self._as_read else self._reader.frame(layer)

    def _reader_with_edits(self) -> readers.Reader:
        """What is stored, and the columns that the user has added to `reaches`."""
        if "reaches" not in vars(self):
            return self._reader
        return columns.with_edits(self._reader, self.reaches, self._layer_as_read("reaches"))

    def plot(
        self, ax: "Axes | None" = None, *, dtm: Any = None, hillshade: bool = True, **style: Any
    ) -> "Axes":
        """Draw the channels at their true width over a hillshade, and return the axes.

        Arrows show the flow, and outlets and water bodies are marked. `legend=False` leaves out
        the legend and the scale bar. Other keywords, such as `column` and `cmap`, go to
        `GeoDataFrame.plot` for the reaches. `dtm` is the terrain, for a network that was opened
        from a file. If the axes' limits are set, only that part is read.
        """
        from tiledforest.maps.plot import draw

        return draw(self._reader_for_maps(), self._backdrop(dtm) if hillshade else None, ax, style)

    def explore(
        self,
        column: str = "strahler",
        *,
        dtm: Any = None,
        height: int = 600,
        corrections: Location = "corrections",
        **options: Any,
    ) -> "ipyleaflet.Map":
        """A map to pan, zoom and correct in a notebook, `height` pixels high.

        Reaches have their true width and are coloured by `column`. A click pins one, with its
        attributes and its long profile, and lights up all that is upstream. What you draw is saved
        in the folder `corrections`; after "Run again", the map's `network` is the new one. `dtm`
        is the terrain, for a network that was opened from a file. Other keywords go to
        `ipyleaflet.Map`.
        """
        from tiledforest.maps.corrections import Corrections
        from tiledforest.maps.workbench import Workbench

        stored = self.metadata.get("source", []) if dtm is None else dtm
        drawn = Corrections(corrections, self._reader.stored, *self._made_with or (stored, None))
        return Workbench(self, self._backdrop(dtm), column, drawn, height=height, **options)

    def _reader_for_maps(self) -> readers.Reader:
        try:
            return self._reader_with_edits()
        except InputError as error:
            warnings.warn(f"the map shows what is stored: {error}", InputWarning, stacklevel=3)
            return self._reader

    def _backdrop(self, dtm: Any) -> "Backdrop | None":
        from tiledforest.maps.backdrop import Backdrop

        source = self._dtm if dtm is None else dtm
        return None if source is None else Backdrop.of(source, self.metadata)

    def __repr__(self) -> str:
        facts = self._facts()
        shown = ", ".join(f"{name.lower()}: {facts[name]}" for name in list(facts)[:4])
        return f"<Network {shown}>"

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(value)}</td></tr>"
            for name, value in self._facts().items()
        )
        return (
            f'<table><thead><tr><th colspan="2" {cell}>Network</th></tr></thead>'
            f"<tbody>{rows}</tbody></table>"
        )

    def _facts(self) -> dict[str, str]:
        summary, crs = self._reader.header.summary, self.crs
        facts = {
            "Reaches": f"{summary.rows['reaches']:,}",
            "Outlets": f"{summary.outlets:,}",
            "Length": self._reader.header.length_text(2),
            "CRS": crs.name if crs else "none",
            "Edges": f"{summary.rows['edges']:,}",
            "Nodes": f"{summary.rows['nodes']:,}",
        }
        if summary.bounds:
            decimals = 5 if crs and crs.is_geographic else 0
            facts["Bounds"] = ", ".join(f"{side:.{decimals}f}" for side in summary.bounds)
        if sources := self.metadata.get("source"):
            more = f" and {len(sources) - 1:,} more" if len(sources) > 1 else ""
            facts["Source"] = f"{sources[0]}{more}"
        return facts


def open_network(location: Location, bbox: Bounds | None = None) -> Network:
    """Open a `.gpkg`, `.parquet` or folder that tiledforest wrote, by path or URL.

    With `bbox` (west, south, east, north, in the network's CRS), each layer holds only the rows
    that meet the box, uncut, and only those parts of the files are read.
    """
    reader = readers.open_reader(location)
    return Network(reader if bbox is None else readers.WindowReader(reader, _as_bounds(bbox)))


def reader_of(network: Network | Location) -> readers.Reader:
    if not isinstance(network, Network | str | os.PathLike):
        raise InputError(
            f"the network is a {type(network).__name__}; give a Network, or its file's name"
        )
    return (
        network._reader_with_edits()
        if isinstance(network, Network)
        else readers.open_reader(network)
    )


def _as_bounds(bbox: Bounds) -> Bounds:
    try:
        west, south, east, north = map(float, bbox)
    except (TypeError, ValueError):
        west = south = east = north = np.nan
    if not (west <= east and south <= north and np.isfinite([west, south, east, north]).all()):
        raise InputError(f"bbox is {bbox}; give four numbers: west, south, east, north")
    return west, south, east, north
