"""What becomes of the user's work in a GeoPackage that is written anew.

Projects and styles are carried over. Work on the data stops the writing, because it may rest on the old
numbers, and would look current beside the new ones.
"""

import sqlite3
from collections.abc import Collection
from dataclasses import dataclass
from itertools import count

from geofert.export.geopackage import authorship
from geofert.export.geopackage.authorship import OWNER, PROJECT_METADATA, digest, recorded
from geofert.messages import OutputError, journal, listing

_STYLE_COLUMNS = (
    "f_table_catalog",
    "f_table_schema",
    "f_table_name",
    "f_geometry_column",
    "styleName",
    "styleQML",
    "styleSLD",
    "useAsDefault",
    "description",
    "owner",
    "ui",
    "update_time",
)


@dataclass(frozen=True)
class Kept:
    """The names that the user's projects and styles have in the new file."""

    projects: list[str]
    styles: list[str]
    no_longer_default: list[str]
    has_other_legends: bool

    def report(self, shown: str) -> None:
        """Say what was kept, and what may no longer fit the numbers."""
        if self.projects:
            journal.warn(
                "Your projects in {shown} are kept: {projects}. They now show the new numbers, so check "
                "their titles, years and classes. The project geofert is new.",
                shown=shown,
                projects=listing(self.projects),
            )
        if self.styles:
            journal.warn(
                "Your styles in {shown} are kept: {styles}.", shown=shown, styles=listing(self.styles)
            )
        if self.no_longer_default:
            journal.warn(
                "These styles are no longer the default, because their legends may not fit the new "
                "numbers: {no_longer_default}. Load them in QGIS under Layer Properties.",
                no_longer_default=listing(self.no_longer_default),
            )
        if self.has_other_legends:
            journal.warn(
                "The titles or legends in {shown} have changed. If QGIS has it open, open the project or "
                "add the layers again, or the new numbers will be shown under the old titles.",
                shown=shown,
            )


def require_no_work_on_data(database: sqlite3.Connection, shown: str) -> None:
    """Refuse a file with layers, columns, edits or metadata that geofert did not write."""
    if tables := authorship.added_tables(database):
        raise OutputError(
            "{shown} holds what geofert did not write: {tables}. Choose another name, so that it is kept.",
            shown=shown,
            tables=listing(tables),
        )
    if columns := authorship.added_columns(database):
        raise OutputError(
            "{shown} has columns that geofert did not write: {columns}. "
            "Choose another name, so that they are kept, or delete the file.",
            shown=shown,
            columns=listing(columns),
        )
    if edited := authorship.edited_tables(database):
        raise OutputError(
            "{shown} has been edited since geofert wrote it, in {edited}. "
            "Choose another name, so that the edits are kept, or delete the file.",
            shown=shown,
            edited=listing(edited),
        )
    if authorship.has_descriptions(database):
        raise OutputError(
            "{shown} has layer metadata or field descriptions that geofert did not write. "
            "Choose another name, so that they are kept, or delete the file.",
            shown=shown,
        )


def carry_over(old: sqlite3.Connection, new: sqlite3.Connection) -> Kept:
    """Copy the user's projects and styles, beside geofert's new ones."""
    present = authorship.tables(old)
    projects = _carry_projects(old, new) if "qgis_projects" in present else []
    styles, no_longer_default = _carry_styles(old, new) if "layer_styles" in present else ([], [])
    has_other_legends = any(recorded(old, kind) != recorded(new, kind) for kind in ("project", "style"))
    return Kept(projects, styles, no_longer_default, has_other_legends)


def _name_for_edited(name: str, taken: Collection[str]) -> str:
    endings = ("edited" if number == 1 else f"edited {number}" for number in count(1))
    return next(f"{name} ({ending})" for ending in endings if f"{name} ({ending})" not in taken)


def _is_as_written(content: object, written: str | None) -> bool:
    return written is None or digest([content]) == written


def _carry_projects(old: sqlite3.Connection, new: sqlite3.Connection) -> list[str]:
    projects = old.execute("SELECT name, metadata, content FROM qgis_projects ORDER BY name").fetchall()
    written = recorded(old, "project").get(OWNER)
    kept = []
    for name, metadata, content in projects:
        if name == OWNER and metadata == PROJECT_METADATA and _is_as_written(content, written):
            continue
        new_name = _name_for_edited(name, [row[0] for row in projects]) if name == OWNER else name
        new.execute("INSERT INTO qgis_projects VALUES (?, ?, ?)", [new_name, metadata, content])
        kept.append(new_name)
    return kept


def _carry_styles(old: sqlite3.Connection, new: sqlite3.Connection) -> tuple[list[str], list[str]]:
    columns = ", ".join(_STYLE_COLUMNS)
    rows = old.execute(f"SELECT {columns} FROM layer_styles ORDER BY rowid")
    styles = [dict(zip(_STYLE_COLUMNS, row, strict=True)) for row in rows]
    before, after = recorded(old, "style"), recorded(new, "style")
    taken = [style["styleName"] for style in styles]
    kept, no_longer_default = [], []
    for style in styles:
        layer = style["f_table_name"]
        if style["owner"] == OWNER and _is_as_written(style["styleQML"], before.get(layer)):
            continue
        if style["owner"] == OWNER:
            style["owner"] = ""
        if style["styleName"] == layer:  # the name of geofert's own
            style["styleName"] = _name_for_edited(layer, taken)
        label = f"{layer}: {style['styleName']}"
        kept.append(label)
        # A legend can name the year and the reference, and says if the data are simulated.
        if style["useAsDefault"] and before.get(layer) != after.get(layer):
            style["useAsDefault"] = 0
            no_longer_default.append(label)
        if style["useAsDefault"]:
            new.execute("UPDATE layer_styles SET useAsDefault = 0 WHERE f_table_name = ?", [layer])
        places = ", ".join("?" * len(style))
        new.execute(f"INSERT INTO layer_styles ({columns}) VALUES ({places})", list(style.values()))
    return kept, no_longer_default
