import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geofert import InputError, ModelError
from geofert.estimators import indirect_tfr
from geofert.japan import national_rates
from geofert.simulation import grid, simulate
from geofert.smoothing import methods, smooth


@pytest.fixture(scope="module")
def panel():
    towns = simulate(grid(144), years=(2019, 2020, 2021), seed=2)
    return towns.assign(**indirect_tfr(towns, national_rates()))


@pytest.mark.parametrize("method", methods())
@settings(max_examples=1)
@given(seed=st.integers(1, 100))
def test_row_order_and_missing_areas_change_nothing_else(panel, graph, method, seed):
    table = panel[panel["year"] > 2019].assign(births=lambda rows: rows["births"].mask(rows.index == "A007"))
    order = np.random.default_rng(seed).permutation(len(table))
    result = smooth(table, graph, method)
    pd.testing.assert_frame_equal(smooth(table.iloc[order], graph, method), result.iloc[order], rtol=1e-9)
    assert result["tfr"].isna().tolist() == (table.index == "A007").tolist()
    assert not ((result["lo"] > result["tfr"]) | (result["hi"] < result["tfr"])).any()


def test_unknown_methods_and_options_are_refused(towns, graph):
    with pytest.raises(InputError, match="local-eb"):
        smooth(towns, graph, "magic")
    with pytest.raises(InputError, match="takes no covariates"):
        smooth(towns, graph, "raw", covariates=["male_share"])


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """A tiny installed package with three entry points."""
    (tmp_path / "tiny-1.0.dist-info").mkdir()
    (tmp_path / "tiny-1.0.dist-info" / "METADATA").write_text(
        "Metadata-Version: 2.1\nName: tiny\nVersion: 1.0\n"
    )
    entries = "[geofert.methods]\nflat = tiny:flat\nshort = tiny:short\nbroken = tiny:absent\n"
    (tmp_path / "tiny-1.0.dist-info" / "entry_points.txt").write_text(entries)
    (tmp_path / "tiny.py").write_text(
        "def flat(table, graph):\n    return 0 * graph.cardinalities + 1.25\n"
        "def short(table, graph):\n    return table['births'][1:]\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("tiny", None)


def test_another_package_adds_a_method(plugin, towns, graph, cli):
    assert set(towns.fertility.smooth("flat")["tfr_smoothed"]) == {1.25}
    towns.to_file("towns.gpkg")
    assert (
        "Smoothed TFR (flat): 1.25 to 1.25"
        in cli("run", "towns.gpkg", "-o", "out.gpkg", "--standard", "japan", "--outliers", "flat").out
    )
    for name, problem in {"short": "table's index", "broken": "cannot be loaded"}.items():
        with pytest.raises(ModelError, match=problem):
            smooth(towns, graph, name)
