"""Write columns.md from the declarations. Run it after declaring a column."""

import tomllib
from pathlib import Path

from geofert.table.catalogue import Column, catalogue, layers

PAGE = Path(__file__).with_name("columns.md")
NOTES = tomllib.loads(PAGE.with_suffix(".toml").read_text(encoding="utf-8"))
HEAD = """# Columns

<!-- Made by make_columns.py from the declarations. -->

Endings `_lo` and `_hi` are the limits of a 95% interval, unless `interval_level` says 80.
`<age>` is a group like `15_19`.
"""


def row(column: Column) -> str:
    name = f"`{column.stored_as or column.name}`"
    if column.interval:
        name += " (`_lo`, `_hi`)"
    if column.stored_as:
        name += f", in Python `{column.name}`"
    return f"| {name} | {'. '.join(filter(None, [column.label[0], NOTES.get(column.name)]))} |"


def section(title: str, columns: list[Column]) -> str:
    return "\n".join([f"## {title}", "", "| Column | Meaning |", "|---|---|", *map(row, columns), ""])


def page() -> str:
    results = [column for column in catalogue() if column.step]
    by_layer = {layer: [one for one in results if layer in one.layers] for layer in layers()}
    sections = [section(f"Layer `{layer}`", columns) for layer, columns in by_layer.items() if columns]
    inputs = [column for column in catalogue() if not column.step]
    return "\n".join([HEAD, *sections, section("From the input", inputs)])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
