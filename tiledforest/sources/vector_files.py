"""Anyone's vector file, wherever it lies and whatever it is called."""

import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from tiledforest import storage
from tiledforest.encoding import decode, encoding_of
from tiledforest.errors import InputError, without_secrets
from tiledforest.sources import points
from tiledforest.sources.drivers import text

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_SIDECARS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".png": (".pgw", ".wld", ".png.aux.xml"),  # a reference's mask
    ".tif": (".tfw", ".wld", ".tif.aux.xml"),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
    ".csv": (".prj", ".csvt"),
    ".gpkg": (".gpkg-wal",),  # edits that an open QGIS has not yet merged into the file
}
# pyogrio parses a path as a URL, with ! for an archive. GDAL takes \ for /, and only UTF-8.
_MISREAD = re.compile(r"[!;?\\\t\r\n\ud800-\udfff]")
_LAYER_TYPES = {"LineString": "Line|Curve", "Polygon": "Polygon|Surface", "Point": "Point"}
_LAYER_TYPES["Barrier"] = "Line|Curve|Polygon|Surface"
_OUR_LAYERS = {"LineString": "reaches", "Polygon": "waterbodies"}


def files_of(url: str) -> list[str]:
    """The file and those beside it that hold part of it; for a folder, all that is in it."""
    if storage.kind_of(url) == "directory":
        return [f"{url}/{name}" for name in sorted(storage.files_under(url))]
    stem, suffix = os.path.splitext(url)
    sidecars = _SIDECARS.get(suffix.lower(), ())
    beside = (stem + (each.upper() if suffix.isupper() else each) for each in sidecars)
    return [url, *filter(storage.exists, beside)]


def existing(location: str | os.PathLike[str], label: str | None = None) -> str:
    """The absolute form of a name. `label` is what an error calls it."""
    url = storage.absolute(location)
    storage.check_reachable(url)
    if not storage.exists(url):
        raise InputError(f"{label or url} does not exist; check the name")
    return url


@contextlib.contextmanager
def local_path(url: str) -> Iterator[str]:
    """A path by which GDAL finds that file and no other.

    GDAL would look for a store's keys in its own way, so a remote file is copied.
    """
    if not storage.is_remote(url) and not is_misread(url):
        yield url
        return
    stem, suffix = os.path.splitext(url.partition("?")[0] if storage.is_web(url) else url)
    with tempfile.TemporaryDirectory(prefix="tiledforest-") as folder:
        plain = storage.absolute(f"{folder}/vectors")
        for name in files_of(url):
            _fetch(name, plain + _MISREAD.sub("_", suffix if name == url else name[len(stem) :]))
        yield plain + _MISREAD.sub("_", suffix)


def is_misread(path: str) -> bool:
    return bool(_MISREAD.search(path))


def _fetch(url: str, target: str) -> None:
    os.makedirs(os.path.dirname(target), exist_ok=True)
    if not storage.is_remote(url):
        with contextlib.suppress(OSError):  # Windows lets few users make links
            return os.symlink(url, target)
    with storage.open_file(url) as source, open(target, "wb") as copy:
        shutil.copyfileobj(source, copy, storage.READ_AHEAD)


def read_features(url: str, kind: str, label: str) -> "GeoDataFrame":
    """The layer that is likeliest to hold this kind, such as "Point"."""
    import geopandas

    with local_path(url) as path:
        suffix, options = os.path.splitext(path)[1].lower(), {}
        try:
            if suffix in (".csv", ".tsv", ".txt"):
                data = storage.read_bytes(path)
                if (rows := points.table_in(decode(data), label)) is not None:
                    return points.points_in(rows, label, text.crs_beside(path))
                options["encoding"] = encoding_of(data, is_whole=True).removesuffix("-sig")
            if suffix.endswith("parquet"):
                return geopandas.read_parquet(path)
            if suffix in (".feather", ".arrow"):
                return geopandas.read_feather(path)
            layer = layer_of(geopandas.list_layers(path), [kind], _OUR_LAYERS.get(kind), label)
            table = geopandas.read_file(path, layer=layer, on_invalid="fix", **options)
        except InputError:
            raise
        except (RuntimeError, ValueError, OSError, IndexError) as error:  # of GDAL and Arrow
            cause = " ".join(str(error).replace(path, without_secrets(url)).split())
            raise InputError(
                f"{label} cannot be read as vectors ({cause.rstrip('.')[:300]}); check that the "
                "file is whole"
            ) from error
    return table if hasattr(table, "crs") else points.points_in(table.dropna(how="all"), label)


def layer_of(layers: Any, kinds: list[str], ours: str | None, label: str) -> str:
    """The layer `ours` of a network, or else the one layer of the first of these kinds."""
    names, types = layers["name"], layers["geometry_type"].fillna("").astype(str)
    if {"reaches", "edges", ours} <= set(names):
        return str(ours)
    for form in (*map(_LAYER_TYPES.__getitem__, kinds), "Unknown|Geometry"):
        if len(suited := [*names[types.str.contains(form)]]) > 1:
            raise InputError(
                f"{label} has several layers that may be meant ({', '.join(suited)[:200]}); save "
                "the right one to a file of its own, or in Python pass its GeoDataFrame"
            )
        if suited:
            return suited[0]
    return names.iloc[0]
