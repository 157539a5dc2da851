"""The flow of every cell: that which the extraction routed, led along the network's own lines.

Water that meets a line stays on it down to an outlet, so the two together form no cycle.
A tile's arrays hold its own cells, the first row and column of the next tiles, and a border.
"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from tiledforest import storage
from tiledforest.drainage import routing
from tiledforest.drainage.flooding import ABSENT, PIT, steps_of
from tiledforest.drainage.passes import Passes
from tiledforest.errors import InputWarning
from tiledforest.kernels.jit import kernel
from tiledforest.kernels.merges import Arrays
from tiledforest.options import FindingOptions, SamplingOptions, flag, options_in
from tiledforest.options.config import make_settings
from tiledforest.pipeline import compiling
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.stages import blocks, checkpoints
from tiledforest.pipeline.stages.ingest import ingest_evidence
from tiledforest.pipeline.stages.surfaces import summarise_tiles
from tiledforest.pipeline.stages.tiles import TileJob, divide
from tiledforest.products import paths
from tiledforest.products.beds import Channels, indices_in, window_of
from tiledforest.products.ground import read_filled
from tiledforest.products.site import Inputs, Site
from tiledforest.sources.evidence import describe_evidence
from tiledforest.sources.vectors import KINDS, files_named, with_digests

# In cells. With so few binary digits, a sum of steps is exact in any order.
_LENGTHS = np.array([1.0] * 4 + [round(2**20.5) / 2**20] * 4 + [0.0] * 3)


def as_routed(inputs: Inputs) -> Inputs:
    """With the extraction's own tiles and options, and those of its files that are still there."""
    recorded, given = inputs.network.stored.metadata.get("settings", {}), inputs.settings
    names = [*options_in(FindingOptions), *options_in(SamplingOptions), "tile_size", "overlap"]
    options = {name: recorded.get(name, type(given).model_fields[name].default) for name in names}
    for name in (*KINDS, "evidence"):
        file, options[name] = options[name], getattr(given, name)
        if file and not options[name]:
            # A network may come from anyone, so no address in it is visited.
            if not storage.is_remote(file) and storage.exists(storage.absolute(file)):
                options[name] = file
                continue
            message = f"the network was extracted with {flag(name)} {file}, which is not here"
            remedy = "give it again, or water off the reaches may take other ways than it did"
            warnings.warn(f"{message}; {remedy}", InputWarning, stacklevel=4)
    options["closed"] = options["closed"] and bool(options["outlets"])
    settings, terrain = with_digests(make_settings(None, given, **options)), inputs.terrain
    if settings.evidence:
        terrain = replace(terrain, evidence=describe_evidence(settings.evidence, terrain.grid))
    files = [*inputs.files, *files_named(settings), settings.evidence]
    return replace(inputs, terrain=terrain, settings=settings, files=files)


def route(site: Site, channels: Channels, gauges: np.ndarray | None = None) -> list[TileJob]:
    """Solve the flow, for `flow_of`. `gauges` are the sorted numbers of some channel cells."""
    settings, given, run = site.inputs.settings, site.inputs.terrain.evidence, site.run
    compiling.compile_once(run, settings)
    evidence = ingest_evidence(given, site.work, run) if given else None
    tiles = divide(Job(site.pyramid, settings, site.work, "", evidence=evidence, only_routes=True))
    summarise_tiles(tiles, run)
    merge = partial(Passes, parameters=tiles[0].parameters)
    blocks.solve(blocks.Problem("Routing", "passes", "flows", merge), tiles, run)
    list(run("Following paths", partial(_follow, channels, gauges), tiles))
    blocks.solve(blocks.Problem("Joining paths", "path-ends", "paths", paths.Paths), tiles, run)
    return tiles


def _flow_directions(task: TileJob) -> np.ndarray:
    kept, solution = (checkpoints.load(task.job, each, task.tile) for each in ("surfaces", "flows"))
    directions = routing.directions_of(kept, solution)
    _, _, has_right, has_bottom = task.layout.seams(task.tile)
    return np.pad(directions, [(0, int(not has_bottom)), (0, int(not has_right))], "edge")


def _follow(channels: Channels, gauges: np.ndarray | None, task: TileJob) -> None:
    def compute() -> Arrays:
        window, directions = window_of(task, 1, 2), _flow_directions(task)
        reaches = channels.within(window_of(task, after=1))
        reaches = reaches[directions[indices_in(reaches["cell"], window)] != ABSENT]
        cells = np.ravel_multi_index(indices_in(reaches["cell"], window), directions.shape)
        steps = steps_of(directions.shape[1])
        is_last = directions.flat[cells + steps[reaches["direction"]]] == ABSENT
        directions.flat[cells] = np.where(is_last, PIT, reaches["direction"])
        ground = read_filled(task.job.pyramid, window).values
        ground.flat[cells] = np.minimum(ground.flat[cells], reaches["bed"])
        labels = reaches["reach_id"]
        if gauges is not None:
            labels = np.isin(reaches["cell"], gauges) * (
                1 + np.searchsorted(gauges, reaches["cell"])
            )
        kept = {"directions": directions, "ground": ground, "channels": cells, "labels": labels}
        checkpoints.save(task.job, "led", task.tile, kept)
        nodes, is_seam = _nodes(task, kept)
        corner = (span.start for span in window)
        seams = routing.cell_ids(np.flatnonzero(is_seam), directions.shape[1], *corner)
        return {"cell": seams, "nodes": paths.summarise(nodes, is_seam)}

    checkpoints.ensure(task.job, "path-ends", task.tile, compute)


@kernel
def _describe(nodes: np.ndarray, ways: np.ndarray, ground: np.ndarray, steps: np.ndarray) -> None:
    """Each cell as a node by itself. One pass over the records is several times as quick."""
    rows, cols = ways.shape
    for row in range(rows):
        for col in range(cols):
            node, way = nodes[row * cols + col], ways[row, col]
            node.below = row * cols + col + steps[way] if way < PIT else -1
            node.direction, node.distance, node.lowest = way, _LENGTHS[way], ground[row, col]
            node.area = 1 <= row < rows - 2 and 1 <= col < cols - 2
            node.label, node.level = 0, -np.inf


def _nodes(task: TileJob, kept: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """A tile's cells, and which of them lie on a seam."""
    shape, channels = kept["ground"].shape, kept["channels"]
    nodes = np.empty(kept["ground"].size, paths.NODE)
    _describe(nodes, kept["directions"], kept["ground"], steps_of(shape[1]))
    nodes["level"][channels], nodes["distance"][channels] = nodes["lowest"][channels], 0
    nodes["label"][channels] = kept["labels"]
    is_seam, (left, top, right, bottom) = np.zeros(shape, bool), task.layout.seams(task.tile)
    inside = is_seam[1 : bottom - 2, 1 : right - 2]
    inside[:, 0] |= left
    inside[:, -1] |= right
    inside[0] |= top
    inside[-1] |= bottom
    return nodes, is_seam.ravel()


def flow_of(task: TileJob) -> np.ndarray:
    """The `NODE` of each cell of a tile's arrays."""
    kept = checkpoints.load(task.job, "led", task.tile)
    nodes, is_seam = _nodes(task, kept)
    paths.complete(nodes, is_seam, checkpoints.load(task.job, "paths", task.tile)["nodes"])
    return nodes.reshape(kept["ground"].shape)
