"""The options of a run, checked."""

import hashlib
import os
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, Unpack

import pydantic
from pydantic import BaseModel, ConfigDict, Field

from tiledforest.options import Options, flag, options_in

VECTOR_OPTIONS = ("mask", "lines", "directed_lines", "barriers", "water", "outlets")
_CONFLICTS = {  # each option, and those that leave it no use
    "evidence": ("model", "preset", "image"),
    "min_depth": ("model", "preset", "image"),
    "preset": ("model",),
}


class Shapes(str):
    """Vectors whose content is known.

    As text it is the file's name or a few words, which is all that messages and a network's
    metadata need. Its `repr` adds the digest, since caches are named for the settings' `repr`.
    """

    digest: str
    wkb: bytes | None = None  # of a collection of the features, if they are held in memory
    crs: str | None = None  # WKT

    def __repr__(self) -> str:
        return f"Shapes({super().__repr__()}, {self.digest!r})"


def as_shapes(features: Any, crs: str | None, file: str | None = None) -> Shapes:
    """An array of geometries as a setting. It holds them, unless they came from `file`."""
    import shapely

    empty = shapely.GeometryCollection()
    wkb = shapely.GeometryCollection([empty if each is None else each for each in features]).wkb
    digest = hashlib.sha256(wkb + (crs or "").encode()).hexdigest()[:16]
    count = "1 geometry" if len(features) == 1 else f"{len(features):,} geometries"
    shapes = Shapes(file or f"<{count} {digest}>")
    shapes.digest, shapes.wkb, shapes.crs = digest, None if file else wkb, crs
    return shapes


def _name_or_shapes(value: Any) -> str | None:
    if value is None or isinstance(value, str | os.PathLike):
        return None if value is None else os.fspath(value)
    import numpy as np
    import shapely

    geometry = getattr(value, "geometry", value)
    try:
        features = shapely.force_2d(np.ravel(np.array(geometry, dtype=object)))
    except (TypeError, ValueError):
        raise ValueError(
            "it should be a file's name, a GeoDataFrame, a GeoSeries or shapely geometries"
        ) from None
    return as_shapes(features, geometry.crs.to_wkt() if getattr(geometry, "crs", None) else None)


# Pydantic's own handling of text would drop the geometries that `Shapes` carry.
_Vectors = Annotated[
    str | None,
    pydantic.PlainValidator(_name_or_shapes),
    pydantic.PlainSerializer(lambda value: value, return_type=Any),
]


def _field(default: Any, description: str, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


class _Checked(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Cooling(_Checked):
    """The annealing schedule. A temperature left out is chosen to suit the energy."""

    schedule: Literal["geometric", "logarithmic"] = _field("geometric", "Or logarithmic.")
    start: float | None = _field(None, "The first temperature.", gt=0)
    end: float | None = _field(None, "The last temperature.", gt=0)


class PaperWeights(_Checked):
    """The published model's parameters, for heights scaled to 0..255. Used by `preset="paper"`."""

    beta: float = _field(0.13, "The data energy's share; equation 2.", ge=0, le=1)
    c1: float = _field(50, "The gradient that the banks must exceed; equation 14.")
    c2: float = _field(4, "The spread of heights that costs nothing; equation 15.", ge=0)
    ph: float = _field(5, "The weight of homogeneity; equation 15.", ge=0)
    po: float = _field(300, "The weight of overlap; equation 17.", ge=0)
    ps: float = _field(100, "The weight of the number of trees; equation 18.", ge=0)
    pf: float = _field(50, "The weight of flow; equation 19.", ge=0)
    sigma: float = _field(4, "The rise against the flow that costs nothing; equation 19.", ge=0)
    radius: float = _field(16, "The longest edge, in a level's cells.", ge=4, le=32)
    nodes: float = _field(50, "The Poisson process's mean in 170 x 170 cells.", gt=0)
    birth_map: Literal["height", "curvature"] = _field(
        "height", "What guides births; or curvature."
    )


class Prior(_Checked):
    """Optional terms of the default energy. A weight is in metres of clear channel."""

    ways_down: float = _field(0, "For a node without exactly one lower neighbour.", ge=0)
    uphill: float = _field(0, "For an edge that does not fall steadily along its axis.", ge=0)
    uphill_tolerance: float = _field(0.1, "The rise in metres that is free there.", ge=0)
    angle: float = _field(0, "For a bend whose angle is neither 180° nor 135°.", ge=0)


def _fields() -> dict[str, Any]:
    """An option that is accepted in several forms is held in one."""
    held: dict[str, Any] = dict.fromkeys(VECTOR_OPTIONS, _Vectors)
    held |= dict.fromkeys(("crs", "work_dir", "evidence"), str | None)
    held["bbox"] = tuple[float, float, float, float] | None
    held["nodata"] = Annotated[float | None, Field(allow_inf_nan=True)]
    tables = {"cooling": Cooling(), "paper": PaperWeights(), "prior": Prior()}
    held |= {name: type(table) for name, table in tables.items()}
    fields = {}
    for name, (kind, option) in options_in(Options).items():
        limits: dict[str, Any] = {"gt": option.gt, "ge": option.ge, "le": option.le}
        default = tables.get(name, option.default)
        fields[name] = held.get(name, kind), Field(default, description=option.help, **limits)
    return fields


if TYPE_CHECKING:
    _Fields = _Checked
else:
    _Fields = pydantic.create_model("_Fields", __base__=_Checked, **_fields())


class Settings(_Fields):
    """A checked set of options, to use for several runs. It takes the keywords of `extract`."""

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[Options]) -> None: ...

        def __getattr__(self, name: str) -> Any: ...

    @pydantic.model_validator(mode="after")
    def _agree(self) -> Self:
        if self.min_width and self.max_width and self.min_width > self.max_width:
            raise ValueError(
                f"--min-width ({self.min_width:g}) is above --max-width ({self.max_width:g}); "
                "swap them or leave one out"
            )
        if self.closed and not self.outlets:
            raise ValueError("--closed leaves water no way out; give its pumps with --outlets")
        for option, others in _CONFLICTS.items():
            for other in others if self._is_set(option) else ():
                if self._is_set(other):
                    raise ValueError(
                        f"{flag(option)} does not apply to {flag(other)} {getattr(self, other)}; "
                        "leave one of them out"
                    )
        return self

    def _is_set(self, option: str) -> bool:
        return getattr(self, option) != type(self).model_fields[option].default
