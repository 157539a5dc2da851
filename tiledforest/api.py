"""The functions that start a run."""

import inspect
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, get_args

from tiledforest.errors import InputError
from tiledforest.options import InputOptions, Location, Options, RasterOptions, options_in
from tiledforest.options.config import make_settings
from tiledforest.options.settings import Settings

if TYPE_CHECKING:
    import geopandas
    import xarray
    from distributed import Client

    from tiledforest.network.result import Network
    from tiledforest.pipeline.planning import Plan

Function = TypeVar("Function", bound=Callable[..., Any])


def _with_visible_options(function: Function) -> Function:
    """Spell out `**options` for `help` and for notebooks, which do not expand `Unpack`."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    options = options_in(get_args(rest.annotation)[0])
    own += [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=option.default, annotation=kind)
        for name, (kind, option) in options.items()
    ]
    function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    lines = [f"    {name}: {option.help}" for name, (_, option) in options.items()]
    function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Keyword Args:", *lines])
    return function


@_with_visible_options
def extract(
    source: Any,
    *,
    client: "Client | None" = None,
    settings: Settings | None = None,
    config: Location | None = None,
    **options: Unpack[Options],
) -> "Network":
    """Find the channel network of a terrain.

    `source` is a path, URL, folder, pattern or DataArray, or a list of them. `options`, such as
    `max_width=80`, override the `config` file, which overrides `settings`. With no `client`, the
    work runs on the current Dask client, else on this machine's cores.

    The result reads its layers from the work folder, so keep it with `write`. A call that was
    interrupted goes on from its checkpoints. Raises `InputError` for a fault in what was given.
    """
    from tiledforest.pipeline.extraction import extract_network
    from tiledforest.sources.vectors import with_digests

    merged = make_settings(config, settings, **options)
    network = extract_network(source, with_digests(merged), client)
    network._made_with = source, merged
    return network


@_with_visible_options
def ingest(
    source: Any,
    output: Location,
    *,
    client: "Client | None" = None,
    settings: Settings | None = None,
    config: Location | None = None,
    **options: Unpack[RasterOptions],
) -> "xarray.DataArray":
    """Store a terrain as a Zarr pyramid at `output`, and return its finest level, lazily.

    The arguments are those of `extract`, which takes the store's path as its source.
    """
    from tiledforest.pipeline.ingestion import ingest_to

    merged = make_settings(config, settings, **options)
    return open_dtm(ingest_to(source, output, merged, client), settings=merged)


@_with_visible_options
def plan(
    source: Any,
    *,
    settings: Settings | None = None,
    config: Location | None = None,
    **options: Unpack[Options],
) -> "Plan":
    """The grid, levels, tiles, memory and rough time of `extract` with the same arguments."""
    from tiledforest.pipeline.planning import make_plan
    from tiledforest.sources.description import describe

    merged = make_settings(config, settings, **options)
    return make_plan(describe(source, merged), merged)


@_with_visible_options
def burn(
    source: Any,
    network: "Network | Location",
    output: Location,
    *,
    client: "Client | None" = None,
    settings: Settings | None = None,
    config: Location | None = None,
    **options: Unpack[RasterOptions],
) -> "xarray.DataArray":
    """Cut a network into its terrain, and store that as `.tif` or `.zarr`.

    Each cell under a reach is lowered to the lowest such cell upstream, so culverts are open and
    the bed rises only out of a pit. No other cell changes; the grid and the unit are the source's.
    Returns `open_dtm(output)`.
    """
    from tiledforest.products.rasters import Inputs, write_burnt

    write_burnt(
        Inputs.of(source, network, make_settings(config, settings, **options)), output, client
    )
    return open_dtm(output)


def compare(
    old: "Network | Location",
    new: "Network | Location",
    output: Location | None = None,
    *,
    tolerance: float | None = None,
    loops: bool = False,
    overwrite: bool = False,
) -> "geopandas.GeoDataFrame":
    """What changed between two networks, as lines with `change`, `old_id`, `new_id` and `length`.

    `change` is `same`, `moved`, `reversed`, `gained` or `lost`. Lines within `tolerance` metres
    are the same; it is two or three cells if not given. `loops` adds those of the loops to the
    changes of the reaches. The lines are also written to `output`, if that is given.
    """
    from tiledforest.formats import features
    from tiledforest.network.result import reader_of
    from tiledforest.products.comparison import changes

    before, after = reader_of(old), reader_of(new)
    if output is not None:
        features.check_output(output, overwrite, [before.url, after.url])
    table = changes(before, after, tolerance, loops)
    if output is not None:
        features.write(table, output, "changes")
    return table


@_with_visible_options
def rasters(
    source: Any,
    network: "Network | Location",
    output: Location,
    *,
    only: Iterable[str] | None = None,
    client: "Client | None" = None,
    settings: Settings | None = None,
    config: Location | None = None,
    **options: Unpack[Options],
) -> "xarray.Dataset":
    """Store the flow that agrees with a network, in a folder of COGs or a `.zarr`; open it lazily.

    The rasters are `conditioned`, `flow_direction`, `upstream_area`, `hand`, `distance` and
    `reach_id`, or `only` some. Options for finding channels are the network's own, but its files,
    such as `barriers`, may be given again.
    """
    from tiledforest.products.rasters import Inputs, write_rasters

    inputs = Inputs.of(source, network, make_settings(config, settings, **options))
    return write_rasters(inputs, output, only, client).open()


@_with_visible_options
def basins(
    source: Any,
    network: "Network | Location",
    points: Any,
    output: Location | None = None,
    *,
    max_distance: float | None = None,
    area: Any = None,
    client: "Client | None" = None,
    settings: Settings | None = None,
    config: Location | None = None,
    **options: Unpack[Options],
) -> "geopandas.GeoDataFrame":
    """The ground that drains to each point, with the columns of `Network.snap` and `basin_area`.

    `points`, `max_distance` and `area` are those of `snap`. Basins may nest.
    """
    from tiledforest.products.basins import Inputs, find_basins

    inputs = Inputs.of(source, network, make_settings(config, settings, **options))
    return find_basins(inputs, points, max_distance, area, output, client)


@_with_visible_options
def sections(
    source: Any,
    network: "Network | Location",
    output: Location | None = None,
    *,
    spacing: float,
    client: "Client | None" = None,
    settings: Settings | None = None,
    config: Location | None = None,
    **options: Unpack[RasterOptions],
) -> "geopandas.GeoDataFrame":
    """Lines with the ground's heights across the reaches, `spacing` metres apart.

    Each has `reach_id`, `station`, `width` (at half depth), `top_width`, `depth` and `area`.
    """
    from tiledforest.products.sections import Inputs, find_sections

    inputs = Inputs.of(source, network, make_settings(config, settings, **options))
    return find_sections(inputs, spacing, output, client)


@_with_visible_options
def open_dtm(
    source: Any,
    level: int = 0,
    *,
    settings: Settings | None = None,
    config: Location | None = None,
    **options: Unpack[InputOptions],
) -> "xarray.DataArray":
    """The terrain as `extract` sees it: a lazy DataArray of metres, with its CRS.

    `source` is whatever `extract` takes, and `options` are its input options, such as `bbox` or
    `z_unit`. Level k has cells 2**k times as wide as level 0. Nothing is written.
    """
    from tiledforest.pyramid import shards
    from tiledforest.sources.description import describe
    from tiledforest.sources.lazy import as_data_array

    if level not in range(shards.LEVELS):
        raise InputError(f"level is {level!r}; it must be one of 0 to {shards.LEVELS - 1}")
    return as_data_array(describe(source, make_settings(config, settings, **options)), level)
