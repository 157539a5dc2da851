"""What is drawn on a map, kept as files that the command takes, and the run that uses them."""

import tempfile
from functools import cached_property
from typing import Any

import geopandas
import pandas
import shapely

import tiledforest
from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.formats import features, schema
from tiledforest.options import Location, flag
from tiledforest.options.config import make_settings
from tiledforest.options.settings import VECTOR_OPTIONS, Settings
from tiledforest.sources import vector_files, vectors

OPTIONS = ("barriers", "lines", "directed_lines")


class Corrections:
    """A file for each option. It is read again for each edit, as a GIS may have changed it.

    An option takes one file, so each starts with the features that the network was extracted with.
    They keep their rows. The column `drawn` marks the others.
    """

    def __init__(
        self, folder: Location, header: schema.Header, source: Any, settings: Settings | None
    ) -> None:
        """`settings` are those of the extraction, if it ran in this process."""
        self.files = {name: f"{storage.absolute(folder)}/{name}.gpkg" for name in OPTIONS}
        self._crs, self._stored = schema.declared_crs(header.crs), header.metadata.get("settings")
        self._source, self._given = source, settings
        self._history: list[tuple[str, shapely.LineString]] = []

    def add(self, option: str, line: shapely.LineString) -> None:
        row = geopandas.GeoDataFrame({"drawn": [True]}, geometry=[line], crs=self._crs)
        self._save(option, pandas.concat([self._all(option), row]))
        self._history.append((option, line))

    def undo(self) -> None:
        if self._history:
            option, line = self._history[-1]
            table = self._all(option)
            self._save(option, table[~(table["drawn"] & table.geom_equals_exact(line, 0))])
            self._history.pop()

    def drawn(self, option: str) -> geopandas.GeoSeries:
        table = self._saved(option)
        return table.geometry[table["drawn"]]

    def run(self) -> Any:
        """The network of the same terrain and options, with these corrections."""
        changed: dict[str, Any] = {"quiet": True}
        for option, url in self.files.items():
            if storage.exists(url):
                self._save(option, table := self._all(option))
                changed[option] = url if len(table) else None
        # With one work folder for all runs, a correction repeats only the tiles that it touches.
        changed["work_dir"] = self._settings.work_dir or self._work.name
        settings = self._settings.model_copy(update=changed)
        network = tiledforest.extract(self._source, settings=settings)
        network._keep_alive = network._keep_alive, self._work
        return network

    @cached_property
    def _work(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="tiledforest-")

    @cached_property
    def _settings(self) -> Settings:
        settings = self._given or make_settings(**self._stored or {})
        for option in () if self._given else VECTOR_OPTIONS:
            if (getattr(settings, option) or "").startswith("<"):
                raise InputError(
                    f"this network's {flag(option)} were given in memory, and are not stored; "
                    "extract it again here, or with them in a file"
                )
        return settings

    def _all(self, option: str) -> geopandas.GeoDataFrame:
        saved, given = self._saved(option), getattr(self._settings, option)
        if not given or storage.absolute(given) == self.files[option]:
            return saved
        first = self._read(given, option)
        return pandas.concat([first, saved[~saved.geometry.to_wkb().isin(first.geometry.to_wkb())]])

    def _saved(self, option: str) -> geopandas.GeoDataFrame:
        if storage.exists(self.files[option]):
            return self._read(self.files[option], option)
        none = pandas.Series(dtype=bool)
        return geopandas.GeoDataFrame({"drawn": none}, geometry=[], crs=self._crs)

    def _read(self, given: str, option: str) -> geopandas.GeoDataFrame:
        kind, label = vectors.KINDS[option], f"{flag(option)} {given}"
        if vectors.is_held(given):
            shapes, crs = vectors.read(given, option, kind)
            table = geopandas.GeoDataFrame(geometry=shapes, crs=crs)
        else:
            table = vector_files.read_features(vector_files.existing(given, label), kind, label)
        if table.crs and self._crs:
            table = table.to_crs(self._crs)
        drawn = table["drawn"].eq(True) if "drawn" in table else False
        # A GeoPackage would take a column `fid` for its own numbering of the rows.
        columns = pandas.DataFrame(table.drop(columns=table.active_geometry_name))
        columns = columns.rename(columns=lambda name: "old_fid" if name.lower() == "fid" else name)
        geometry = table.geometry.force_2d().to_numpy()
        return geopandas.GeoDataFrame(columns.assign(drawn=drawn), geometry=geometry, crs=self._crs)

    def _save(self, option: str, table: geopandas.GeoDataFrame) -> None:
        features.check_output(self.files[option], overwrite=True, sources=())
        features.write(table, self.files[option], option)
