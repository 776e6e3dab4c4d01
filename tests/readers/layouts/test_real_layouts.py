"""The agencies' own files, unedited, against the figures that they publish."""

import pytest

import geofert

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "areas", "people"),
    [
        ("census/001_00.csv", 1741, 127_094_745),
        ("census/05k01-2.xlsx", 47, 126_167_000),
        ("census/tblT001082C27.csv", None, 8_837_685),
        ("other/SSDSE-A-2018.xlsx", 1741, 127_094_745),
        ("other/SSDSE-A-2021.xlsx", 1741, 127_094_745),
    ],
)
def test_everyone_is_read(data, name, areas, people):
    table = geofert.read_table(data / name)
    assert table["population"].sum() == people
    assert areas in (None, len(table))


def test_one_citys_neighbourhoods_among_its_prefectures(data):
    city = geofert.read(data / "census/tblT001082C27.csv", boundaries=data / "census/daito/daito.shp")
    assert city["population"].sum() == 119_367
    assert city.loc["27218002001", "name"] == "北条１丁目"


def abroad(data, folder, pattern="*"):
    return geofert.read(*sorted((data / "abroad" / folder).glob(pattern)))


def test_england_agrees_with_ons(data):
    districts = abroad(data, "england_wales").fertility.indirect_tfr()
    assert districts["births"].sum() == 590_935
    assert (districts["tfr_indirect"] - districts["tfr"]).abs().mean() < 0.04


def test_sejong_agrees_with_statistics_korea(data):
    provinces = abroad(data, "korea").fertility.direct_measures()
    sejong = provinces[(provinces["name_en"] == "Sejongsi") & (provinces["year"] == 2015)]
    assert sejong["tfr_direct"].item() == pytest.approx(1.89, abs=0.02)


def test_ohio_has_its_births_and_no_other_states(data):
    counties = abroad(data, "usa", "c*")
    assert counties.groupby("year").size().to_dict() == dict.fromkeys(range(2011, 2020), 88)
    assert counties.query("year == 2019")["births"].sum() == 134_291


def test_europe_is_read_at_one_level(data):
    regions = abroad(data, "eurostat").query("year == 2021")
    assert set(regions.index.str.len()) == {5}
    assert regions.groupby("region")["births"].sum()["DE"] == 795_492


def test_wonders_export_gives_the_tidy_table_made_from_it(data):
    export = geofert.read_table(data / "abroad/usa/wonder_natality_2007_2010.txt")
    tidy = geofert.read_table(data / "abroad/usa/usa_2007_2010.csv").drop(
        columns=["population", "children_0_4"]
    )
    assert export[tidy.columns].equals(tidy)
    assert export.query("year == 2010")["births"].sum() == 3_090_839


def test_germanys_districts_add_up_to_the_nation(data):
    districts = abroad(data, "germany", "*.[cs][sh][vp]")
    assert (len(districts), districts["population"].sum()) == (401, 83_166_711)
    assert districts.loc["01001", "women_15_19"] == 2086


def test_new_zealands_far_north(data):
    table = geofert.read_table(*(data / "abroad/new_zealand").glob("*.csv")).query("year == 2013")
    assert table.loc["Far North district", ["population", "women_25_29"]].tolist() == [60_620, 1350]
