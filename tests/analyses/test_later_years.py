"""Years after the bundled national schedules, and the script that bundles them."""

import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

from geofert.japan.basis.correction import _warn_if_unpublished
from geofert.japan.basis.pyramid import national_exposure
from geofert.japan.standards import national_levels, national_rates, nearest_published, published_tfr
from geofert.messages import journal

ROOT = Path(__file__).parents[2]
DATA = "src/geofert/japan/data"
LAST = nearest_published(3000)


def test_later_years_take_the_last_shape_and_say_so_once():
    with journal.quietly() as said:
        assert all(national_rates(LAST + ahead).equals(national_rates(LAST)) for ahead in (1, 2))
    assert len(said.warnings) == 1


def test_the_official_basis_asks_for_no_standard_that_it_would_not_use():
    women = pd.DataFrame({f"women_{age}": [100] for age in national_rates().index})
    with journal.quietly() as said:
        assert national_exposure(women, LAST + 1).equals(national_exposure(women, LAST))
    assert not said.warnings


def test_an_earlier_level_never_passes_for_a_later_years():
    with journal.quietly() as said:
        assert national_levels([LAST, LAST + 1]).tolist() == [published_tfr(LAST)] * 2
        _warn_if_unpublished(pd.Series([2018.0, LAST + 1]))
    assert [f"Japan's TFR of {LAST + 1}," in warning for warning in said.warnings] == [True, True]


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "tools/japan/update_year.py"))


@pytest.fixture
def checkout(tmp_path, script):
    for name in [*script["LAST_YEAR"], f"{DATA}/national_asfr.csv", f"{DATA}/prefecture_tfr.csv"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    return tmp_path


def new_figures(folder, ahead=1, factor=0.95, prefectures=47):
    pd.DataFrame({LAST + ahead: factor * national_rates(LAST)}).T.to_csv(folder / "r.csv", index_label="year")
    tfr = pd.read_csv(ROOT / DATA / "prefecture_tfr.csv").query("year == year.max()")
    tfr.assign(year=tfr["year"] + 1)[["name", "year", "tfr"]].head(prefectures).to_csv(folder / "p.csv")
    return folder / "r.csv", folder / "p.csv", None


def test_one_command_adds_a_year_and_changes_no_other(script, checkout):
    for _ in range(2):
        script["update"](checkout, *new_figures(checkout))
    for name, added in (("national_asfr.csv", 1), ("prefecture_tfr.csv", 47)):
        old, new = ((root / DATA / name).read_text("utf-8").splitlines() for root in (ROOT, checkout))
        assert set(old) <= set(new)
        assert len(new) == len(old) + added
    rates = pd.read_csv(checkout / DATA / "national_asfr.csv", index_col="year")
    assert rates.loc[LAST + 1].tolist() == pytest.approx((0.95 * rates.loc[LAST]).tolist(), abs=1e-5)
    for page in script["LAST_YEAR"]:
        assert (checkout / page).read_bytes() != (ROOT / page).read_bytes()


@pytest.mark.parametrize("fault", [{"ahead": 2}, {"factor": 0.5}, {"prefectures": 46}])
def test_unsound_figures_write_nothing(script, checkout, fault):
    with pytest.raises(SystemExit):
        script["update"](checkout, *new_figures(checkout, **fault))
    assert pd.read_csv(checkout / DATA / "national_asfr.csv")["year"].max() == LAST


@pytest.mark.slow
def test_the_codes_of_2024_are_known_and_those_of_2010_are_not(script, data):
    assert not script["changed_codes"](data / "register/24nsnen.xlsx")
    assert script["changed_codes"](next(data.glob("register/1003*")))
