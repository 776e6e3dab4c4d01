import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
from layouts import WOMEN, invented, register_births, register_stock, save, tidy_rows
from typer.main import get_command

from geofert.analyses.rates.estimate import ESTIMATES
from geofert.cli import app
from geofert.simulation import grid, simulate, simulate_censuses


def layer(name, path="out.gpkg"):
    frame = pyogrio.read_dataframe(path, layer=name)
    return frame.set_index("code") if "code" in frame else frame


@pytest.fixture
def workbooks(tmp_path):
    return save(register_stock(invented()), tmp_path / "a.xlsx"), save(
        register_births(invented()), tmp_path / "b.xlsx"
    )


def test_help_imports_nothing_heavy():
    trace = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "geofert", "--help"], capture_output=True, text=True
    )
    assert "decompose" in trace.stdout
    assert " pandas" not in trace.stderr and " numpy" not in trace.stderr


def test_help_lists_the_commands_that_there_are(cli):
    listed = re.findall(r"^│ ([a-z][a-z-]+) ", cli("--help").out, re.MULTILINE)
    assert sorted(listed) == sorted(get_command(app).commands)


def test_run(cli, workbooks):
    outcome = cli("run", *workbooks, "-o", "out.gpkg")
    for line in ("Read 19 areas", "Raw TFR", "Clipped", "Moran's I", "Wrote out.gpkg"):
        assert line in outcome.out
    assert "county subtotals" in outcome.err
    promised = ["name", "births", "expected_births", "tfr_clipped", "fertility_index"]
    promised += [f"tfr_{kind}{end}" for kind in ("indirect", "smoothed") for end in ("", "_lo", "_hi")]
    assert layer("fertility")[promised].notna().all(axis=None)
    assert {"name", "local_i", "p_value", "cluster"} <= set(layer("clusters"))
    assert {("moran", "tfr_indirect"), ("poisson_gamma", "log_alpha")} <= set(
        layer("statistics").set_index(["model", "term"]).index
    )
    assert {"format_version", "program_version", "options", "seed", "input_checksum", "credit"} <= set(
        layer("run_info")["key"]
    )


@pytest.mark.slow
def test_the_same_input_gives_the_same_bytes(cli, workbooks):
    cli("run", *workbooks, "-o", "out.gpkg")
    first = Path("out.gpkg").read_bytes()
    cli("run", *workbooks, "-o", "out.gpkg", "--overwrite")
    assert Path("out.gpkg").read_bytes() == first


@pytest.mark.slow
def test_tidy_and_our_own_output_read_back(cli, workbooks):
    cli("run", *workbooks, "-o", "out.gpkg")
    cli("tidy", *workbooks, "-o", "tidy.csv")
    assert pd.read_csv(io.StringIO(cli("tidy", *workbooks).out)).equals(pd.read_csv("tidy.csv"))
    for inputs in (["tidy.csv"], ["out.gpkg"], ["tidy.csv", "--boundaries", "out.gpkg"]):
        cli("run", *inputs, "-o", "again.gpkg", "--overwrite")
        assert np.allclose(
            layer("fertility", "again.gpkg")["tfr_smoothed"], layer("fertility")["tfr_smoothed"]
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run b.xlsx", "no women by age"),
        ("run absent.csv", "no such file"),
        ("run a.xlsx b.xlsx --year 1999", "not for 1999"),
        ("run a.xlsx b.xlsx --outliers magic", "Unknown method"),
        ("run a.xlsx b.xlsx --islands sink", "Unknown islands"),
        ("run a.xlsx b.xlsx --lang fr", "Unknown language"),
        ("run a.xlsx b.xlsx --standard absent.csv", "no such file"),
        ("run a.xlsx b.xlsx --column births", "NAME|name"),
        ("run a.xlsx b.xlsx --covariate income", "no income"),
        ("decompose a.xlsx b.xlsx", "married_20_24"),
        ("estimate tfr_direct a.xlsx b.xlsx", "births_15_19"),
        ("project a.xlsx", "none for 2017"),
        ("moran a.xlsx --variable name", "not a number"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, workbooks, arguments, message):
    assert (
        pd.Series([cli(*arguments.split(), "-o", "out.gpkg", code=2).err])
        .str.contains(f"Error: .*(?:{message})")
        .all()
    )
    assert sorted(path.name for path in Path().iterdir()) == ["a.xlsx", "b.xlsx"]


def test_an_age_pyramid_alone_gives_xtfr(cli, workbooks):
    assert "It needs births" in cli("run", workbooks[0], "-o", "out.gpkg").err
    assert layer("fertility")["xtfr"].notna().all()


def test_a_single_town_gets_what_can_be_had(cli):
    save(tidy_rows(invented()[:1]), Path("town.csv"))
    outcome = cli("run", "town.csv", "-o", "out.gpkg")
    assert "Smoothing is left out" in outcome.err
    assert layer("fertility")[["tfr_indirect", "tfr_smoothed"]].count().tolist() == [1, 0]


def test_another_country_from_end_to_end(cli):
    towns = simulate(grid(60)).drop(columns="simulated")
    ages = [f"women_{start}_{start + 4}" for start in range(10, 45, 5)]
    table = (
        pd.DataFrame(towns[["region", "population", *ages]])
        .assign(Nacimientos=3 * towns["births"])
        .rename(columns={"region": "Provincia"})
    )
    table.rename_axis("Clave").to_csv("tabla.csv", sep=";")
    towns[["geometry"]].rename_axis("CVE").to_file("mapa.gpkg")
    rates = np.array([5, 90, 200, 210, 160, 100, 35])
    save(
        [
            ["age", "rate"],
            *((age[6:].replace("_", "-"), rate) for age, rate in zip(ages, rates, strict=True)),
        ],
        Path("tasas.csv"),
    )
    command = [
        "run",
        "tabla.csv",
        "-o",
        "out.gpkg",
        "--column",
        "code=Clave",
        "--column",
        "births=Nacimientos",
        "--column",
        "region=Provincia",
    ]
    assert "--boundaries" in cli(*command, code=2).err
    assert "not in Japan" in cli(*command, "--boundaries", "mapa.gpkg", code=2).err
    cli(*command, "--boundaries", "mapa.gpkg", "--standard", "tasas.csv")
    result = layer("fertility")
    assert np.allclose(result["tfr_indirect"], table["Nacimientos"] / (table[ages] @ rates) * 5 * rates.sum())
    assert np.allclose(result["gfr"], table["Nacimientos"] / table[ages].sum(axis=1))
    assert result["region"].tolist() == table["Provincia"].tolist()
    assert (
        not layer("run_info")
        .query("key in ('credit', 'note', 'warning')")["value"]
        .str.contains("Japan|IPSS")
        .any()
    )
    assert "Under 1.3" not in layer("layer_styles")["styleQML"][0]
    assert "Wrote" in cli("report", "out.gpkg", "-o", "report.html").out


@pytest.fixture
def simulated_file(tmp_path):
    people, _ = simulate_censuses(grid(40), count=1)
    simulate(grid(40), years=(2011, 2021)).join(people.filter(like="ever_born") // 2).to_parquet(
        tmp_path / "towns.parquet"
    )
    return "towns.parquet", "--standard", "japan"


@pytest.mark.slow
@pytest.mark.parametrize("measure", [name for name in ESTIMATES if name not in ("tfr_parity", "tfr_mortara")])
def test_every_measure_by_name_leads_its_layer(cli, simulated_file, measure):
    cli("estimate", measure, *simulated_file, "-o", "out.gpkg")
    column = {"asfr": "asfr_15_19", "coale": "i_m", "child_woman": "c_f"}.get(measure, measure)
    assert layer("fertility")[column].notna().any()
    assert f'filter="&#34;{column}&#34;' in layer("layer_styles")["styleQML"][0]


@pytest.mark.slow
def test_decompose_moran_compare_and_validate(cli):
    towns = simulate(grid(100))
    towns.assign(tfr=towns["true_tfr"].mask(towns.index == "A005")).to_file("towns.gpkg")
    source = ["towns.gpkg", "--standard", "japan"]
    assert (
        "First stage"
        in cli(
            "decompose",
            *source,
            "--tfr",
            "tfr",
            "-o",
            "out.gpkg",
            "--spatial",
            "lag",
            "--errors",
            "robust",
            "--clip",
            "0",
        ).out
    )
    assert {"tfr", "baseline", "marriage", "quantum", "timing", "marital", "class"} <= set(
        layer("decomposition")
    )
    parts = layer("decomposition_spatial")[
        ["baseline", "marriage_own", "marriage_neighbours", "marital_own", "marital_neighbours"]
    ]
    np.testing.assert_allclose(parts.prod(axis=1, skipna=False), layer("decomposition")["tfr"], rtol=1e-9)
    assert parts.loc["A005"].isna().all()
    cli("decompose", *source, "-o", "fixed.gpkg", "--published")
    assert set(layer("decomposition", "fixed.gpkg")["baseline"].dropna()) == {1.484}
    assert (
        "Moran's I of true_tfr over 100"
        in cli("moran", *source, "--variable", "true_tfr", "--nearest", "4").out
    )
    assert "tfr_smoothed" in cli("compare", *source, "--reference", "tfr").out
    assert "Tokyo" in cli("compare", *source, "--standard", "Tokyo").out
    cli("validate", *source, "--method", "raw", "--method", "local-eb", "-o", "scores.csv")
    assert pd.read_csv("scores.csv")["method"].tolist() == ["raw", "local-eb"]


@pytest.mark.slow
def test_projection_backtest_and_parity(cli):
    people, births = simulate_censuses(grid(40))
    people.to_file("people.gpkg")
    people.drop(columns="geometry").to_csv("people.csv")
    births.to_csv("births.csv")
    cli("project", "people.gpkg", "births.csv", "-o", "out.gpkg", "--measure", "asbr", "--until", "2040")
    assert set(layer("projection")["year"]) == {2040}
    assert len(layer("projection_by_year")) == 5 * 40
    cli("estimate", "tfr_parity", "people.gpkg", "-o", "parity.gpkg")
    assert layer("parity", "parity.gpkg")["tfr_parity"].median() == pytest.approx(1.4, abs=0.2)
    assert (
        "No map" in cli("backtest", "people.csv", "births.csv", "--base-year", "2005", "-o", "alpe.csv").out
    )
    cli("backtest", "people.gpkg", "births.csv", "--base-year", "2005", "-o", "alpe.csv", "--overwrite")
    assert list(pd.read_csv("alpe.csv"))[:5] == ["code", "base_year", "measure", "alpe", "ape"]
    assert sorted(path.name for path in Path().glob("alpe_*")) == [
        "alpe_alpe.png",
        "alpe_ape.png",
        "alpe_forward.csv",
        "alpe_map.gpkg",
        "alpe_map.png",
    ]


def test_the_demo_shows_every_analysis_as_simulated(demo):
    layers = [name for name, kind in pyogrio.list_layers(demo) if kind]
    assert layers == [
        "fertility",
        "clusters",
        "zones",
        "decomposition",
        "decomposition_spatial",
        "parity",
        "projection",
        "backtest",
        "regions",
        "northern_territories",
    ]
    assert all(layer(name, demo)["simulated"].all() for name in layers[:-1])
    assert layer("fertility", demo)[WOMEN].notna().all(axis=None)
    assert all("(simulated)" in style for style in layer("layer_styles", demo)["styleQML"][:-2])
