"""The spatial Poisson model's approximation against NUTS, whose answers on simulated counts are stored."""

from pathlib import Path

import pandas as pd
import pytest
from libpysal.graph import Graph

from geofert.smoothing import smooth

STORED = pd.read_csv(
    Path(__file__).with_name("nuts_simulated.csv"), comment="#", dtype={"code": str, "region": str}
).set_index("code")


@pytest.mark.parametrize(
    ("case", "method"),
    [
        ("births", "spatial-poisson"),
        ("children", "children"),
        ("births-panel", "space-time"),
        ("children-panel", "children"),
    ],
)
def test_estimates_and_intervals_are_those_of_full_sampling(case, method):
    rows = STORED.dropna(subset=f"{case}:mean")
    exact = rows.filter(like=f"{case}:").rename(columns=lambda name: name.partition(":")[2])
    graph = Graph.from_dicts({code: listed.split() for code, listed in rows["neighbours"].items()})
    fit = smooth(rows.filter(regex="^[^:]+$"), graph, method)

    assert ((fit["tfr"] - exact["mean"]).abs() < 0.15 * exact["sd"]).all()
    for end in ("lo", "hi"):
        assert ((fit[end] - exact[end]).abs() < 0.4 * exact["sd"]).all()
    width_ratio = (fit["hi"] - fit["lo"]) / (exact["hi"] - exact["lo"])
    assert width_ratio.between(0.9, 1.1).all()
    assert width_ratio.mean() == pytest.approx(1, abs=0.03)
