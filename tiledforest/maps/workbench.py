"""The notebook's map with the tools to check a network: step through, correct, run again."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from tiledforest.errors import InputError, InputWarning, RunError
from tiledforest.formats.readers import Reader
from tiledforest.maps import colours, panels
from tiledforest.maps.backdrop import Backdrop
from tiledforest.maps.corrections import OPTIONS, Corrections
from tiledforest.maps.explore import Explorer, features, ipyleaflet, ipywidgets
from tiledforest.maps.mercator import HALF_WORLD, to_degrees

_TOOLS = {"Pin": None, "Barrier": "barriers", "Culvert": "lines"}  # and the option that each feeds
_CELL_PIXELS = 4  # at which a place on the review list is shown
_VIEW_PIXELS = 400  # to each side of it, until the browser tells its own view


class Workbench(Explorer):
    """`network` is the one on show, and `corrections.files` are the drawings, by option."""

    def __init__(
        self,
        network: Any,
        backdrop: Backdrop | None,
        column: str,
        corrections: Corrections,
        **options: Any,
    ) -> None:
        super().__init__(network, backdrop, column, **options)
        self.corrections = corrections
        self._first = network  # kept, as the backdrop reads from its temporary folder
        self._first_end: shapely.Point | None = None  # of the line being drawn, in Mercator metres
        self.tool = ipywidgets.ToggleButtons(options=_TOOLS, style={"button_width": "auto"})
        self.tool.observe(lambda _: self._attempt(self._drop_first_end), "index")
        self.message = ipywidgets.HTML(layout={"max_width": "330px"})
        rows = [
            self._buttons({"Previous": lambda: self.step(-1), "Next": self.step}),
            self.tool,
            self._buttons({"Reverse": self.reverse, "Undo": self.undo, "Run again": self.run}),
            self.message,
        ]
        self.add(ipyleaflet.WidgetControl(widget=ipywidgets.VBox(rows), position="topleft"))
        self._attempt(lambda: f"{len(self._review):,} places to review")

    def _buttons(self, actions: dict[str, Callable[[], str]]) -> ipywidgets.HBox:
        buttons = [
            ipywidgets.Button(description=name, layout={"width": "auto"}) for name in actions
        ]
        for button in buttons:
            button.on_click(lambda pressed: self._attempt(actions[pressed.description]))
        return ipywidgets.HBox(buttons)

    def _attempt(self, action: Callable[[], str]) -> None:
        """A notebook hides what a widget's callback raises or warns of, so the map says it."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            try:
                said = action()
                self._show_drawings()
            except (InputError, RunError, OSError) as error:
                said = f"Error: {error}"
        notes = {f"Warning: {w.message}": None for w in caught if w.category is InputWarning}
        self.message.value = "<br>".join(map(panels.text, [said, *notes]))

    def _load(self, reader: Reader) -> None:
        super()._load(reader)
        self._place = -1  # on the review list

    def step(self, by: int = 1) -> str:
        """Go to the next place on the review list, and pin its reach."""
        if self._review.empty:
            return "Nothing to review"
        self._place = (max(self._place, 0) if by < 0 else self._place) + by
        self._place %= len(self._review)
        place = self._review.iloc[self._place]
        x, y = map(float, self._frame.to_map(place.geometry.x, place.geometry.y))
        longitude, latitude = to_degrees(x, y)
        cell = (self._backdrop.grid.cell if self._backdrop else 2) / np.cos(np.radians(latitude))
        zoom = round(float(np.log2(2 * HALF_WORLD / 256 * _CELL_PIXELS / cell)))
        with self.hold_sync():
            self.center, self.zoom = [float(latitude), float(longitude)], zoom
        half = _VIEW_PIXELS * float(cell) / _CELL_PIXELS
        self.show((x - half, y - half, x + half, y + half), zoom)
        reach_id = self._review["reach_id"].fillna(0).iloc[self._place]
        self._pin(next((row for row in self._rows if row["reach_id"] == reach_id), None))
        area = panels.format_value(float(place["area"]), "area")
        return f"{self._place + 1} of {len(self._review):,}: {place['reason']}, {area} at stake"

    def _click_at(self, point: shapely.Point) -> None:
        if self.tool.value is None:
            super()._click_at(point)
        else:
            self._attempt(lambda: self._draw_to(point))

    def _draw_to(self, point: shapely.Point) -> str:
        if self._first_end is None or self._first_end == point:
            self._first_end = point
            return "Click its other end"
        line, self._first_end = shapely.LineString([self._first_end, point]), None
        placed = shapely.transform(line, self._frame.from_map, interleaved=False)
        return self._add(self.tool.value, placed)

    def _drop_first_end(self) -> str:
        self._first_end = None
        return "Click its two ends" if self.tool.value else ""

    def _add(self, option: str, line: shapely.LineString) -> str:
        self.corrections.add(option, line)
        return f"Saved in {'/'.join(self.corrections.files[option].split('/')[-2:])}"

    def reverse(self) -> str:
        """Make the pinned reach a directed line that runs the other way."""
        if self.pinned is None:
            return "Pin a reach first"
        return self._add("directed_lines", shapely.force_2d(self._pinned_line).reverse())

    def undo(self) -> str:
        if self._first_end is None:
            self.corrections.undo()
        return self._drop_first_end()

    def run(self) -> str:
        """Extract the network again with the drawings, and show it."""
        self.message.value = panels.text("Running…")
        self.network = self.corrections.run()
        self._load(self.network._reader_for_maps())
        self._pin(None)
        self.show(self._view, self.zoom)
        return f"Done; {len(self._review):,} places to review"

    def _show_drawings(self) -> None:
        shapes, looks = [], []
        for option in OPTIONS:
            lines = self._on_map(self.corrections.drawn(option).to_numpy())
            shapes += [*lines]
            looks += [colours.BARRIER if option == "barriers" else colours.GIVEN] * len(lines)
        if self._first_end:
            shapes.append(self._first_end.buffer(2 * self._pixel))
            looks.append(colours.INK)
        styles = ({"style": {"color": look}} for look in looks)
        self.drawings.data = features(np.array(shapes, object), styles)
