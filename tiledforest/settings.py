"""The options of a run, checked. `options` defines them."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, Unpack

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    create_model,
    model_validator,
)

from tiledforest.options import Options, options_in
from tiledforest.shapes import as_setting

# Pydantic's own handling of text would drop the geometries that `Shapes` carry.
Vectors = Annotated[
    str | None, PlainValidator(as_setting), PlainSerializer(lambda value: value, return_type=Any)
]


class _Checked(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Cooling(_Checked):
    """The annealing schedule. A temperature left out is chosen to suit the energy."""

    schedule: Literal["geometric", "logarithmic"] = Field(
        default="geometric", description="Or logarithmic."
    )
    start: float | None = Field(default=None, gt=0, description="The first temperature.")
    end: float | None = Field(default=None, gt=0, description="The last temperature.")


def _weight(default: float, description: str, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


class PaperWeights(_Checked):
    """The published model's parameters, for heights scaled to 0..255. Used by `preset="paper"`."""

    beta: float = _weight(0.13, "The data energy's share; equation 2.", ge=0, le=1)
    c1: float = _weight(50, "The gradient that the banks must exceed; equation 14.")
    c2: float = _weight(4, "The spread of heights that costs nothing; equation 15.", ge=0)
    ph: float = _weight(5, "The weight of homogeneity; equation 15.", ge=0)
    po: float = _weight(300, "The weight of overlap; equation 17.", ge=0)
    ps: float = _weight(100, "The weight of the number of trees; equation 18.", ge=0)
    pf: float = _weight(50, "The weight of flow; equation 19.", ge=0)
    sigma: float = _weight(4, "The rise against the flow that costs nothing; equation 19.", ge=0)
    radius: float = _weight(16, "The longest edge, in a level's cells.", ge=4, le=32)
    nodes: float = _weight(50, "The Poisson process's mean in 170 x 170 cells.", gt=0)
    birth_map: Literal["height", "curvature"] = Field(
        default="height", description="What guides births; or curvature."
    )


class Prior(_Checked):
    """Optional terms of the default energy. A weight is in metres of clear channel."""

    ways_down: float = Field(
        default=0, ge=0, description="For a node without exactly one lower neighbour."
    )
    uphill: float = Field(
        default=0, ge=0, description="For an edge that does not fall steadily along its axis."
    )
    uphill_tolerance: float = Field(
        default=0.1, ge=0, description="The rise in metres that is free there."
    )
    angle: float = Field(
        default=0, ge=0, description="For a bend whose angle is neither 180° nor 135°."
    )


def _fields() -> dict[str, Any]:
    """An option that is accepted in several forms is held in one."""
    held: dict[str, Any] = dict.fromkeys(("mask", "lines", "water", "outlets"), Vectors)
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
    _Fields = create_model("_Fields", __base__=_Checked, **_fields())


class Settings(_Fields):
    """A checked set of options, to use for several runs. It takes the keywords of `extract`."""

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[Options]) -> None: ...

        def __getattr__(self, name: str) -> Any: ...

    @model_validator(mode="after")
    def _widths_are_ordered(self) -> Self:
        if self.min_width and self.max_width and self.min_width > self.max_width:
            raise ValueError(
                f"--min-width ({self.min_width:g}) is above --max-width ({self.max_width:g}); "
                "swap them or leave one out"
            )
        return self

    @model_validator(mode="after")
    def _evidence_has_a_use(self) -> Self:
        other = f"--model {self.model}" * (self.model != "forest") or "--preset" * bool(self.preset)
        for option in ("evidence", "min_depth"):
            if getattr(self, option) and (refusing := other or "--image" * bool(self.image)):
                flag = option.replace("_", "-")
                raise ValueError(f"--{flag} does not apply to {refusing}; leave one of them out")
        return self

    @model_validator(mode="after")
    def _preset_is_the_forests(self) -> Self:
        if self.preset and self.model != "forest":
            raise ValueError(
                f"--preset {self.preset} is the forest's published energy, and does not apply to "
                f"--model {self.model}; leave one of them out"
            )
        return self
