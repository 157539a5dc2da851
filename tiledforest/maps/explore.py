"""A map to pan and zoom in a notebook, which loads only what is in view.

The kernel draws each view, so the map needs no tile server and no internet.
"""

import base64
import io
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas
import shapely
from PIL import Image

from tiledforest.errors import InputError
from tiledforest.formats.readers import Reader
from tiledforest.formats.schema import Bounds
from tiledforest.maps import colours, panels, profile, selection
from tiledforest.maps.backdrop import Backdrop
from tiledforest.maps.mercator import (
    HALF_WORLD,
    MapFrame,
    around,
    lattice,
    to_degrees,
    to_mercator,
)
from tiledforest.pyramid.grid import Points, project

try:
    import ipyleaflet
    import ipywidgets
except ImportError as error:
    raise ImportError("explore needs ipyleaflet: install tiledforest's extra `notebook`") from error

MOST_REACHES = 1500  # a browser stays quick with about this many lines
_MOST_PIXELS = 2000  # a side of the hillshade
_MOST_PLACES = 20  # of the review list that are marked
_ARROW_PIXELS = 60  # between arrows
_CLICK_PIXELS = 8  # by which a click may miss a line
_ARROW = np.array([0.6, -0.6 + 0.5j, -0.3, -0.6 - 0.5j])  # its outline as x + iy, pointing east
_HINT = "Point at a reach for its attributes; click to pin it"
# Leaflet's styles, from the bottom up. All lie above a basemap.
_LAYERS: dict[str, dict[str, Any]] = {
    "catchments": {"color": colours.FAINT, "weight": 0.7, "fillColor": colours.UPSTREAM},
    "waterbodies": {"stroke": False, "fillColor": colours.LAKE, "fillOpacity": 0.9},
    "upstream": {},
    "loops": {"color": colours.CENTRELINE, "weight": 1.6, "dashArray": "5 4"},
    "reaches": {"interactive": True},
    "arrows": {"color": "white", "weight": 0.6, "fillOpacity": 1},
    "culverts": {"color": colours.CULVERT, "weight": 4, "lineCap": "butt"},
    "outlets": {"color": "white", "weight": 1, "fillColor": colours.OUTLET, "fillOpacity": 1},
    "review": {"color": colours.REVIEW, "weight": 3, "smoothFactor": 0, "fill": False},
    "drawings": {"weight": 4},
}


class Explorer(ipyleaflet.Map):
    """An ipyleaflet map, to which other layers and controls can be added."""

    def __init__(
        self, network: Any, backdrop: Backdrop | None, column: str, **options: Any
    ) -> None:
        self.network, reader = network, network._reader_for_maps()
        selection.check_column(reader, column)
        self._backdrop, self._column = backdrop, column
        crs = reader.stored.crs
        ground = backdrop.bounds(crs) if backdrop else reader.extent()
        bounds = reader.stored.metadata.get("window") or ground or (0, 0, 1, 1)
        self._frame = MapFrame.of(crs, bounds, bool(backdrop and backdrop.upside_down))
        # Far from the data, a projection gives nonsense, so a view is cut to this box.
        self._extent = around(self._frame.to_map(*lattice(ground or bounds)))
        start = around(self._frame.to_map(*lattice(bounds)))
        defaults = _opening_view(start, height := options.pop("height"))
        if "basemap" not in options:  # ipyleaflet's default would call on the internet
            defaults |= {"layers": (), "attribution_control": False}
        super().__init__(**defaults | options)

        self.pinned: int | None = None  # the reach_id that was clicked
        self._lit = np.empty(0, np.int64)  # that one and all upstream
        self._assemble()
        self.details.layout = {"max_height": f"{max(height - 230, 100)}px", "overflow": "auto"}
        self._load(reader)
        self.show(start, self.zoom)  # a first view, until the browser tells its size
        self.observe(self._follow, "bounds")

    def _assemble(self) -> None:
        self.panes = {
            name: {"zIndex": 350 + height}
            | ({} if name == "reaches" else {"pointerEvents": "none"})
            for height, name in enumerate(["terrain", *_LAYERS])
        }
        self.hillshade = ipyleaflet.ImageOverlay(name="Hillshade", pane="terrain")
        if self._backdrop:
            self.add(self.hillshade)
        for name, look in _LAYERS.items():
            style = {"pane": name, "interactive": False, "opacity": 1} | look
            setattr(self, name, ipyleaflet.GeoJSON(name=name.capitalize(), pane=name, style=style))
            self.add(getattr(self, name))
        self.reaches.hover_style = {"color": colours.PINNED}
        self.reaches.on_hover(self._describe)
        self.on_interaction(self._click)
        self.profile = ipywidgets.Image(width=340, layout={"display": "none"})
        self.status, self.legend = ipywidgets.HTML(), ipywidgets.HTML()
        self.details = ipywidgets.HTML(panels.text(_HINT))
        self.add(ipyleaflet.ScaleControl(position="bottomleft", imperial=False))
        self.add(ipyleaflet.LayersControl(position="topleft"))
        below = ipywidgets.VBox([self.profile, self.status])
        corners = {"bottomleft": self.legend, "bottomright": below, "topright": self.details}
        for corner, widget in corners.items():
            self.add(ipyleaflet.WidgetControl(widget=widget, position=corner))

    def _load(self, reader: Reader) -> None:
        """Colours are given out over the whole network, so that they stay as the view changes."""
        self._reader, self._review = reader, reader.frame("review")
        # A column of the user's is not in a network that was extracted again.
        column = self._column if self._column in reader.stored.columns("reaches") else "strahler"
        table = reader.attributes([*{"reach_id", column}]).to_pandas()
        found, key = panels.colours_of(table[column])
        self._colours = pandas.Series(found, table["reach_id"]).groupby(level=0).first()
        self.legend.value = panels.legend(column, key)

    def _follow(self, change: Any) -> None:
        (south, west), (north, east) = self.bounds
        x, y = to_mercator(np.array([west, east]), np.array([south, north]))
        self.show((x[0], y[0], x[1], y[1]), self.zoom)

    def show(self, view: Bounds, zoom: float) -> None:
        """Load what lies in a box of Mercator metres."""
        self._view, self._pixel = view, 2 * HALF_WORLD / 256 / 2**zoom
        # A pixel more, so that an outlet on the boundary is inside and no box is flat.
        west, south = np.maximum(view[:2], self._extent[:2]) - self._pixel
        east, north = np.minimum(view[2:], self._extent[2:]) + self._pixel
        if west < east and south < north:
            self._show_terrain((west, south, east, north))
            self._show_network((west, south, east, north))
        else:
            self.status.value = panels.text("No reaches in view")

    def _show_terrain(self, view: Bounds) -> None:
        if self._backdrop is None:
            return
        west, south, east, north = view
        sides = np.array([north - south, east - west]) / self._pixel
        rows, cols = np.clip(sides, 2, _MOST_PIXELS).astype(int)
        crs, terrain_crs = self._reader.stored.crs, self._backdrop.grid.crs

        def place(right: np.ndarray, down: np.ndarray) -> Points:
            x, y = west + right * (east - west), north - down * (north - south)
            return project(*self._frame.from_map(x, y), crs, terrain_crs)

        file = io.BytesIO()
        picture = Image.fromarray(self._backdrop.picture((rows, cols), place))
        picture.save(file, "webp", quality=85, method=0)
        longitude, latitude = to_degrees(np.array([west, east]), np.array([south, north]))
        with self.hillshade.hold_sync():
            self.hillshade.url = (
                f"data:image/webp;base64,{base64.b64encode(file.getvalue()).decode()}"
            )
            self.hillshade.bounds = np.column_stack([latitude, longitude]).tolist()

    def _show_network(self, view: Bounds) -> None:
        bbox, pixel = around(self._frame.from_map(*lattice(view))), self._pixel
        reaches, count = selection.largest_reaches(self._reader, bbox, MOST_REACHES)
        reaches = reaches.sort_values("upstream_length")  # rivers cover their tributaries' ends
        self._stored_lines = reaches.geometry.to_numpy()
        lines = self._on_map(self._stored_lines)
        self._lines = shapely.simplify(lines, pixel / 3, preserve_topology=False)
        ground_pixel = pixel * np.cos(np.radians(to_degrees(0, (view[1] + view[3]) / 2)[1]))
        self._weights = np.fmax(reaches["width"].to_numpy() / ground_pixel, 1.6).round(1)
        table = reaches.drop(columns="geometry")
        self._rows = json.loads(table.to_json(orient="records", date_format="iso"))
        looks = self._colours.reindex(reaches["reach_id"], fill_value=colours.FAINT).tolist()
        styles = zip(self._rows, looks, self._weights.tolist(), strict=True)
        self.reaches.data = features(
            self._lines, (row | {"style": {"color": c, "weight": w}} for row, c, w in styles)
        )
        self._show_small_layers(bbox, reaches["reach_id"].to_numpy(), count > len(reaches))
        self._show_upstream()

        xy, directions, line = selection.arrows_on(lines, view, _ARROW_PIXELS * pixel)
        size = pixel * (8 + self._weights[line].clip(max=8))
        corners = (xy @ (1, 1j))[:, None] + (size * (directions @ (1, 1j)))[:, None] * _ARROW
        arrows = shapely.polygons(np.stack([corners.real, corners.imag], axis=2))
        self.arrows.data = features(arrows, ({"style": {"fillColor": looks[k]}} for k in line))
        outlets = self._on_map(shapely.points(selection.outlets_of(reaches, bbox)))
        self.outlets.data = features(shapely.buffer(outlets, 4.5 * pixel, quad_segs=3))
        self.waterbodies.data = features(self._on_map(selection.waterbodies_of(self._reader, bbox)))

        shown = f"{count:,} {'reach' if count == 1 else 'reaches'} in view"
        if count > len(reaches):
            shown = f"The {len(reaches):,} largest of {shown}; zoom in for more"
        self.status.value = panels.text(shown)

    def _show_small_layers(self, bbox: Bounds, reach_ids: np.ndarray, is_crowded: bool) -> None:
        """A crowded view shows only the review list."""
        places = self._review.cx[bbox[0] : bbox[2], bbox[1] : bbox[3]].geometry.to_numpy()
        rings = shapely.buffer(self._on_map(places[:_MOST_PLACES]), 9 * self._pixel, quad_segs=4)
        self.review.data = features(rings)
        self._catchments = self._reader.to_frame("catchments", [])
        if is_crowded:
            self.loops.data = self.culverts.data = features(np.empty(0, object))
            return
        self.loops.data = features(self._on_map(selection.lines_of(self._reader, "loops", bbox)))
        culverts = selection.lines_of(self._reader, "culverts", bbox)
        self.culverts.data = features(self._on_map(culverts))
        self._catchments = selection.of_reaches(self._reader, "catchments", bbox, reach_ids)

    def _on_map(self, geometry: np.ndarray) -> np.ndarray:
        return shapely.transform(geometry, self._frame.to_map, interleaved=False)

    def _show_upstream(self) -> None:
        ids = np.array([row["reach_id"] for row in self._rows], np.int64)
        lit = np.flatnonzero(np.isin(ids, self._lit))
        looks = (
            {
                "color": colours.PINNED if ids[k] == self.pinned else colours.UPSTREAM,
                "weight": self._weights[k] + 5,
            }
            for k in lit
        )
        self.upstream.data = features(self._lines[lit], ({"style": look} for look in looks))
        outlines = shapely.simplify(self._on_map(self._catchments.geometry.to_numpy()), self._pixel)
        fills = 0.2 * self._catchments["reach_id"].isin(self._lit)
        self.catchments.data = features(outlines, ({"style": {"fillOpacity": f}} for f in fills))

    def _describe(self, properties: dict[str, Any] | None = None, **event: Any) -> None:
        if self.pinned is None:
            self._show_details("Click to pin", properties or {})

    def _show_details(self, title: str, values: dict[str, Any]) -> None:
        self.details.value = panels.attributes(
            title, values, self._reader.stored.columns("reaches")
        )

    def _click(self, **event: Any) -> None:
        if event.get("type") == "click":
            latitude, longitude = event["coordinates"]
            self._click_at(shapely.Point(to_mercator(longitude, latitude)))

    def _click_at(self, point: shapely.Point) -> None:
        """Pin the reach under the pointer. A click on it again, or on nothing, lets it go."""
        distances = shapely.distance(point, self._lines)
        is_near = distances / self._pixel <= self._weights / 2 + _CLICK_PIXELS
        row = self._rows[np.where(is_near, distances, np.inf).argmin()] if is_near.any() else None
        self._pin(None if row and row["reach_id"] == self.pinned else row)

    def _pin(self, row: dict[str, Any] | None) -> None:
        self.pinned = row["reach_id"] if row else None
        self.profile.layout.display = None if row else "none"
        if row is None:
            self._lit, self.details.value = self._lit[:0], panels.text(_HINT)
        else:
            try:
                topology = self.network._topology
                self._lit = topology.ids[topology.upstream(topology.only(self.pinned))]
                title = f"Pinned, with {len(self._lit) - 1:,} upstream"
            except InputError:  # it was cut to a bbox and then written
                self._lit, title = np.array([self.pinned]), "Pinned; upstream is not known"
            self._show_details(title, row)
            line = self._pinned_line = self._stored_lines[self._rows.index(row)]
            drawn = profile.long_profile(
                line, row["length"], self._backdrop, self._reader.stored.crs
            )
            self.profile.value = profile.as_png(drawn)
        self._show_upstream()


def features(geometry: np.ndarray, properties: Iterable[dict[str, Any]] = ()) -> dict[str, Any]:
    """GeoJSON, from geometry in Mercator metres."""

    def in_degrees(xy: np.ndarray) -> np.ndarray:
        return np.column_stack(to_degrees(xy[:, 0], xy[:, 1])).round(8)

    rows = iter(properties)
    found = [
        {"type": "Feature", "geometry": json.loads(text), "properties": next(rows, {})}
        for text in shapely.to_geojson(shapely.transform(geometry, in_degrees))
    ]
    return {"type": "FeatureCollection", "features": found}


def _opening_view(box: Bounds, height: int) -> dict[str, Any]:
    west, south, east, north = box
    longitude, latitude = to_degrees((west + east) / 2, (south + north) / 2)
    pixel = max((north - south) / height, (east - west) / 800, 0.01)
    return {
        "center": [float(latitude), float(longitude)],
        "zoom": np.floor(4 * np.log2(2 * HALF_WORLD / 256 / pixel)).item() / 4,
        "zoom_snap": 0.25,
        "max_zoom": 24,
        "scroll_wheel_zoom": True,
        "layout": ipywidgets.Layout(height=f"{height}px"),
    }
