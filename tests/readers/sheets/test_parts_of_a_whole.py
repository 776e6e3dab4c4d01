"""A page of a reply, a total of adults, one year of a series: parts that could be taken for the whole."""

import pytest

import geofert
from geofert import GeofertWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::geofert.GeofertWarning")

VALUES = [
    f"1,人口,2,女,{age},{age}歳,{code},{name},2020000000,2020年,人,{age},"
    for age in range(15, 50)
    for code, name in (("01202", "函館市"), ("01203", "小樽市"))
]
HEADINGS = (
    "tab_code,表章項目,cat01_code,男女,cat02_code,年齢,area_code,地域,time_code,時間軸,unit,value,annotation"
)
ADULTS = [f"{age}～{age + 4}歳" for age in range(15, 85, 5)] + ["85歳以上"]


@pytest.fixture
def page(write):
    def saved(first, last, lost=0):
        block = ["RESULT", "STATUS,0", "RESULT_INF", f"TOTAL_NUMBER,{len(VALUES)}", f"FROM_NUMBER,{first}"]
        block += [f"TO_NUMBER,{last}", "TABLE_INF,0000000001", "STAT_NAME,00200521,国勢調査", "VALUE"]
        return write(f"from{first}.csv", *block, HEADINGS, *VALUES[first - 1 : last - lost])

    return saved


@pytest.mark.parametrize(("pages", "lacking"), [([(1, 25)], 26), ([(26, 70)], 1), ([(1, 25), (51, 70)], 26)])
def test_a_reply_that_lacks_a_page_is_refused(page, pages, lacking):
    with pytest.raises(
        InputError, match=f"values {pages[0][0]}-{pages[0][1]}.* of 70.*startPosition={lacking},"
    ):
        geofert.read_table(*(page(*span) for span in pages))


def test_pages_are_one_table_even_where_they_divide_an_age_group(page):
    table = geofert.read_table(page(26, 70), page(1, 25))
    assert table["women_25_29"].tolist() == [135, 135]
    assert table.filter(like="women").equals(geofert.read_table(page(1, 70)).filter(like="women"))


def test_a_reply_that_was_cut_between_rows_is_warned_of(page):
    with pytest.warns(GeofertWarning, match="has 69 of the 70 values"):
        geofert.read_table(page(1, 70, lost=1))


def by_age(write, ages, total, statuses=("",)):
    """Each sex has 100 people at each age, and this total."""
    rows = [
        ",".join(filter(None, ["01202,2020", sex, status, str(total), *["100"] * len(ages)]))
        for sex in ("男", "女")
        for status in statuses
    ]
    keys = "地域コード,年,男女" + (",配偶関係" if any(statuses) else "")
    return write("ages.csv", ",".join([keys, "総数", *ages]), *rows)


@pytest.mark.parametrize(
    ("ages", "statuses"), [(ADULTS, ("総数", "有配偶")), (ADULTS[:7], ("総数", "有配偶")), (ADULTS, ("",))]
)
def test_a_total_of_adults_is_not_the_population(write, ages, statuses):
    births = write("births.csv", "code,year,births,population", "01202,2020,27,3600")
    table = geofert.read_table(by_age(write, ages, 1500, statuses), births)
    assert table.loc["01202", ["population", "women_20_24"]].tolist() == [3600, 100]


def test_a_total_of_all_ages_beside_some_of_them_is_the_population(write):
    assert geofert.read_table(by_age(write, ADULTS, 1800))["population"].tolist() == [3600]


def test_ages_reckoned_from_one_are_all_ages(write):
    ages = [f"{age}～{age + 4}歳" for age in range(1, 81, 5)] + ["81歳以上"]
    assert geofert.read_table(by_age(write, ages, 1700))["population"].tolist() == [3400]


def test_one_years_warning_names_that_years_unmatched_rows(write, strip):
    rows = [f"{code},{year},900,9" for year in (2019, 2020, 2021) for code in "AB"]
    rows += ["old1,2019,900,9", "old2,2019,900,9", "new1,2021,50,1"]
    path = write("towns.csv", "code,year,population,births", *rows)
    with pytest.warns(GeofertWarning, match="new1") as said:
        geofert.read(path, boundaries=strip("A", "B"), year=2021)
    assert not any("old1" in str(one.message) for one in said)


@pytest.mark.parametrize("total", [{}, {0: "total"}, {99: "total"}])
def test_numbers_that_stand_for_a_sex_leave_the_ages_alone(write, total):
    rows = [f"A,{sex},{age},{100 + age}" for sex in (1, 2) for age in range(91)]
    rows += [f"A,{sex},99,13195" for sex in (1, 2) if 99 in total]
    layout = {"labels": {1: "male", 2: "female", **total}}
    table = geofert.read_table(write("people.csv", "code,sex,age,population", *rows), layout=layout)
    assert table.loc["A", ["population", "children_0_4", "women_0_4"]].tolist() == [26390, 1020, 510]


@pytest.mark.parametrize("oldest", ["85歳以上の{}", "85歳の{}以上", "{}85歳以上"])
def test_open_data_keeps_its_oldest_however_they_are_headed(write, oldest):
    headings = [f"{age}-{age + 4}歳の{{}}" for age in range(0, 85, 5)] + [oldest]
    headings = [heading.format(sex) for heading in headings for sex in ("男性", "女性")]
    row = "101,2024-04-01,桜町,390" + ",10" * 34 + ",15,35"
    table = geofert.read_table(
        write("town.csv", ",".join(["地域コード,調査年月日,地域名,総人口", *headings]), row)
    )
    assert table.loc["101", ["men_85_plus", "women_85_plus"]].tolist() == [15, 35]


@pytest.mark.parametrize("country", ["Germny", "XQ"])
def test_a_layouts_country_must_be_one(write, country):
    with pytest.raises(InputError, match=f"country is '{country}'.* like DE for Germany"):
        geofert.read_table(write("births.csv", "code,births", "A,9"), layout={"country": country})
