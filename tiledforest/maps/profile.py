"""The long profile of one reach: its bed, and the ground along its line."""

import io

import numpy as np
import shapely
from matplotlib.figure import Figure

from tiledforest.maps.backdrop import Backdrop
from tiledforest.maps.colours import CENTRELINE, GROUND

_MOST_POINTS = 4000


def long_profile(
    line: shapely.LineString, length: float, backdrop: Backdrop | None, crs: str | None
) -> Figure:
    """`length` is the line's own, in metres."""
    count = int(np.clip(length / backdrop.grid.cell if backdrop else 200, 2, _MOST_POINTS)) + 1
    shares = np.linspace(0, 1, count)
    points = shapely.line_interpolate_point(line, shares, normalized=True)
    x, y, bed = shapely.get_coordinates(points, include_z=True).T
    figure = Figure((3.4, 1.45), 200, layout="constrained")
    ax = figure.add_subplot(xlim=(0, length))
    ax.plot(shares * length, bed, color=CENTRELINE, lw=1.2, label="bed")
    if backdrop:
        ground = backdrop.heights_at(x, y, crs)
        ax.plot(shares * length, ground, color=GROUND, lw=0.8, label="ground", zorder=1)
    ax.legend(fontsize=7, ncols=2, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.93))
    ax.set_title("Long profile, in metres", fontsize=7, loc="left", pad=4)
    ax.tick_params(labelsize=7)
    ax.ticklabel_format(useOffset=False)
    return figure


def as_png(figure: Figure) -> bytes:
    figure.savefig(file := io.BytesIO(), format="png")
    return file.getvalue()
