import pandas as pd
import pyogrio
import pytest
from layouts import invented, save, tidy_rows

import geofert
from geofert import GeofertWarning, InputError
from geofert.japan.codes import check_digit


def births(codes, values=None, **columns):
    return pd.DataFrame({"code": codes, "births": values or range(1, len(codes) + 1), **columns})


@pytest.mark.parametrize(
    "spell",
    [
        str,
        int,
        float,
        lambda code: code + check_digit(code),
        lambda code: int(code + check_digit(code)),
        lambda code: f"R{code}",
    ],
)
def test_every_spelling_of_a_code(spell):
    codes = ["01100", "01202", "02201", "13101"]
    assert geofert.read_table(births([spell(code) for code in codes])).index.tolist() == codes


def test_width_is_decided_for_the_whole_column():
    lost_zero = [int(code + check_digit(code)) for code in ("01101", "01102", "01202")]
    assert lost_zero[0] == 11011
    assert geofert.read_table(births(lost_zero))["births"].to_dict() == {"01100": 3, "01202": 3}


def test_a_wrong_check_digit_is_refused():
    with pytest.raises(InputError, match="check digit is wrong in 012026"):
        geofert.read(births(["011002", "012026"]))


def test_wards_are_not_counted_twice():
    assert geofert.read_table(births(["01100", "01101", "01102"], [30, 10, 20]))["births"].to_dict() == {
        "01100": 30
    }


def test_code_changes_are_built_in():
    assert geofert.read_table(births(["40305", "09367", "09203"]))["births"].to_dict() == {
        "09203": 5,
        "40231": 1,
    }


def test_names_alone():
    table = pd.DataFrame(
        {
            "都道府県": ["東京都", "広島県", "北海道"],
            "市区町村": ["府中市", "府中市", "伊達市"],
            "出生数": [1, 2, 3],
        }
    )
    assert geofert.read_table(table)["births"].to_dict() == {"01233": 3, "13206": 1, "34208": 2}
    with pytest.raises(InputError, match=r"府中市.*13206, 34208"):
        geofert.read_table(table.iloc[1:, 1:])


def test_code_and_name_in_one_cell():
    table = pd.DataFrame(
        {"市区町村": ["31 鳥取県", "3151 鳥取保健所", "31201 鳥取市", "31302_岩美町"], "出生数": [9, 9, 7, 2]}
    )
    assert geofert.read_table(table)["births"].to_dict() == {"31201": 7, "31302": 2}


def test_numbered_provinces_are_not_taken_for_prefectures():
    with pytest.raises(InputError, match="--boundaries"):
        geofert.read(births([1, 2], name=["Burgenland", "Kärnten"]))
    assert geofert.read(births([1, 2], name=["Hokkaido", "Aomori"])).index.tolist() == ["01", "02"]


def test_a_crosswalk_merges_old_codes(tmp_path):
    crosswalk = save([["old_code", "new_code"], [31901, 31201], [31902, 31201]], tmp_path / "c.csv")
    table = births(["31201", "31202", "31203", "31204", "31901", "31902"])
    with pytest.raises(InputError, match="--crosswalk"):
        geofert.read(table)
    assert geofert.read(table, crosswalk=crosswalk).loc["31201", "births"] == 1 + 5 + 6


def test_a_few_unmatched_rows_are_listed(tmp_path):
    table = invented()
    table.loc["31999"] = table.iloc[0].to_dict() | {"name": "架空町", "births": 1}
    with pytest.warns(GeofertWarning, match="31999 架空町"):
        read = geofert.read(table)
    read.fertility.to_geopackage(tmp_path / "out.gpkg")
    assert pyogrio.read_dataframe(tmp_path / "out.gpkg", layer="unmatched")["code"].tolist() == ["31999"]


def test_duplicates_and_disagreements_are_errors(tmp_path):
    with pytest.raises(InputError, match="rows 2, 4: 31201 is a duplicate"):
        geofert.read(births(["31201", "31202", "31201"]))
    files = [save(tidy_rows(invented(seed=seed)), tmp_path / f"{name}.csv") for seed, name in enumerate("ab")]
    with pytest.raises(InputError, match=r"a\.csv and b\.csv disagree"):
        geofert.read(*files)


def test_one_prefecture_gives_a_map_of_it():
    with pytest.warns(GeofertWarning, match="No data"):
        read = geofert.read(invented().iloc[1:])
    assert len(read) == 19
    assert read["births"].isna().sum() == 1
