"""Writing a network where the user says, and never at the cost of other files."""

import posixpath
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from tiledforest import storage
from tiledforest.errors import InputError
from tiledforest.formats import additions, filenames, packages, parts, placing, protection
from tiledforest.formats.filenames import FOLDER, Location
from tiledforest.formats.readers import FolderReader, Reader
from tiledforest.formats.schema import LAYERS, Header
from tiledforest.formats.writers import WRITERS
from tiledforest.storage import replacing


def check_output(
    output: Location, overwrite: bool, sources: Iterable[object] = (), new: Header | None = None
) -> None:
    """Raise `InputError` unless a network may be written there.

    `sources` are all that the run reads, the mask included; those that are not paths are ignored.
    `new` is the header of the network to be written, if it may have columns of the user's.
    """
    kind, url = filenames.format_of(output), storage.absolute(output)
    placing.check_writable(url)
    present = [entry for entry in _entries(url, kind) if storage.exists(entry)]
    protection.check_survive(url, present, sources)
    if kind == FOLDER:
        _check_only_a_network(url)
        # Parts with no manifest are what a stopped run left, and the same command must go on.
        present = [entry for entry in present if entry.endswith(parts.MANIFEST)]
    else:
        check_only_files(url, present)
        if url not in present:
            present = [entry for entry in present if not _is_leftover(entry, kind)]
    if present and not overwrite:
        taken = url if kind == FOLDER else present[0]
        raise InputError(f"{taken} already exists; pass --overwrite, or choose another name")
    _check_only_our_layers(url, kind, present)
    if present and (lost := additions.lost_columns(url, kind, new)):
        raise InputError(
            f"{url} holds the column {lost[0]!r}, which tiledforest did not write and never "
            "replaces; choose another name, or delete the file yourself"
        )


def publish(parts_url: str, output: Location, overwrite: bool) -> None:
    """Write a finished folder of parts in the format that the output's name asks for."""
    write(FolderReader(parts_url), output, overwrite)


def write(reader: Reader, output: Location, overwrite: bool) -> None:
    check_output(output, overwrite, [reader.url], reader.stored)
    reader.check_rows()
    kind, url = filenames.format_of(output), storage.absolute(output)
    filenames.check_crs(output, reader.stored.crs)
    if kind == FOLDER and storage.is_remote(url) and not storage.exists(f"{url}/{parts.MANIFEST}"):
        # With nothing to lose, spare the store a second copy of every part.
        parts.clear(url)
        _make(reader, kind, url)
    elif kind == FOLDER and storage.is_remote(url):
        replacing.replace_folder(url, parts.MANIFEST, LAYERS, partial(_make, reader, kind))
    else:
        entries, make = partial(_entries, kind=kind), partial(_make, reader, kind)
        placing.place(url, entries, make, local=kind != FOLDER)


def _make(reader: Reader, kind: str, url: str) -> None:
    if kind == FOLDER and isinstance(reader, FolderReader):
        for names in (reader.files(), [parts.MANIFEST]):
            placing.copy_all((f"{reader.url}/{name}", f"{url}/{name}") for name in names)
    else:
        WRITERS[kind](reader, url)


def _entries(url: str, kind: str) -> list[str]:
    """All that an output may consist of, starting with the entry that marks it as whole."""
    if kind == FOLDER:
        return [f"{url}/{name}" for name in (parts.MANIFEST, *LAYERS)]
    return [url, *filenames.companions(url)]


def _is_leftover(companion: str, kind: str) -> bool:
    """Whether a file means nothing now that the main one is missing, as after a killed run."""
    with suppress(ValueError):  # it is not Parquet
        return kind == ".gpkg" or (kind == ".parquet" and parts.note_in(companion) is not None)
    return False


def _check_only_our_layers(url: str, kind: str, present: list[str]) -> None:
    if kind == ".gpkg" and url in present and (found := packages.foreign_content(url)):
        raise InputError(
            f"{url} holds {found}, which tiledforest did not write and never replaces; "
            "choose another name, or delete the file yourself"
        )
    for entry in present if kind == ".parquet" else ():
        if entry != url and not _is_leftover(entry, kind):
            raise InputError(
                f"writing {url} would replace {entry}, which tiledforest did not write; "
                "choose another name"
            )


def _check_only_a_network(url: str) -> None:
    if storage.kind_of(url) == "file":
        raise InputError(f"{url} is a file, and a name with no suffix asks for a folder; rename it")
    names = [name for name in storage.names_in(url) if not _is_litter(name)]
    others = [name for name in names if name not in (parts.MANIFEST, *LAYERS)]
    for layer in sorted(set(names) & set(LAYERS)):
        inside = [name for name in storage.names_in(f"{url}/{layer}") if not _is_litter(name)]
        others += [f"{layer}/{name}" for name in inside if not parts.PART_NAME.fullmatch(name)]
    if parts.MANIFEST in names and not parts.is_manifest(f"{url}/{parts.MANIFEST}"):
        others.append(parts.MANIFEST)
    if others:
        raise InputError(
            f"{url} holds other files, such as {others[0]}, and is never replaced; "
            f"name a new folder, or a file such as {url}/network.gpkg"
        )


def _is_litter(name: str) -> bool:
    return name in ("", ".DS_Store") or storage.is_partial(name)


def check_only_files(url: str, present: list[str]) -> None:
    for entry in present:
        if storage.kind_of(entry) == "directory":
            raise InputError(f"{entry} is a folder, and is never replaced; choose another name")
    # An ASCII grid keeps its CRS in a file of the same name as a shapefile's.
    stem = posixpath.splitext(url)[0]
    if f"{stem}.prj" in present and f"{stem}.dbf" not in present:
        raise InputError(
            f"writing {url} would replace {stem}.prj, which belongs to another file; "
            "choose another name"
        )
