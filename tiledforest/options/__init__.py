"""Every option of a run, defined once.

The command's flags, the functions' keywords, the config file's keys, `Settings` and the manual's
table are all made from these classes. It imports no library, to keep `--help` quick.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias, TypedDict, get_args

Location: TypeAlias = str | os.PathLike[str]
Vectors: TypeAlias = Any  # a file's name, a GeoDataFrame, a GeoSeries or shapely geometries


@dataclass(frozen=True)
class Option:
    help: str
    metavar: str | None = None  # without one, only a switch is on the command line
    default: Any = None
    gt: float | None = None
    ge: float | None = None
    le: float | None = None


class InputOptions(TypedDict, total=False):
    """What to read."""

    bbox: Annotated[
        Iterable[float] | None, Option("Read only this box, in the source's CRS.", "W S E N")
    ]
    mask: Annotated[Vectors, Option("Read only inside these polygons.", "POLYGONS")]
    crs: Annotated[Any, Option("Assign a CRS, such as EPSG:25832. Nothing is reprojected.", "CRS")]
    nodata: Annotated[float | None, Option("The height that stands for no data.", "VALUE")]
    z_unit: Annotated[
        str | None, Option("The unit of the heights, such as m, cm, ft or us-ft.", "UNIT")
    ]
    band: Annotated[int | None, Option("The band that holds the heights, from 1.", "N", ge=1)]
    variable: Annotated[
        str | None, Option("The variable or column that holds the heights.", "NAME")
    ]
    resolution: Annotated[float | None, Option("Coarsen the cells to this size.", "METRES", gt=0)]
    image: Annotated[
        Literal["dark", "bright"] | None,
        Option("Find dark or bright lines in a picture.", "dark|bright"),
    ]


class FindingOptions(TypedDict, total=False):
    """What to find."""

    min_width: Annotated[float | None, Option("The narrowest channel to find.", "METRES", gt=0)]
    max_width: Annotated[float | None, Option("The widest channel to find.", "METRES", gt=0)]
    min_depth: Annotated[float | None, Option("The shallowest channel to find.", "METRES", gt=0)]
    min_area: Annotated[
        float | None, Option("Keep only what drains at least this much ground.", "M2", gt=0)
    ]
    sensitivity: Annotated[float, Option("More finds more.", "X", default=1.0, gt=0)]
    model: Annotated[
        Literal["forest", "rectangles", "candy", "points"],
        Option("forest; or, experimental: rectangles, candy, points.", "NAME", default="forest"),
    ]
    evidence: Annotated[
        Location | None, Option("Your own probability of a channel, from 0 to 1.", "RASTER")
    ]
    lines: Annotated[
        Vectors, Option("Known channels and culverts, which the network follows.", "FILE")
    ]
    directed_lines: Annotated[
        Vectors, Option("As --lines, and they run the way they are drawn.", "FILE")
    ]
    barriers: Annotated[Vectors, Option("Lines or polygons that no water crosses.", "FILE")]
    water: Annotated[Vectors, Option("Known lakes, sea and wide rivers.", "POLYGONS")]
    outlets: Annotated[Vectors, Option("Known outlets, pumps and sinks.", "POINTS")]
    closed: Annotated[bool, Option("Water leaves only at --outlets.", default=False)]
    catchments: Annotated[
        bool, Option("Also write the ground that drains to each reach.", default=False)
    ]


class SamplingOptions(TypedDict, total=False):
    """How to sample."""

    effort: Annotated[float, Option("Scales the number of proposals.", "X", default=1.0, ge=0)]
    seed: Annotated[int, Option("The same seed gives the same network.", "N", default=0, ge=0)]
    start: Annotated[
        Literal["evidence", "empty"],
        Option("What the sampler starts from.", "evidence|empty", default="evidence"),
    ]
    preset: Annotated[
        Literal["paper"] | None, Option("Use the published energy and its weights.", "paper")
    ]
    cooling: Annotated[Any, Option("The annealing schedule, as a table or a dictionary.")]
    paper: Annotated[Any, Option("The published energy's weights, as a table or a dictionary.")]
    prior: Annotated[Any, Option("Weights of optional terms, as a table or a dictionary.")]


class RunningOptions(TypedDict, total=False):
    """How to run."""

    tile_size: Annotated[int, Option("The side of a tile.", "CELLS", default=1024, ge=128)]
    overlap: Annotated[
        int, Option("The cells by which a tile is padded.", default=64, ge=32, le=512)
    ]
    workers: Annotated[
        int | None, Option("Local workers; one for each core if left out.", "N", ge=1)
    ]
    scheduler: Annotated[str | None, Option("Run on this Dask cluster.", "ADDRESS")]
    work_dir: Annotated[
        Location | None, Option("Keep checkpoints here, where all workers reach.", "PATH_OR_URL")
    ]
    overwrite: Annotated[
        bool, Option("Replace the output, once the new one is whole.", default=False)
    ]
    quiet: Annotated[bool, Option("Show only warnings and errors.", default=False)]


class RasterOptions(InputOptions, RunningOptions, total=False):
    """Those of a job that writes a raster."""


class Options(InputOptions, FindingOptions, SamplingOptions, RunningOptions, total=False):
    """Those of an extraction."""


def options_in(group: type) -> dict[str, tuple[Any, Option]]:
    """The type and the description of each option of a class above, by its name."""
    return {name: get_args(hint) for name, hint in group.__annotations__.items()}


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")
