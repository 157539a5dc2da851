"""Still maps: channels at their true width, over a hillshade."""

import io
import posixpath
from typing import Any

import numpy as np
import pyproj
import shapely
from geopandas import GeoSeries
from matplotlib import cbook, collections
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.formats import placing, protection, readers
from tiledforest.formats.filenames import Location
from tiledforest.formats.schema import Bounds
from tiledforest.maps import furniture, selection
from tiledforest.maps.backdrop import Backdrop
from tiledforest.maps.colours import CENTRELINE, CHANNEL, INK, LAKE
from tiledforest.pyramid.grid import project

MOST_REACHES = 20_000  # more would merge into one colour
_PICTURES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_ARROW_INCHES = 0.55  # between arrows
_INCHES, _DPI = 10, 160  # the longer side of the `plot` command's map
_PIXELS = (1200, 2400)  # the least and most for a hillshade's longer side


def plot_map(source: Any, network_location: Location, output_png: Location) -> None:
    """Save a map of a stored network over its terrain. Memory does not grow with either."""
    url = storage.absolute(output_png)
    suffix = posixpath.splitext(url)[1].lower()
    if suffix not in _PICTURES:
        raise InputError(f"{url} does not name a picture; end it in {', '.join(_PICTURES)}")
    placing.check_writable(url)
    reader = readers.open_reader(network_location)
    backdrop = Backdrop.of(source, reader.stored.metadata)
    if storage.exists(url):
        protection.check_survive(url, [url], [source, reader.url, *backdrop.names])
    found, ground = reader.stored.summary.bounds, backdrop.bounds(reader.stored.crs)
    if found and not shapely.box(*found).intersects(shapely.box(*ground)):
        raise InputError(f"{reader.url} lies outside the terrain; give the one it was taken from")
    figure = Figure((_INCHES, _INCHES), _DPI)
    ax = figure.add_axes((0, 0, 1, 1))
    ax.set(xlim=ground[::2], ylim=ground[1::2])
    draw(reader, backdrop, ax, {})
    furniture.add_frame(ax, reader.stored, backdrop.upside_down)
    picture = io.BytesIO()
    figure.savefig(picture, format=suffix[1:], bbox_inches="tight", pad_inches=0.15)
    storage.write_bytes(url, picture.getvalue())


def draw(
    reader: readers.Reader, backdrop: Backdrop | None, ax: Axes | None, style: dict[str, Any]
) -> Axes:
    """Draw on the axes, in the network's CRS. `style` goes to `GeoDataFrame.plot`."""
    style = cbook.normalize_kwargs(style, collections.Collection)  # so that `lw` beats a default
    for alias in ("edgecolor", "colors"):
        if alias in style and _is_plain(style):
            style.setdefault("color", style.pop(alias))
    figsize = style.pop("figsize", (8, 8))
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=figsize)[1]
    crs = reader.stored.crs
    view = _limits_set_on(ax) or reader.stored.metadata.get("window")
    extent = view or (backdrop.bounds(crs) if backdrop else reader.extent())
    if backdrop and extent:
        _draw_backdrop(ax, backdrop, extent, crs)
    reaches, count = selection.largest_reaches(reader, view, MOST_REACHES)
    if isinstance(style.get("column"), str):
        selection.check_column(reader, style["column"])
    style.setdefault("aspect", _aspect(crs, extent))
    covered = ax.dataLim.frozen()
    labels = {"xlabel": ax.get_xlabel(), "ylabel": ax.get_ylabel()}
    shown = _draw_layers(ax, reader, reaches, extent, style, count > len(reaches)) if extent else []
    ax.set(**labels)  # those of GeoPandas would lie where the legend goes
    if backdrop and ax.images:  # or a footprint that juts out would get a margin
        ax.dataLim.set(covered)
        ax.autoscale_view()
    if count > len(reaches):
        note = f"The {len(reaches):,} largest of {count:,} reaches"
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
        ax.text(0.99, 0.01, note, transform=ax.transAxes, ha="right", va="bottom", bbox=box)
    if style["aspect"]:
        ax.set_aspect(style["aspect"])
    if backdrop and backdrop.upside_down and not ax.yaxis_inverted():
        ax.invert_yaxis()
    ax.ticklabel_format(style="plain", useOffset=False)
    if extent and style.get("legend", True):
        furniture.add_legend(ax, shown, _colour(style))
        if not reader.stored.in_pixels:
            furniture.add_scale_bar(ax, crs, extent)
    return ax


def _limits_set_on(ax: Axes) -> Bounds | None:
    if ax.get_autoscalex_on() or ax.get_autoscaley_on():
        return None
    (west, east), (south, north) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    return west, south, east, north


def _aspect(crs: str | None, extent: Bounds | None) -> float:
    if crs and extent and pyproj.CRS(crs).is_geographic:
        return float(1 / np.cos(np.radians((extent[1] + extent[3]) / 2)))
    return 1.0


def _draw_backdrop(ax: Axes, backdrop: Backdrop, extent: Bounds, crs: str | None) -> None:
    west, south, east, north = extent
    sides = np.array([(north - south) * _aspect(crs, extent), east - west])
    if not sides.all():
        return
    pixels = np.clip(max(ax.bbox.size), *_PIXELS)
    rows, cols = np.maximum(2, pixels * sides / sides.max()).astype(int)

    def place(right: np.ndarray, down: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = west + right * (east - west), north - down * (north - south)
        return project(x, y, crs, backdrop.grid.crs)

    ax.imshow(backdrop.picture((rows, cols), place), extent=(west, east, south, north), zorder=0)


def _draw_layers(
    ax: Axes,
    reader: readers.Reader,
    reaches: Any,
    extent: Bounds,
    style: dict[str, Any],
    is_crowded: bool,
) -> list[str]:
    """Returns the legend's names for what is on the map."""
    shared = {name: style[name] for name in ("alpha", "zorder", "aspect") if name in style}
    water, outlets = selection.waterbodies_of(reader, extent), selection.outlets_of(reaches, extent)
    if len(water):
        GeoSeries(water).plot(ax=ax, color=LAKE, lw=0, **shared)
        shore = {"zorder": 1.5} | shared  # above the footprints, which may cover the water
        GeoSeries(water).plot(ax=ax, facecolor="none", edgecolor=CENTRELINE, lw=0.4, **shore)
    present = {"flow": len(reaches), "water body": len(water), "outlet": len(outlets)}
    for name, look in () if is_crowded else furniture.LINES.items():
        if len(lines := selection.lines_of(reader, f"{name}s", extent)):
            GeoSeries(lines).plot(ax=ax, **look | shared)
            present[name] = len(lines)
    if len(reaches):
        if _is_plain(style):
            channels = selection.of_reaches(
                reader, "channels", extent, reaches["reach_id"].to_numpy()
            )
            if len(channels):
                channels.plot(ax=ax, color=_colour(style, CHANNEL), lw=0, **shared)
            style = {
                "color": CENTRELINE,
                "linewidth": _weights(reaches),
                "capstyle": "round",
            } | style
        _draw_arrows(ax, reaches, extent, style)
        reaches.plot(ax=ax, **style)
    if len(outlets):
        above = style.get("zorder", 2) + 1
        ax.plot(*outlets.T, **furniture.OUTLET_MARK, zorder=above, scalex=False, scaley=False)
    return [name for name, count in present.items() if count]


def _is_plain(style: dict[str, Any]) -> bool:
    return style.get("column") is None and style.get("cmap") is None


def _colour(style: dict[str, Any], default: str = CENTRELINE) -> str:
    """The one colour of all reaches, or a neutral one if they differ."""
    colour = style.get("color", default if _is_plain(style) else INK)
    return colour if isinstance(colour, str) else default


def _draw_arrows(ax: Axes, reaches: Any, extent: Bounds, style: dict[str, Any]) -> None:
    west, south, east, north = extent
    width, height = np.divide(ax.bbox.size, ax.figure.dpi)
    spacing = _ARROW_INCHES * max((east - west) / width, (north - south) / height)
    if not (west < east and south < north):
        return
    lines = reaches.sort_values("upstream_length").geometry.to_numpy()
    xy, directions, _ = selection.arrows_on(lines, extent, spacing)
    # Heads with no shaft, 0.09 inches long. They lie under the lines, whose colours may be data.
    head = {"width": 0.01, "headwidth": 7.5, "headlength": 9, "headaxislength": 7}
    size = {"units": "inches", "scale_units": "inches", "scale": 1 / 0.09, "minlength": 0}
    look: dict[str, Any] = {
        "color": _colour(style),
        "alpha": style.get("alpha"),
        "zorder": style.get("zorder", 2),
    }
    look |= head | size
    if len(xy):
        ax.quiver(*xy.T, *directions.T, **look, angles="xy", pivot="middle")


def _weights(reaches: Any) -> np.ndarray:
    """Points. Lines thicken downstream, so that a river too narrow to see still stands out."""
    above = reaches["upstream_length"].to_numpy()
    crowding = np.clip((len(reaches) / 500) ** -0.25, 0.4, 1)
    return crowding * (0.35 + 1.1 * (above / above.max()) ** 0.35)
