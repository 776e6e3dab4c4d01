import pandas as pd
import pytest
from layouts import invented, save, ssdse

import geofert
from geofert import GeofertWarning

pytestmark = pytest.mark.filterwarnings("ignore::geofert.GeofertWarning")
CODES = ["31201", "31202"]
PANEL = pd.DataFrame(
    {"code": CODES * 2, "year": [2020, 2020, 2021, 2021], "births": 10, "women_25_29": 200, "population": 900}
)


def test_an_undated_covariate_holds_in_every_year():
    table = geofert.read_table(PANEL, pd.DataFrame({"code": CODES, "income": [1.0, 2.0]}))
    assert table["income"].tolist() == [1, 1, 2, 2]


def test_a_covariate_goes_to_its_own_year_beside_counts_of_new_years_day():
    women = PANEL.drop(columns=["births", "year"]).assign(date=["2020-01-01"] * 2 + ["2021-01-01"] * 2)
    aid = PANEL[["code", "year"]].assign(aid=PANEL["year"] - 2000)
    table = geofert.read_table(PANEL[["code", "year", "births"]], women, aid)
    assert (table["aid"] == table["year"] - 2000).all()


def test_a_gap_in_a_series_is_warned_of():
    aid = pd.DataFrame({"code": CODES * 2, "year": [2019, 2019, 2020, 2020], "aid": [1, 1, 2, 2]})
    with pytest.warns(GeofertWarning, match="lacks aid in 2021"):
        assert geofert.read_table(PANEL, aid)["aid"].tolist() == [2] * 4


def test_a_prefectures_covariate_goes_to_its_municipalities():
    wages = pd.DataFrame({"都道府県": ["北海道", "鳥取県"], "wage": [920, 854]})
    assert geofert.read_table(PANEL, wages)["wage"].tolist() == [854] * 4


def test_the_ssdse_gives_its_indicators_and_not_its_counts(tmp_path):
    table = invented().iloc[:2]
    indicators = save(ssdse(table), tmp_path / "SSDSE.xlsx")
    read = geofert.read_table(PANEL, indicators)
    assert read["year"].tolist() == [2020, 2021] * 2
    assert (read["births"] == 10).all()
    assert (read["population"] == 900).all()
    assert read.filter(regex="^A1101 ").squeeze().tolist() == table["population"].repeat(2).tolist()
