"""The value of a setting that takes vectors: a file's name, or geometries held in memory."""

import hashlib
import os
from typing import Any, Self


class Shapes(str):
    """Vectors whose content is known.

    As text it is the file's name or a few words, which is all that messages and a network's
    metadata need. Its `repr` adds the digest, since caches are named for the settings' `repr`.
    """

    digest: str
    wkb: bytes | None  # of a collection of the features, if they are held in memory
    crs: str | None  # WKT

    def __new__(
        cls, text: str, digest: str = "", wkb: bytes | None = None, crs: str | None = None
    ) -> Self:
        shapes = super().__new__(cls, text)
        shapes.digest, shapes.wkb, shapes.crs = digest, wkb, crs
        return shapes

    def __repr__(self) -> str:
        return f"Shapes({super().__repr__()}, {self.digest!r})"


def as_setting(value: Any) -> str | None:
    """A name as it is; a GeoDataFrame, a GeoSeries or shapely geometries as `Shapes`."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    import numpy as np
    import shapely

    geometry = getattr(value, "geometry", value)
    try:
        features = shapely.force_2d(np.ravel(np.array(geometry, dtype=object)))
    except (TypeError, ValueError):
        raise ValueError(
            "it should be a file's name, a GeoDataFrame, a GeoSeries or shapely geometries"
        ) from None
    return held(features, geometry.crs.to_wkt() if getattr(geometry, "crs", None) else None)


def held(features: Any, crs: str | None) -> Shapes:
    """An array of geometries as a setting."""
    import shapely

    empty = shapely.GeometryCollection()
    wkb = shapely.GeometryCollection([empty if each is None else each for each in features]).wkb
    digest = hashlib.sha256(wkb + (crs or "").encode()).hexdigest()[:16]
    count = "1 geometry" if len(features) == 1 else f"{len(features):,} geometries"
    return Shapes(f"<{count} {digest}>", digest, wkb, crs)
