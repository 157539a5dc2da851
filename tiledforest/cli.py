"""The command line. Heavy imports wait inside the commands, so that `--help` is quick."""

import contextlib
import gc
import json
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, get_args

import click

import tiledforest
from tiledforest.cluster.processes import tune_memory
from tiledforest.errors import InputError, InputWarning, RunError, without_secrets
from tiledforest.options import (
    FindingOptions,
    InputOptions,
    Options,
    RunningOptions,
    SamplingOptions,
    flag,
    options_in,
)

USERS_FAULT, RUNS_FAULT = 2, 1  # exit statuses

Command = Callable[..., None]
sources_argument = click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)


def _with(*groups: type | str, without: Iterable[str] = ()) -> Callable[[Command], Command]:
    """Add a flag for each option of these groups or names."""
    names = [name for g in groups for name in ([g] if isinstance(g, str) else options_in(g))]

    def decorate(command: Command) -> Command:
        for name in reversed([name for name in names if name not in without]):
            command = _flag(name)(command)
        return command

    return decorate


def _flag(name: str) -> Callable[[Command], Command]:
    if name == "config":
        words = "Read options from a file; those given here win."
        return click.option("--config", metavar="FILE.toml", help=words)
    kind, option = options_in(Options)[name]
    if kind is bool:
        return click.option(flag(name), is_flag=True, default=None, help=option.help)
    if option.metavar is None:
        return lambda command: command
    number = next((each for each in (int, float) if each in (kind, *get_args(kind))), None)
    parsing = {"type": float, "nargs": 4} if name == "bbox" else {"type": number or str}
    default = f"{option.default:g}" if number and option.default else option.default
    words = option.help if default is None else f"{option.help}  [default: {default}]"
    return click.option(flag(name), metavar=option.metavar, help=words, **parsing)


def _output(metavar: str, help: str) -> Callable[[Command], Command]:
    return click.option("-o", "--output", required=True, metavar=metavar, help=help)


def _settings(options: dict[str, Any]) -> Any:
    from tiledforest.options.config import make_settings

    given = {name: value for name, value in options.items() if value not in (None, ())}
    return make_settings(given.pop("config", None), None, **given)


def _report(output: str, outcome: str, settings: Any) -> None:
    if not settings.quiet:
        click.echo(f"Wrote {output}: {outcome}")


product_options = _with(InputOptions, RunningOptions, "config", without=["image", "overlap"])
correction_options = _with("lines", "directed_lines", "barriers", "water", "outlets", "evidence")


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(tiledforest.__version__, prog_name="tiledforest")
def commands() -> None:
    """Rivers and tidal channels from terrain models of whole regions, as connected vector networks.

    A SOURCE is a raster, a folder or pattern of sheets, or a Zarr store. Any path may be a URL.
    """


@commands.command()
@sources_argument
@_output("OUTPUT", "A .gpkg, .parquet, .fgb, .geojson or .shp file, or a folder/ of parts.")
@_with(Options, "config")
def extract(sources: tuple[str, ...], output: str, **options: Any) -> None:
    """Find the channel network of a terrain.

    A run that is stopped goes on from its checkpoints when the same command is given again.
    """
    settings = _settings(options)
    from tiledforest.formats.files import check_output
    from tiledforest.pipeline.extraction import extract_to
    from tiledforest.sources.vectors import files_named, with_digests

    if read := [*files_named(settings), *filter(None, [options["config"]])]:
        check_output(output, settings.overwrite, read)
    _report(output, extract_to(list(sources), output, with_digests(settings)), settings)


@commands.command()
@sources_argument
@_output("DTM.zarr", "The store to write.")
@_with(InputOptions, "workers", "scheduler", "overwrite", "quiet", "config")
def ingest(sources: tuple[str, ...], output: str, **options: Any) -> None:
    """Store a terrain once, to extract from it many times."""
    settings = _settings(options)
    from tiledforest.pipeline.ingestion import ingest_to

    ingest_to(list(sources), output, settings)
    if not settings.quiet:
        click.echo(f"Wrote {output}")


@commands.command()
@sources_argument
@_with(InputOptions, FindingOptions, SamplingOptions, "tile_size", "workers", "config")
def plan(sources: tuple[str, ...], **options: Any) -> None:
    """Show the grid, levels, tiles, memory and time of a run; run nothing."""
    click.echo(tiledforest.plan(list(sources), settings=_settings(options)))


@commands.command()
@click.argument("result")
@click.argument("reference")
@click.option("--buffer", type=float, metavar="METRES", help="How near a line counts as a match.")
@click.option("--json", "as_json", is_flag=True, help="Print the scores as JSON.")
def evaluate(result: str, reference: str, buffer: float | None, as_json: bool) -> None:
    """Score a network against reference lines or polygons."""
    scores = tiledforest.evaluate(result, reference, buffer)
    click.echo(json.dumps(scores.as_dict()) if as_json else scores)


@commands.command()
@click.argument("old")
@click.argument("new")
@_output("FILE", "A .gpkg, .parquet, .fgb, .geojson or .shp file.")
@click.option("--tolerance", type=float, metavar="METRES", help="How near a line is the same.")
@click.option("--loops", is_flag=True, help="Also give the changes of the loops.")
@_with("overwrite")
def compare(old: str, new: str, output: str, **options: Any) -> None:
    """Find what was gained, lost, moved or reversed between two networks."""
    lengths = tiledforest.compare(old, new, output, **options).groupby("change")["length"].sum()
    totals = ", ".join(f"{metres / 1000:,.2f} km {change}" for change, metres in lengths.items())
    click.echo(f"Wrote {output}: {totals or 'no lines'}")


@commands.command()
@click.argument("source")
@click.argument("network")
@_output("MAP.png", "The picture to write.")
@_with("overwrite")
def plot(source: str, network: str, output: str, overwrite: bool | None) -> None:
    """Draw a network over a hillshade of its terrain."""
    from tiledforest import storage
    from tiledforest.maps.plot import plot_map

    if not overwrite and storage.exists(storage.absolute(output)):
        raise InputError(f"{output} already exists; pass --overwrite, or choose another name")
    plot_map(source, network, output)


@commands.command()
@sources_argument
@click.argument("network")
@_output("DTM.tif", "A GeoTIFF, or a .zarr store.")
@product_options
def burn(sources: tuple[str, ...], network: str, output: str, **options: Any) -> None:
    """Cut a network into its terrain, for tools that route water.

    Culverts are opened, and the bed rises only out of a pit. No other cell changes.
    """
    settings = _settings(options)
    from tiledforest.products.rasters import Inputs, write_burnt

    _report(output, write_burnt(Inputs.of(sources, network, settings), output, None), settings)


@commands.command()
@sources_argument
@click.argument("network")
@_output("FOLDER/", "A folder for cloud-optimised GeoTIFFs, or a .zarr store.")
@click.option("--only", metavar="NAME,...", multiple=True, help="Write only these rasters.")
@product_options
@correction_options
def rasters(sources: tuple[str, ...], network: str, output: str, only: Any, **options: Any) -> None:
    """Write the rasters of the flow, in agreement with a network.

    They are conditioned, flow_direction, upstream_area, hand, distance and reach_id.
    """
    settings = _settings(options)
    from tiledforest.products.rasters import Inputs, write_rasters

    written = write_rasters(Inputs.of(sources, network, settings), output, only or None, None)
    _report(output, ", ".join(written.bands), settings)


@commands.command()
@sources_argument
@click.argument("network")
@click.argument("points")
@_output("FILE", "A .gpkg, .parquet, .fgb, .geojson or .shp file.")
@click.option("--max-distance", type=float, metavar="METRES", help="How far a point may be moved.")
@click.option("--area", metavar="COLUMN", help="The points' known areas in m², to pick a reach by.")
@product_options
@correction_options
def basins(
    sources: tuple[str, ...], network: str, points: str, output: str, **options: Any
) -> None:
    """Outline the ground that drains to each point, such as a gauge."""
    snapping = {name: options.pop(name) for name in ("max_distance", "area")}
    settings = _settings(options)
    found = tiledforest.basins(sources, network, points, output, settings=settings, **snapping)
    _report(output, f"{found.geometry.notna().sum():,} basins", settings)


@commands.command()
@sources_argument
@click.argument("network")
@_output("FILE", "A .gpkg, .parquet, .fgb, .geojson or .shp file.")
@click.option("--spacing", type=float, required=True, metavar="METRES", help="Along each reach.")
@product_options
def sections(
    sources: tuple[str, ...], network: str, output: str, spacing: float, **options: Any
) -> None:
    """Measure cross-sections of the reaches."""
    settings = _settings(options)
    found = tiledforest.sections(sources, network, output, spacing=spacing, settings=settings)
    _report(output, f"{len(found):,} sections", settings)


@commands.command()
@click.argument("folder", default="demo")
def demo(folder: str) -> None:
    """Make a synthetic terrain, then extract, score and plot its network."""
    from tiledforest.demo import run_demo

    click.echo(run_demo(folder))


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        show_others = warnings.showwarning
        seen = set()

        def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
            if not issubclass(category, InputWarning):
                show_others(message, category, *where)
            elif str(message) not in seen:
                seen.add(str(message))
                click.echo(f"Warning: {message}", err=True)

        warnings.showwarning = show  # type: ignore[assignment]
        warnings.simplefilter("always", InputWarning)
        yield


def _fail(message: object, status: int) -> int:
    click.echo(without_secrets(f"Error: {message}"), err=True)
    return status


def run(arguments: list[str] | None = None) -> int:
    """Carry out one command, and return its exit status."""
    try:
        with _plain_warnings():
            return commands.main(arguments, "tiledforest", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        click.echo("Stopped. The same command goes on from here.", err=True)
        return 128 + signal.SIGINT
    except InputError as error:
        return _fail(error, USERS_FAULT)
    except RunError as error:
        return _fail(error, RUNS_FAULT)
    except Exception as error:
        from tiledforest.cluster.attempts import is_full_disk

        if is_full_disk(error):
            return _fail(f"{error}; make room, then run the same command to go on", USERS_FAULT)
        if isinstance(error, OSError) and error.errno:  # of a disk or a connection, and no bug
            return _fail(error, RUNS_FAULT)
        raise


def main() -> None:
    # Slurm and Kubernetes stop a job with SIGTERM, which should cancel its tasks as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    tune_memory()
    status = run()
    gc.freeze()  # searching the libraries' objects for cycles at exit would only take time
    sys.exit(status)
