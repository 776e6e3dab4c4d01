"""Small files in the layouts of Japan's census, estimates and open data. Every count is invented."""

import gzip
import zipfile

import pytest
from layouts import save

import geofert
from geofert import GeofertWarning, InputError
from geofert.messages.journal import Journal

OSAKA = {"west": 135.62, "south": 34.71}


def notes(table):
    return " ".join(Journal.of(table).notes)


def test_a_census_file_of_2015_is_read_by_its_kinds_of_area(write):
    path = write(
        "001_00.csv",
        "1,平成27年国勢調査人口等基本集計（総務省統計局）,,,,,,,",
        "2,※大項目,地域コード,地域識別コード,境域年次(2015),境域年次(2000),,"
        "人口　平成27年　(a),人口　平成22年（組替） 2)",
        "3,,01000,a,2015,2000,北海道,5000,6000",
        "4,,01202,2,2015,,函館市,3000,3500",
        "5,,01202,9,,2000,(旧 202 函館市),2500,2600",
        "6,,01202,d,2015,,函館市　人口集中地区,900,950",
        "7,,01203,2,2015,2000,小樽市,2000,2500",
        encoding="cp932",
    )
    table = geofert.read_table(path)
    assert table["population"].to_dict() == {"01202": 3000, "01203": 2000}
    assert set(table["year"]) == {2015}
    assert "read as a census file" in notes(table)


def test_a_census_workbook_of_2020_takes_the_latest_codes(tmp_path):
    blank = [""] * 6
    rows = [
        ["令和２年国勢調査　人口等基本集計"],
        [*blank, "表章項目", "人口", "人口", "人口", "人口", "平均年齢"],
        [*blank, "項目名", "00_総数", "01_0～4歳", "02_5歳以上", "R1_（再掲）15歳未満", ""],
        [*blank, "表章単位", "人", "人", "人", "人", "歳"],
        [
            "国籍総数か日本人",
            "男女",
            "地域識別コード",
            "2000年_地域コード",
            "2020年_都道府県",
            "2020年_地域コード",
            "地域名",
        ],
    ]
    for sex, factor in (("0_総数", 2), ("1_男", 1), ("2_女", 1)):
        for kind, old, name, young in (
            ("2", "", "0019_函館市", 30),
            ("9", "01339", "0020_（旧：戸井町）", 4),
        ):
            counts = [factor * count for count in (young * 11, young, young * 10, young * 3)]
            rows.append(["0_国籍総数", sex, kind, old, "01_北海道", "01202", name, *counts, 44.5])
    table = geofert.read_table(save(rows, tmp_path / "b02_07.xlsx"))
    assert table.loc["01202", ["year", "population", "women_0_4", "women_5_plus"]].tolist() == [
        2020,
        660,
        30,
        300,
    ]
    assert len(table) == 1


def test_population_estimates_are_in_thousands(tmp_path):
    rows = [
        ["第２表 都道府県，男女別人口及び人口性比－総人口，日本人人口（2019年10月１日現在）"],
        ["", "", "", "", "", "", "", "", "（単位  千人）"],
        ["", "", "", "総  人  口", "", "", "日 本 人 人 口"],
        ["都 道 府 県"],
        ["", "", "", "男女計", "男", "女", "男女計", "男", "女"],
        ["全国", "", "", 3000, 1400, 1600, 2900, 1350, 1550],
        ["", 1, "北海道", 2000, 900, 1100, 1950, 880, 1070],
        ["", 2, "青森県", 1000, 500, 500, 950, 470, 480],
    ]
    path = save(rows, tmp_path / "05k01-2.xlsx")
    assert geofert.read_table(path)["population"].to_dict() == {"01": 2e6, "02": 1e6}
    assert geofert.read_table(path, residents="japanese").loc["02", "population"] == 950_000


@pytest.mark.parametrize("first_row", [["Year", "年度", "年度"], ["", "", "年度"]])
def test_ssdse_warns_that_its_people_are_of_another_year(tmp_path, first_row):
    rows = [
        ["Code", "Prefecture", "Municipality", "A1101", "A4101"],
        [*first_row, 2015, 2017],
        ["地域コード", "都道府県", "市区町村", "人口総数", "出生数"],
        ["R01100", "北海道", "札幌市", 1_900_000, 13_000],
    ]
    with pytest.warns(GeofertWarning, match="births are of 2017 but the people of 2015"):
        table = geofert.read_table(save(rows, tmp_path / "SSDSE.xlsx"))
    assert table[["year", "population", "births"]].to_numpy().tolist() == [[2017, 1_900_000, 13_000]]


def test_a_database_download_without_headings_for_its_keys(write):
    lines = [
        "統計名：,平成27年国勢調査",
        ",,,020,109",
        ",,,人口【人】,世帯数【世帯】",
        "01202,,函館市,3000,1400",
    ]
    assert geofert.read_table(write("t.csv", *lines))["population"].to_dict() == {"01202": 3000}


@pytest.mark.parametrize("has_codes", [True, False])
def test_cities_repeated_below_the_prefectures_are_left_out(write, has_codes):
    areas = "都道府県（特別区－指定都市再掲）"
    rows = [(f"{areas} コード", areas), ("01000", "北海道"), ("02000", "青森県"), ("01100", "札幌市")]
    keys = [",".join(row if has_codes else row[1:]) for row in rows]
    ages = ",".join(f"{age}～{age + 4}歳" for age in range(15, 50, 5))
    lines = [f"表章項目,時間軸(年次),{keys[0]},/母の年齢(5歳階級),総数,14歳以下,{ages},50歳以上"]
    lines += [f"出生数【人】,2020年,{key},,71,1,10,10,10,10,10,10,10,-" for key in keys[1:]]
    table = geofert.read_table(write("b.csv", "統計名：,人口動態調査 出生", *lines))
    assert table[["births", "births_15_19"]].to_dict("index") == {
        code: {"births": 71, "births_15_19": 11} for code in ("01", "02")
    }


@pytest.mark.parametrize("day", ["2026/3/31", "2026-03-31", "令和8年3月31日", "R8.3.31", "20260331"])
def test_open_data_is_by_neighbourhood_and_dated(write, strip, day):
    lines = [
        "全国地方公共団体コード,地域コード,地方公共団体名,調査年月日,地域名,総人口,20-24歳の男性,20-24歳の女性,備考"
    ]
    lines += [
        f"122033,{code},市川市,{day},甲町{n}丁目,{n * 360},{n * 9},{n * 10},"
        for n, code in enumerate("123", 1)
    ]
    path = write("population.csv", *lines, encoding="cp932")
    for boundaries in (None, strip(*"123", west=139.9, south=35.72)):
        table = geofert.read_table(path, boundaries=boundaries)
        assert table["women_20_24"].to_dict() == {"1": 10, "2": 20, "3": 30}
        assert set(table["date_of_women"]) == {2026.25}


NEIGHBOURHOODS = [
    "KEY_CODE,HYOSYO,CITYNAME,NAME,HTKSYORI,HTKSAKI,GASSAN,T001082001,T001082002,T001082003,T001082004",
    ",,,,,,,総数、年齢「不詳」含む,女の総数、年齢「不詳」含む,女０～４歳,女５歳以上",
    "27218,1,大東市,,0,,,1000,500,40,360",
    "272180010,3,大東市,甲町,0,,,500,250,20,180",
    "27218001001,4,大東市,甲町一丁目,1,,001002,300,150,12,108",
    "27218001002,4,大東市,甲町二丁目,2,001001,,X,X,X,X",
    "27218001003,4,大東市,甲町三丁目,0,,,200,100,8,72",
    "272180020,2,大東市,旧上郡,0,,,400,200,16,144",
    "272180030,3,大東市,丙町,1,,003001,100,50,4,36",
    "27218003001,4,大東市,丙町一丁目,2,0030,,X,X,X,X",
    "27218003002,4,大東市,丙町二丁目,0,,,-,-,-,-",
    "27219,1,和泉市,,0,,,9000,4500,360,3240",
    "272190010,2,和泉市,丁町,0,,,9000,4500,360,3240",
]
BLOCKS = ["27218001001", "27218001002", "27218001003", "272180020", "27218003001", "27218003002"]


@pytest.mark.parametrize(
    ("codes", "people"),
    [
        (BLOCKS, {"27218001001": 300, "27218001003": 200, "272180020": 400, "272180030": 100}),
        (["272180010", "272180020", "272180030"], {"272180010": 500, "272180020": 400, "272180030": 100}),
    ],
)
def test_neighbourhoods_keep_the_boundaries_level_and_every_person(write, strip, codes, people):
    areas = strip(*codes, **OSAKA)
    with pytest.warns(GeofertWarning, match="20.0% of women have no known age"):
        table = geofert.read(write("t.txt", *NEIGHBOURHOODS, encoding="cp932"), boundaries=areas)
    assert table["population"].to_dict() == people
    assert table.union_all().equals(areas.union_all())
    assert set(table["year"]) == {2020}


def test_a_secret_areas_births_go_with_its_women(write, strip):
    births = write(
        "b.csv", "code,year,births", "27218001001,2020,2", "27218001002,2020,1", "272180020,2020,4"
    )
    files = write("t.txt", *NEIGHBOURHOODS), births
    table = geofert.read(*files, boundaries=strip(*BLOCKS, **OSAKA), spread_unknown=True)
    assert table.loc["27218001001", ["births", "women_0_4"]].tolist() == [3, 15]


def test_neighbourhoods_without_boundaries_in_a_zip_or_gzip(tmp_path):
    content = "\n".join(NEIGHBOURHOODS).encode("cp932")
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("tblT001082C27.txt", content)
    (tmp_path / "t.txt.gz").write_bytes(gzip.compress(content))
    for name in ("t.zip", "t.txt.gz"):
        assert geofert.read_table(tmp_path / name)["population"].sum() == 10_000
    assert geofert.read(tmp_path / "t.zip")["population"].dropna().to_dict() == {"27218": 1000, "27219": 9000}


def test_a_damaged_archive_is_refused(tmp_path):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"code,births\n" + b"A1,3\n" * 99)[:-12])
    with pytest.raises(InputError, match="cut short"):
        geofert.read_table(tmp_path / "t.csv.gz")


OLD_WARDS = [f"2213{n}" for n in range(1, 8)]
NEW_WARDS = ["22138", "22139", "22140"]


@pytest.mark.parametrize(("rows", "shapes"), [(OLD_WARDS, NEW_WARDS), (NEW_WARDS, OLD_WARDS)])
def test_hamamatsus_wards_match_across_2024(write, strip, rows, shapes):
    births = write("b.csv", "code,births", *(f"{code},10" for code in rows[:-1]), f"{rows[-1]},7")
    table = geofert.read(births, boundaries=strip(*shapes, west=137.8, south=34.9))
    assert table["births"].to_dict() == {", ".join(shapes[:-1]): 10 * (len(rows) - 1), shapes[-1]: 7}
