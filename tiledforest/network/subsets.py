"""Some of a network's reaches as a network of its own. A layer is made when it is first read."""

import tempfile
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain

import numpy as np
import pyarrow as pa
import shapely

from tiledforest.formats import schema
from tiledforest.formats.metric import MetricFrame
from tiledforest.formats.readers import Reader, View
from tiledforest.formats.schema import Bounds
from tiledforest.kernels import graphs
from tiledforest.network import merging
from tiledforest.network.topology import Topology, topology_columns


class SubsetReader(View):
    """The kept reaches, numbered from 1. Those that no longer end at a confluence are merged."""

    def __init__(self, whole: Reader, topology: Topology, kept: np.ndarray) -> None:
        super().__init__(whole, whole.stored)
        self._topology = topology
        old = whole.attributes(["from_node", "to_node", "length", "upstream_area"])
        from_node, to_node, length, area = (column.to_numpy() for column in old.columns)

        # The rows of the whole that a new reach consists of run from its top to its mouth.
        below = np.where(kept & kept[topology.flow.below], topology.flow.below, -1)
        inflows = graphs.inflow_counts(below)
        is_mouth = kept & ((below < 0) | (inflows[below] != 1))
        rows, tops = np.flatnonzero(kept), np.flatnonzero(kept & (inflows != 1))
        mouth = graphs.first_known(below, is_mouth)
        # A reach is complete once its last row is read, so this order needs no later sorting.
        last_row = np.zeros(len(kept), np.int64)
        np.maximum.at(last_row, mouth[rows], rows)
        mouths = np.flatnonzero(is_mouth)[np.argsort(last_row[is_mouth])]
        new_ids = np.zeros(len(kept) + 1, np.int64)  # the extra 0 answers for row -1
        new_ids[mouths] = np.arange(1, len(mouths) + 1)
        new_ids[rows] = new_ids[mouth[rows]]

        self._new_ids, self._kept = new_ids, kept
        lengths = np.bincount(new_ids[rows] - 1, length[rows]).astype(float)
        self._columns = topology_columns(
            new_ids[below[mouths]] - 1, to_node[mouths], lengths, area[mouths]
        )
        self._from_nodes = from_node[tops[np.argsort(new_ids[tops])]]
        self._to_nodes = to_node[mouths]
        self._frame = MetricFrame.of(whole.stored.crs, whole.stored.summary.bounds)
        self._folder = tempfile.TemporaryDirectory(prefix="tiledforest-")
        self._files: dict[str, list[tuple[str, Bounds]]] = {}

    def check_rows(self, layers: Iterable[str] = schema.LAYERS) -> None:
        super().check_rows([each for each in layers if each in ("edges", "nodes", "channels")])

    def extent(self) -> Bounds | None:
        boxes = [box for _, box in self._files_of("reaches")]
        return schema.enclosing(np.array(boxes)) if boxes else None

    def candidates(self, layer: str, bbox: Bounds | None) -> Iterator[pa.Table]:
        for path, box in self._files_of(layer):
            if bbox is None or schema.meeting(np.array([box]), bbox):
                with pa.OSFile(path) as file:
                    yield pa.ipc.open_file(file).read_all()

    def _files_of(self, layer: str) -> list[tuple[str, Bounds]]:
        """The layer's temporary files, each with its box."""
        if layer not in self._files:
            files: list[tuple[str, Bounds]] = []
            for table in filter(len, self._make(layer)):
                path = f"{self._folder.name}/{layer}-{len(files)}.arrow"
                with pa.ipc.new_file(path, table.schema) as writer:
                    writer.write_table(table)
                files.append((path, schema.enclosing(schema.boxes_of(table))))
            self._files[layer] = files
        return self._files[layer]

    def _make(self, layer: str) -> Iterable[pa.Table]:
        if layer == "reaches":
            return map(self._with_topology, self._merge_rows(layer, self._new_ids, None))
        if not (extent := self.extent()):
            return ()
        if layer == "catchments":
            # The ground of a reach that is left out now drains directly to the next that is kept.
            # Where there is none, the outlet's reach is found, whose new id is 0.
            receivers = graphs.first_known(self._topology.flow.below, self._kept)
            return self._merge_rows(layer, np.append(self._new_ids[receivers], 0), None)
        if layer == "channels":
            return self._merge_rows(layer, self._new_ids, extent)
        if layer == "loops":
            return self._renumber_rows(layer, ["from_reach", "to_reach"], None)
        if layer == "culverts":
            return chain(
                self._renumber_rows(layer, ["reach_id"], extent), self._culverts_on_loops()
            )
        if layer in ("edges", "review"):
            return self._renumber_rows(layer, ["reach_id"], None if layer == "review" else extent)
        return self._nodes(extent) if layer == "nodes" else self._waterbodies(extent)

    def _rows(self, table: pa.Table, column: str = "reach_id") -> np.ndarray:
        return self._topology.rows_of(table[column].fill_null(0).to_numpy())

    def _renumber_rows(
        self, layer: str, names: list[str], bbox: Bounds | None
    ) -> Iterator[pa.Table]:
        """The rows that name a kept reach, and none that is left out."""
        for table in self._under.tables(layer, bbox):
            rows = np.array([self._rows(table, name) for name in names])
            ids = self._new_ids[rows]
            keep = ids.any(axis=0) & ((ids > 0) | (rows < 0)).all(axis=0)
            yield schema.with_columns(table, dict(zip(names, ids, strict=True))).filter(keep)

    def _merge_rows(
        self, layer: str, new_ids: np.ndarray, bbox: Bounds | None
    ) -> Iterator[pa.Table]:
        """One row for each new id. Rows wait only until the last of their id has been read."""
        missing = np.bincount(new_ids)
        held = schema.empty_table(self.boxed_schema(layer))
        for table in self._under.tables(layer, bbox):
            ids = new_ids[self._rows(table)]
            if not ids.any():
                continue
            np.subtract.at(missing, ids, 1)
            pending = pa.concat_tables([held, table.filter(ids > 0)])
            is_complete = missing[new_ids[self._rows(pending)]] <= 0
            held = pending.filter(~is_complete).combine_chunks()
            yield self._merge(layer, pending.filter(is_complete), new_ids)
        yield self._merge(layer, held, new_ids)  # a reach may have no row in this layer

    def _merge(self, layer: str, table: pa.Table, new_ids: np.ndarray) -> pa.Table:
        rows = self._rows(table)
        order = np.lexsort((self._upstream_rank[rows], new_ids[rows]))
        table = schema.with_columns(table, {"reach_id": new_ids[rows]}).take(order)
        return merging.merge(layer, table, self._frame) if len(table) else table

    @cached_property
    def _upstream_rank(self) -> np.ndarray:
        """Smaller for a reach than for any below it."""
        return -np.argsort(self._topology.flow.order)

    def _with_topology(self, reaches: pa.Table) -> pa.Table:
        rows = reaches["reach_id"].to_numpy() - 1
        return schema.with_columns(reaches, {k: v[rows] for k, v in self._columns.items()})

    def _nodes(self, extent: Bounds) -> Iterator[pa.Table]:
        columns = self._columns
        last = np.flatnonzero(columns["next_id"] == 0)
        old_ids = np.append(self._from_nodes, self._to_nodes[last])
        new_ids = np.append(columns["from_node"], columns["to_node"][last])
        trees = np.append(columns["tree_id"], columns["tree_id"][last])
        kinds = np.append(np.where(columns["shreve"] == 1, 0, 1), np.full(len(last), 2))
        by_id = np.argsort(old_ids)
        for table in self._under.tables("nodes", extent):
            found = schema.find_rows(old_ids, by_id, table["node_id"].to_numpy())
            table, found = table.filter(found >= 0), found[found >= 0]
            outlet_types = table["outlet_type"].fill_null("inland").to_numpy()
            changed = {
                "node_id": new_ids[found],
                "kind": np.array(["head", "confluence", "outlet"])[kinds[found]],
                "outlet_type": np.where(kinds[found] == 2, outlet_types, ""),
                "tree_id": trees[found],
            }
            yield schema.with_columns(table, changed)

    def _culverts_on_loops(self) -> Iterator[pa.Table]:
        for loops in self.tables("loops"):
            tree = shapely.STRtree(schema.geometry_of(loops))
            for table in self._under.tables("culverts", schema.enclosing(schema.boxes_of(loops))):
                on_loops = table.filter(table["reach_id"].is_null())
                yield on_loops.take(tree.query(schema.geometry_of(on_loops), "covered_by")[0])

    def _waterbodies(self, extent: Bounds) -> Iterator[pa.Table]:
        """Those that a kept reach crosses or ends at."""
        for table in self._under.tables("waterbodies", extent):
            polygons, keep = schema.geometry_of(table), np.zeros(len(table), bool)
            for reaches in self.tables("reaches", schema.enclosing(schema.boxes_of(table))):
                tree = shapely.STRtree(schema.geometry_of(reaches))
                keep[tree.query(polygons, "intersects")[0]] = True
            yield table.filter(keep)
