"""The ``run_info`` table, and a file's contents put together again from its tables.

Each warning, note and credit has a row of English text. The row ``messages`` has their templates and
arguments as JSON, from which they are shown in another language.
"""

import json
from typing import Any

import geopandas as gpd
import pandas as pd

from geofert._version import __version__
from geofert.export.contents import PROVENANCE, SCENERY, Contents
from geofert.messages import InputError, Journal
from geofert.messages.message import dump_templates, restorer

FORMAT_VERSION = 1
_LISTS = {"warning": "warnings", "note": "notes", "credit": "credits"}


def run_info(contents: Contents, lang: str) -> pd.DataFrame:
    """The ``key`` and ``value`` of each row."""
    record = contents.journal
    rows = [
        ("format_version", str(FORMAT_VERSION)),
        ("program_version", __version__),
        ("seed", str(record.options.get("seed", 0))),
        ("options", json.dumps(record.options, ensure_ascii=False, sort_keys=True, default=str)),
        ("language", lang),
        ("simulated", json.dumps(record.simulated)),
        ("japan", json.dumps(contents.japan)),
        ("tables", json.dumps([*contents.layers, *contents.tables()])),
        ("namesakes", json.dumps(contents.namesakes)),
    ]
    rows += [("headline", contents.headline)] if contents.headline else []
    rows += [("input_checksum", f"{digest}  {name}") for name, digest in sorted(record.checksums.items())]
    said = [(key, text) for key, attribute in _LISTS.items() for text in getattr(record, attribute)]
    rows += [*said, ("messages", dump_templates(text for _, text in said))]
    return pd.DataFrame(rows, columns=["key", "value"])


def own_tables(info: pd.DataFrame, source: str) -> list[str]:
    """The layers and tables that geofert wrote, in order. A later format is refused."""
    values = info.drop_duplicates("key").set_index("key")["value"]
    if int(values["format_version"]) > FORMAT_VERSION:
        raise InputError(
            "{source} was written by a later geofert ({version}). Upgrade geofert.",
            source=source,
            version=values["program_version"],
        )
    return json.loads(values["tables"])


def contents_from(stored: dict[str, pd.DataFrame]) -> Contents:
    """The contents that these layers and tables were written from."""
    tables = {name: table for name, table in stored.items() if name not in SCENERY}
    values = tables.pop("run_info").dropna(subset="value").groupby("key")["value"].agg(list)
    restored = restorer(values.get("messages", ["[]"])[0])
    layer_names = [name for name, table in tables.items() if isinstance(table, gpd.GeoDataFrame)]
    layers = {name: tables.pop(name).set_index("code") for name in layer_names}
    series = {
        name: _with_shapes(tables.pop(f"{name}_by_year").set_index("code"), layer)
        for name, layer in layers.items()
        if f"{name}_by_year" in tables
    }
    provenance = tables.pop(PROVENANCE, pd.DataFrame()).to_dict("records")
    statistics = tables.pop("statistics").to_dict("records")
    checksums = (text.split("  ", 1) for text in values.get("input_checksum", []))
    said: dict[str, Any] = {name: list(map(restored, values.get(key, []))) for key, name in _LISTS.items()}
    record = Journal(
        **said,
        checksums={name: digest for digest, name in checksums},
        options=json.loads(values["options"][0]) | {"lang": values["language"][0]},
        statistics=statistics,
        tables={name: table.to_dict("list") for name, table in tables.items()},
        simulated=json.loads(values["simulated"][0]),
    )
    named = json.loads(values.get("namesakes", ["{}"])[0])
    namesakes = {name: [one for one in named.get(name, []) if one in layer] for name, layer in layers.items()}
    return Contents(layers, record, series, json.loads(values["japan"][0]), namesakes, provenance)


def _with_shapes(rows: pd.DataFrame, layer: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    shapes = layer.geometry[~layer.index.duplicated()]
    return gpd.GeoDataFrame(rows, geometry=shapes.reindex(rows.index).array)
