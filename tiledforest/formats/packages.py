"""What a GeoPackage holds besides our layers: QGIS's styles, and perhaps the user's own work."""

import json
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from tiledforest.formats import readers
from tiledforest.formats.styles import qml
from tiledforest.sources.vector_files import local_path

_OWNER = "tiledforest"
_STYLES = "layer_styles"  # QGIS gives a layer the default style that it finds in this table
_STYLE_COLUMNS = """id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
    f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
    styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
    owner TEXT(30), ui TEXT(30), update_time DATETIME"""
_HOUSEKEEPING = ("gpkg_", "rtree_", "sqlite_")


def add_styles(path: str, layers: Iterable[str]) -> None:
    rows = [(name, qml(name), _OWNER) for name in layers]
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(f"CREATE TABLE {_STYLES} ({_STYLE_COLUMNS})")
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id) "
            "VALUES (?1, 'attributes', ?1, 0)",
            [_STYLES],
        )
        database.executemany(
            f"INSERT INTO {_STYLES} (f_table_catalog, f_table_schema, f_table_name, "
            "f_geometry_column, styleName, styleQML, useAsDefault, owner) "
            "VALUES ('', '', ?, 'geom', 'tiledforest', ?, 1, ?)",
            rows,
        )


def foreign_content(url: str) -> str | None:
    """Words for the first thing in a GeoPackage that we did not write, if there is one."""
    with local_path(url) as path:
        try:
            address = f"{Path(path).as_uri()}?mode=rw"  # read-only, it would leave journals behind
            with closing(sqlite3.connect(address, uri=True)) as database:
                listed = database.execute(
                    "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"
                )
                tables = [name for (name,) in listed if not name.startswith(_HOUSEKEEPING)]
                styles = []
                if _STYLES in tables:
                    query = f"SELECT styleName FROM {_STYLES} WHERE owner IS NOT ?"
                    styles = database.execute(query, [_OWNER]).fetchall()
        except sqlite3.OperationalError as error:
            return f"layers that cannot be checked ({error})"
        except sqlite3.DatabaseError:
            return None  # it is no database, so it has no layers to lose
        note = readers.note_in_package(path) if "reaches" in tables else None
    ours = {_STYLES, *(json.loads(note)["summary"]["rows"] if note else ())}
    found = [f"the layer {name!r}" for name in tables if name not in ours]
    return next(iter(found + [f"the style {name!r}" for (name,) in styles]), None)
