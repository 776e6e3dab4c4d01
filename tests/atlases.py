"""Reading back what a written atlas shows, without a browser."""

import base64
import json
import re
import zlib
from pathlib import Path

import numpy as np
import pandas as pd


def data_in(path):
    """All that the page's script is given."""
    page = Path(path).read_text(encoding="utf-8")
    data, matrices = (
        zlib.decompress(base64.b64decode(re.search(f'<script id="{name}"[^>]*>([^<]*)', page)[1]))
        for name in ("data", "matrices")
    )

    def unpacked(value):
        if "matrix" not in value:
            return value
        start, width, years, places = value["matrix"]
        planes = np.frombuffer(matrices, np.uint8, width * years * places, start).reshape(
            width, years, places
        )
        codes = np.tensordot(256 ** np.arange(width), planes, 1)
        rows = [np.zeros(places, int)]
        for year in codes:
            rows.append(np.where(year, rows[-1] + np.where(year % 2, year // 2, -year // 2), 0))
        return np.where(codes, np.array(rows[1:], object), None).tolist()

    return json.loads(data, object_hook=unpacked)


def figure_in(data, name):
    return next(figure for figure in data["figures"] if figure["id"] == name)


def table_in(data, year=None, layer="fertility"):
    """The table's cells as text, by code, under the columns' own names. The latest year is the default."""
    table = [one for one in data["tables"][layer] if year in (None, one["year"])][-1]
    codes = [data["codes"][place] for place in data["pool"][table["places"]]]
    return pd.DataFrame({one["name"]: data["pool"][one["cells"]] for one in table["columns"]}, codes)


def cards_in(data, year=None, groups=False):
    """Each card by code: ``tfr``, the sentences (empty if unsaid), ``published`` and ``gap``, all as text."""
    cards = data["cards"]
    when = cards["years"].index(year) if year else -1
    parts = {key: [part["texts"][one] for one in part["told"][when]] for key, part in cards["parts"].items()}
    steps = zip(parts.pop("steps"), parts["gap"], strict=True)
    parts["gap"] = [list(zip(labels, values, strict=False)) for labels, values in steps]
    table = pd.DataFrame(parts, data["codes"])
    return table.iloc[data["firstGroup"] :] if groups else table.iloc[: data["firstGroup"]]
