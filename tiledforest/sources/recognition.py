"""Knowing a network's own terrain again, so that it is read with the options that it was then."""

import hashlib
import os
from contextlib import suppress
from functools import partial
from typing import Any

from tiledforest import storage
from tiledforest.errors import InputError, without_secrets
from tiledforest.options.settings import Settings
from tiledforest.pyramid.store import read_record
from tiledforest.sources.opening import open_sheets
from tiledforest.sources.sheet import Sheet

_OPTIONS = {"crs", "nodata", "z_unit", "band", "variable"}


def reading_of(sheets: list[Sheet], settings: Settings) -> dict[str, Any] | None:
    """The options that say what the values mean, and digests of the sheets; None if none is set."""
    given = settings.model_dump(include=_OPTIONS, exclude_none=True)
    options = {name: str(value) for name, value in given.items()}  # JSON has no NaN
    return {"options": options, "sheets": _digests(sheets)} if options else None


def as_extracted(sources: list[Any], settings: Settings, metadata: dict[str, Any]) -> Settings:
    """The settings, with the extraction's options if this is its terrain, wherever it lies now."""
    reading = metadata.get("reading") or {"options": {}, "sheets": []}
    urls = [storage.absolute(each) for each in sources if isinstance(each, str | os.PathLike)]
    if len(urls) == 1 and read_record(urls[0]):
        reading = reading | {"options": {}}  # a pyramid has had those of its ingest applied
    given = settings.model_dump(exclude_none=True)
    stored = [*reading["options"].items(), *metadata.get("settings", {}).items()]
    if not (used := {k: v for k, v in stored if k in _OPTIONS - set(given) and v is not None}):
        return settings
    as_then, sheets = Settings.model_validate(used | given), []
    with suppress(InputError):  # those options need not fit another terrain
        sheets = open_sheets(sources, as_then, [])
    names, old_names = {without_secrets(each.name) for each in sheets}, metadata.get("source", [])
    if names.intersection(old_names) or set(_digests(sheets)).intersection(reading["sheets"]):
        return as_then
    if set(map(storage.file_name, names)).intersection(map(storage.file_name, old_names)):
        flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in used.items())
        raise InputError(
            f"the network was extracted with {flags}, from files of these names that lay elsewhere "
            "or have changed; give those options again, with the values that hold now"
        )
    return settings


def _digests(sheets: list[Sheet]) -> list[str]:
    """Of the place and the middle row of up to three sheets, whatever their names."""
    placed = sorted(sheets, key=lambda sheet: tuple(sheet.transform or ()))
    digests = []
    for sheet in placed[:: 1 + len(placed) // 4]:
        rows, cols = sheet.shape
        window = slice(rows // 2, rows // 2 + 1), slice(0, min(cols, 4096))
        row = storage.retrying(sheet.name, partial(sheet.read, window), also=InputError)
        place = repr((sheet.shape, tuple(sheet.transform or ()))).encode()
        digests.append(hashlib.sha256(place + row.tobytes()).hexdigest()[:16])
    return digests
