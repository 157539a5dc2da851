"""Draw each stage of the model on one synthetic lowland.

python docs/tools/stages.py
"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LightSource
from matplotlib.figure import Figure

import tiledforest as tf
from tiledforest.drainage.routing import Sum, route
from tiledforest.evidence.ground import Ground
from tiledforest.evidence.stacking import PROBABILITY, heights_layer
from tiledforest.options.settings import Settings
from tiledforest.pipeline.job import Job
from tiledforest.pipeline.stages import checkpoints, find_network
from tiledforest.pipeline.stages.ingest import ingest
from tiledforest.sources.description import describe
from tiledforest.synthetic import draw
from tiledforest.tasks import run_here

SIDE = 384
TITLES = (
    "The terrain",
    "Step 2: the probability of a centreline",
    "Step 3: stretches, and links by their probability",
    "Step 4: the area that drains through each cell",
    "Step 5: the candidate lines",
    "Steps 6 and 7: the network and its culverts",
)


def show(ax, patch, **style):
    (rows, cols), left, top, cell = patch.values.shape, *patch[1:]
    ax.imshow(patch.values, extent=(left, left + cols * cell, top + rows * cell, top), **style)


def picture(folder):
    draw("lowland", size=SIDE, seed=0).save(folder)
    dtm, settings = f"{folder}/dtm.tif", Settings()
    pyramid = ingest(describe(dtm, settings), f"{folder}/dtm.zarr")
    find_network(job := Job(pyramid, settings, f"{folder}/work", f"{folder}/parts"), run_here)
    kept, flows, channels = (
        checkpoints.load(job, stage, (0, 0)) for stage in ("surfaces", "flows", "channels")
    )
    ground, flow = Ground.from_arrays(kept), route(kept, flows, tuple(kept["corner"].tolist()))
    heights, points, links = ground.heights(), channels["points"], channels["links"]
    shade = heights._replace(
        values=LightSource().hillshade(heights.values, 2, *[pyramid.grid.cell] * 2)
    )
    sums = flow.sums.T.reshape(-1, *flow.directions.shape)
    on_flow = heights._replace(left=flow.left, top=flow.top)

    figure = Figure((12, 8.4), layout="tight")
    axes = figure.subplots(2, 3).ravel()
    for ax in axes[[0, 2, 5]]:
        show(ax, shade, cmap="gray", alpha=1 if ax is axes[0] else 0.5)
    show(axes[1], ground.layer(heights_layer(0) + PROBABILITY), cmap="Blues")
    axes[2].plot(points["x"], points["y"], ".", markersize=1)
    ends = np.column_stack([links[name] for name in ("ax", "ay", "bx", "by")]).reshape(-1, 2, 2)
    axes[2].add_collection(
        LineCollection(ends, color="tab:red", linewidth=0.4 + 3 * links["probability"])
    )
    show(axes[3], on_flow._replace(values=np.log1p(sums[Sum.AREA])), cmap="Blues")
    show(axes[4], on_flow._replace(values=sums[Sum.CHANNEL] >= 3), cmap="Blues")
    network = tf.extract(dtm, workers=1, quiet=True)
    for layer, style in (
        (network.channels, {}),
        (network.culverts, {"color": "tab:red", "linewidth": 3}),
    ):
        in_cells = layer.force_2d().transform(
            lambda xy: np.column_stack(pyramid.grid.from_source(*xy.T))
        )
        in_cells.set_crs(None, allow_override=True).plot(ax=axes[5], **style)
    for ax, title in zip(axes, TITLES, strict=True):
        ax.set(
            xlim=(0, SIDE), ylim=(SIDE, 0), xticks=[], yticks=[], xlabel="", ylabel="", title=title
        )
    return figure


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        picture(Path(temporary)).savefig(Path(__file__).parents[1] / "stages.jpg", dpi=90)
