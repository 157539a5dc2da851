"""What a still map has besides its layers: a legend, a scale bar and a frame."""

from typing import Any

import numpy as np
import pyproj
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from tiledforest.formats.metric import MetricFrame
from tiledforest.formats.schema import Bounds, Header
from tiledforest.maps.colours import CENTRELINE, CULVERT, FAINT, INK, LAKE, OUTLET

OUTLET_MARK: dict[str, Any] = {"marker": "o", "ms": 5, "ls": "", "color": OUTLET, "mec": "white"}
OUTLET_MARK |= {"mew": 0.7, "clip_on": False}
LINES: dict[str, dict[str, Any]] = {  # a loop lies under the reaches, and a culvert on top
    "loop": {"color": CENTRELINE, "linewidth": 0.6, "linestyle": (0, (3, 1.5)), "zorder": 1.9},
    "culvert": {"color": CULVERT, "linewidth": 1.8, "zorder": 2.5},
}


def add_legend(ax: Axes, names: list[str], colour: str) -> None:
    """It leaves room for the axes' own legend, such as that of a column."""
    marks = {
        "flow": Line2D([], [], color=colour, lw=1, marker=">", ms=5),
        "water body": Patch(facecolor=LAKE, edgecolor=CENTRELINE, lw=0.4),
        "outlet": Line2D([], [], **OUTLET_MARK),
    } | {name: Line2D([], [], **look) for name, look in LINES.items()}
    look: dict[str, Any] = {"loc": "upper right", "ncols": 5, "fontsize": 8, "columnspacing": 1}
    look |= {"borderaxespad": 0, "borderpad": 0} | _below(ax, 1)
    if names:
        legend = Legend(ax, [marks[name] for name in names], names, handletextpad=0.5, **look)
        ax.add_artist(legend).set_clip_on(False)


def add_scale_bar(ax: Axes, crs: str | None, extent: Bounds) -> None:
    west, south, east, north = extent
    across = np.array([west, east]), np.full(2, (south + north) / 2)
    x, y = MetricFrame.of(crs, extent).to_metres(*across)
    map_metres = np.hypot(np.ptp(x), np.ptp(y))
    if not 0 < map_metres < np.inf:
        return
    power = 10 ** np.floor(np.log10(map_metres / 4))
    metres = max(step * power for step in (1, 2, 5) if step * power <= map_metres / 4)
    label = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
    look: dict[str, Any] = {"loc": "upper left", "pad": 0, "borderpad": 0} | _below(ax, 0)
    length = (east - west) * metres / map_metres
    font = {"size": 8}
    bar = AnchoredSizeBar(
        ax.transData, length, label, color=INK, sep=3, fontproperties=font, **look
    )
    bar.size_bar.get_children()[0].set_linewidth(2)
    ax.add_artist(bar).set_clip_on(False)


def _below(ax: Axes, right: float) -> dict[str, Any]:
    """A place under the tick labels, where nothing covers the map."""
    below = ax.transAxes + ScaledTranslation(0, -0.32, ax.figure.dpi_scale_trans)  # inches
    return {"bbox_to_anchor": (right, 0), "bbox_transform": below, "frameon": False}


def add_frame(ax: Axes, header: Header, in_pixels: bool) -> None:
    """A title, and quiet axes."""
    count = header.summary.rows["reaches"]
    title = f"{count:,} {'reach' if count == 1 else 'reaches'}"
    if not in_pixels:
        title += f", {header.summary.length / 1000:,.1f} km of channel"
    ax.set_title(title, loc="left", color=INK, fontsize=13, pad=8)
    ax.locator_params(nbins=5)
    ax.tick_params(labelsize=7, colors=FAINT, width=0.6)
    ax.tick_params(axis="y", labelrotation=90)
    for label in ax.get_yticklabels():
        label.set_verticalalignment("center")
    ax.spines[:].set(color=FAINT, linewidth=0.6)
    if header.crs:
        name = pyproj.CRS(header.crs).name
        ax.set_title(name, loc="right", color=FAINT, size=8, parse_math=False)
