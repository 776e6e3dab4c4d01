"""Hide each named layout in turn, and read its real files by the draft that a refusal offers. Usage: FOLDER.

A draft is *exact* if it gives the named layout's areas, years, counts and dates, and *marked* if it has a gap
and is refused. Any other is *wrong*, and then the script exits 1. The draft is also tried on files that the
general reader would take without one.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import geofert
from geofert.messages import journal
from geofert.readers import layouts
from geofert.readers.files.grid import read_grids
from geofert.readers.layouts.drafting import draft, has_gap
from geofert.table.columns import is_count

SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xls", ".xlsx")


def figures(path: Path, layout: Path | None = None) -> pd.DataFrame:
    """The counts and their dates, by area and year."""
    table = geofert.read_table(path, layout=layout)
    table = table.set_index(table.get("year", pd.Series(0, table.index)), append=True)
    if "births" in table:
        middle = table.index.get_level_values(1).to_series(index=table.index) + 0.5
        table["date_of_births"] = table.get("date_of_births", middle).where(table["births"].notna())
    names = [name for name in table if is_count(name) or name.startswith("date_of")]
    return table[sorted(names)].astype(float).sort_index()


def verdict(path: Path, text: str, layout: layouts.Layout) -> str:
    """Exact, marked or wrong."""
    others = tuple(one for one in layouts.LAYOUTS if one is not layout)
    with tempfile.TemporaryDirectory() as folder, patch.object(layouts, "LAYOUTS", others):
        file = Path(folder, "draft.toml")
        file.write_text(text, encoding="utf-8")
        try:
            drafted = figures(path, file)
        except geofert.InputError:
            return "marked" if has_gap(text) else "wrong"
    right = figures(path)
    is_alike = drafted.index.equals(right.index) and drafted.columns.equals(right.columns)
    return "exact" if is_alike and np.allclose(drafted, right, rtol=0, equal_nan=True) else "wrong"


def measure(folder: Path) -> pd.DataFrame:
    """The number of files of each layout, by verdict."""
    counts: Counter[tuple[str, str]] = Counter()
    for path in sorted(path for path in folder.rglob("*") if path.suffix in SUFFIXES):
        with journal.quietly():
            grids = read_grids(path)
            try:
                named = [one for one, _ in layouts.sheets_by_layout(grids, {}) if one is not layouts.TIDY]
            except geofert.InputError:
                continue
            if named:
                text = draft(path.name, grids)
                found = verdict(path, text, named[0])
                counts[str(named[0].name), found] += 1
                print(f"# {found}\n{text}\n", file=sys.stderr)
    return pd.Series(counts).unstack().reindex(columns=["exact", "marked", "wrong"]).fillna(0).astype(int)


if __name__ == "__main__":
    table = measure(Path(sys.argv[1]))
    print(pd.concat([table, table.sum().to_frame("All").T]).to_string())
    sys.exit(1 if table["wrong"].any() else 0)
