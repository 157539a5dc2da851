"""Write the manual's pages on the commands, options and layers, from the code.

python docs/tools/reference.py
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

import click

from tiledforest import cli, options
from tiledforest.formats import descriptions, schema
from tiledforest.options.settings import Cooling, PaperWeights, Settings

DOCS = Path(__file__).parents[1]
NOTE = "<!-- Written by docs/tools/reference.py. -->"
GROUPS = (
    options.InputOptions,
    options.FindingOptions,
    options.SamplingOptions,
    options.RunningOptions,
)


def table(heads: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = (" | ".join(cell.replace("|", " or ") for cell in row) for row in rows)
    return "\n".join(
        f"| {line} |" for line in (" | ".join(heads), " | ".join(["---"] * len(heads)), *lines)
    )


def commands() -> Iterator[str]:
    yield "# Commands"
    yield " ".join(cli.commands.help.split("\n\n")[1].split())
    yield (
        f"The exit status is {cli.USERS_FAULT} for a fault that you must mend, and "
        f"{cli.RUNS_FAULT} for a run that may succeed if it is given again."
    )
    shared = options.options_in(options.Options)
    for name, command in cli.commands.commands.items():
        context = click.Context(command, info_name=f"tiledforest {name}")
        yield f"## {name}"
        usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
        yield f"```text\n{usage}\n```"
        yield from (" ".join(paragraph.split()) for paragraph in command.help.split("\n\n"))
        flags = [each for each in command.params if isinstance(each, click.Option)]
        if own := [flag for flag in flags if flag.name not in shared]:
            rows = [(f"`{flag.get_help_record(context)[0]}`", flag.help) for flag in own]
            yield table(["Flag", "Meaning"], rows)
        if names := [f"`{flag.opts[0]}`" for flag in flags if flag.name in shared]:
            yield f"[Options](options.md): {', '.join(names)}."


def default_of(value: object) -> str:
    is_plain = isinstance(value, str | int | float) and not isinstance(value, bool)
    return f"`{value}`" if is_plain else ""


def option_tables() -> Iterator[str]:
    yield "# Options"
    yield (
        "Each key is a keyword in Python and a key of the [config file](inputs.md). Flags and "
        "keywords override the file."
    )
    context = click.Context(cli.extract)
    flags = {flag.name: flag.get_help_record(context) for flag in cli.extract.params}
    for group in GROUPS:
        yield f"## {group.__doc__.rstrip('.')}"
        rows = [
            (
                f"`{name}`",
                f"`{flags[name][0]}`" if name in flags else "",
                default_of(Settings.model_fields[name].default),
                option.help,
            )
            for name, (_, option) in options.options_in(group).items()
        ]
        yield table(["Key", "Flag", "Default", "Meaning"], rows)
    for name, model in (("cooling", Cooling), ("paper", PaperWeights)):
        yield f"## The table `{name}`"
        yield model.__doc__
        fields = model.model_fields.items()
        rows = [(f"`{key}`", default_of(field.default), field.description) for key, field in fields]
        yield table(["Key", "Default", "Meaning"], rows)


def layers() -> Iterator[str]:
    yield "# Layers"
    yield (
        "At any tile size, lines run downstream, and those that join share exact end points. At "
        "most one reach leaves a node. There are no cycles or crossings, and no reach ends "
        "at a seam."
    )
    for layer, columns in schema.COLUMNS.items():
        yield f"## {layer}"
        yield f"{schema.GEOMETRY_TYPES[layer]}. {descriptions.LAYERS[layer]}"
        rows = [(f"`{name}`", *descriptions.describe(layer, name)) for name in columns]
        yield table(["Column", "Unit", "Meaning"], rows)


def pages() -> dict[Path, str]:
    parts = {"commands": commands(), "options": option_tables(), "layers": layers()}
    return {DOCS / f"{name}.md": "\n\n".join([*text, NOTE]) + "\n" for name, text in parts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
