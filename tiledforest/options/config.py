"""Settings from a config file and from keywords, with faults put in the user's terms."""

import difflib
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from tiledforest import storage
from tiledforest.encoding import decode
from tiledforest.errors import InputError
from tiledforest.options import Location, flag
from tiledforest.options.settings import Settings

_KEYWORDS = {"image", "model", "start", "preset", "schedule", "birth_map"}


def make_settings(
    config: Location | None = None, base: Settings | None = None, **options: Any
) -> Settings:
    """`base`, overridden by the config file, overridden by the options that are not None."""
    values = base.model_dump(exclude_unset=True) if base else {}
    stored = _read(os.fspath(config)) if config is not None else {}
    given = {name: _plain(name, value) for name, value in options.items() if value is not None}
    try:
        return Settings(**_merged(_merged(values, stored), given))
    except ValidationError as error:
        in_file = dict.fromkeys(stored.keys() - given.keys(), f" in {config}")
        faults = (_explain(fault, in_file) for fault in error.errors())
        raise InputError("; ".join(dict.fromkeys(faults))) from None


def _plain(name: str, value: Any) -> Any:
    """Paths, CRS objects and EPSG codes as text; a group of settings as a dictionary."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_unset=True)
    if name in _KEYWORDS and isinstance(value, str):
        return unicodedata.normalize("NFKC", value).lower().strip().rstrip(".")
    if name == "crs" and hasattr(value, "to_wkt"):
        return value.to_wkt()
    if name == "crs" and isinstance(value, int):
        return f"EPSG:{value}"
    return value


def _merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for name, value in over.items():
        both = isinstance(value, dict) and isinstance(under.get(name), dict)
        merged[name] = _merged(under[name], value) if both else value
    return merged


def _read(name: str) -> dict[str, Any]:
    url = storage.absolute(name)
    storage.check_reachable(url)
    if storage.kind_of(url) in (None, "directory"):
        raise InputError(f"the config file {name} does not exist, or is a folder")
    text = decode(storage.read_bytes(url))
    try:
        lines = [_as_toml(line) for line in re.split(r"\r\n?|\n", text)]
        table = tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InputError(f"the config file {name} nests too deeply to be settings") from None
    except ValueError as error:  # also for an integer of thousands of digits
        number = re.search(r"line (\d+)", str(error))
        line = lines[int(number[1]) - 1] if number else lines[-1]
        raise InputError(
            f"the config file {name} is not TOML at {line.strip()[:80]!r}: {error}; write lines "
            """such as max_width = 80.5 or z_unit = "ft", and Windows paths in 'single quotes'"""
        ) from None
    return _tidied(table)


def _as_toml(line: str) -> str:
    """A line as TOML wants it, if it can be meant in only one way."""
    if line.startswith("```"):  # copied with its code fence
        return ""
    # TOML would read "D:\terrain\new" as holding a tab and a line break.
    line = re.sub(r'''^([^="]+=\s*)"([A-Za-z]:\\(?!\\)[^"']*)"''', r"\1'\2'", line)
    try:
        tomllib.loads(line)
    except ValueError:
        line = line.translate(str.maketrans("\u00a0\u201c\u201d\u201e\u2212", ' """-', "\x1a"))
        line = re.sub(r"^(\s*[\w.-]+)\s*:\s", r"\1 = ", line)
        # "1,500" is left to be refused, since it may be one and a half or fifteen hundred.
        if not re.search(r"=\s*[-+]?[1-9]\d{0,2},\d{3}(?!\d)", line):
            line = re.sub(r"^([^=#]+=\s*[-+]?\d+),(\d+\s*(#.*)?)$", r"\1.\2", line)
        if bare := re.fullmatch(r"([^=#]+=\s*)([A-Za-z][^\s\"'#]*)\s*(#.*)?", line):
            line = f"{bare[1]}'{bare[2]}'"
    return line


def _tidied(table: Mapping[str, Any]) -> dict[str, Any]:
    """Keys may be spelt as on the command line."""
    tidy = {}
    for key, value in table.items():
        name = key.lstrip("-").replace("-", "_").lower()
        if name in tidy:
            raise InputError(f"the config file sets {name} twice; remove one")
        tidy[name] = _tidied(value) if isinstance(value, dict) else _plain(name, value)
    return tidy


def _explain(fault: Any, in_file: dict[str, str]) -> str:
    place = [part for part in fault["loc"] if isinstance(part, str)]
    message = fault["msg"].removeprefix("Value error, ")
    if not place:
        return message
    key, where = ".".join(place), in_file.get(place[0], "")
    if fault["type"] == "extra_forbidden":
        return f"there is no setting {key!r}{where}; {_suggestion(place, fault['input'])}"
    name = key if where or len(place) > 1 else flag(key)
    if key == "bbox":
        return (
            f"{name}{where} needs four numbers (west, south, east, north), not {fault['input']!r}"
        )
    return f"{name}{where} is {fault['input']!r}, but {message.replace('Input', 'it', 1)}"


def _suggestion(place: list[str], value: Any) -> str:
    known = {}  # every setting's full key, and its last part
    for name, field in Settings.model_fields.items():
        known[name] = name
        if isinstance(field.default, BaseModel):
            known |= {f"{name}.{inner}": inner for inner in type(field.default).model_fields}
    if close := difflib.get_close_matches(place[-1], known.values(), n=1):
        keys = [key for key in known if known[key] == close[0]]
        key = next((key for key in keys if key.startswith(f"{place[0]}.")), keys[0])
        above = ", above the first [section]" if len(place) > 1 and "." not in key else ""
        return f"did you mean {key!r}{above}?"
    if isinstance(value, dict):
        return "settings go at the top of the file, under no [section]"
    return "the settings are " + ", ".join(Settings.model_fields)
