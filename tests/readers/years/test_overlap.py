"""Files that are each sound, but do not belong together."""

import pytest
from layouts import WOMEN

import geofert
from geofert import GeofertWarning, InputError
from geofert.readers.sheets.facts import read_title

pytestmark = pytest.mark.filterwarnings("error::geofert.GeofertWarning")


@pytest.fixture
def women(write):
    def saved(*codes, year=2022, name="women.csv"):
        rows = [f"{code},{year},3500" + ",100" * len(WOMEN) for code in codes]
        return write(name, ",".join(["code,year,population", *WOMEN]), *rows)

    return saved


@pytest.fixture
def births(write):
    def saved(*codes, year=2022, name="births.csv"):
        return write(name, "code,year,births", *(f"{code},{year},28" for code in codes))

    return saved


@pytest.mark.parametrize("read", [geofert.read_table, geofert.read_censuses])
def test_births_and_women_without_an_area_in_common_are_refused(women, births, read):
    options = {"need_map": False} if read is geofert.read_censuses else {}
    with pytest.raises(InputError, match=r"births.csv and women.csv have no area in common.* 0511.* K01"):
        read(women("K01", "K02"), births("0511", "0521"), **options)


def test_a_further_file_of_other_areas_is_named(women, births, write):
    sound = women("K1", "K2"), births("K1", "K2")
    for stray in (births("X1", year=2022, name="more.csv"), write("more2.csv", "code,income", "X1,3")):
        with pytest.warns(GeofertWarning, match=f"{stray.name} and .* have no area in common"):
            geofert.read_table(*sound, stray)


def test_codes_that_meet_only_by_chance_are_warned_of(women, births):
    with pytest.warns(GeofertWarning, match="only 1 areas in common"):
        geofert.read_table(women("A", "B", "C"), births("C", "X", "Y"))


def test_files_for_parts_of_the_areas_are_sound(women, births):
    files = women("A", "B", "C", "D", "E"), births("A"), births("B", name="more.csv")
    assert geofert.read_table(*files)["births"].sum() == 56


def test_years_that_do_not_meet_are_refused_unless_asked_for(women, births):
    files = women("A", "B", year=2002), births("A", "B")
    with pytest.raises(InputError, match=r"births are of 2022, but the women of 2002 \(women.csv\)"):
        geofert.read_table(*files)
    with pytest.warns(GeofertWarning, match="A distant count"):
        geofert.read_table(*files, year=2022)


def test_a_projections_births_of_other_years_are_warned_of(women, births):
    with pytest.warns(GeofertWarning, match="births from 2000 to 2000, but the people are of 2022"):
        geofert.read_censuses(women("A"), births("A", year=2000), need_map=False)


def test_areas_whose_women_are_of_another_year_are_named(women, births):
    files = women("A", "B"), women("C", year=2021, name="east.csv"), births("A", "B", "C")
    with pytest.warns(GeofertWarning, match=r"C get no rates: .* only in 2021 \(east.csv\)"):
        geofert.read_table(*files)


def test_a_population_of_other_people_does_not_give_way_silently(women, write):
    own = write("births.csv", "code,year,births,population", "A,2022,28,4200")
    with pytest.warns(GeofertWarning, match="population of 4,200, but women.csv has 3,500"):
        geofert.read_table(women("A"), own)


@pytest.mark.parametrize(
    ("title", "residents"),
    [
        ("人口動態調査 別表 日本における外国人の出生数", "foreign"),
        ("人口動態調査 出生数 日本における日本人", "japanese"),
        ("人口動態調査 出生数 (外国人を除く)", "japanese"),
        ("人口動態調査 出生数 外国人は含まない", "japanese"),
        ("人口動態調査 出生数 外国人を含まない", "japanese"),
        ("人口動態調査 出生数 (外国人を含む)", "all"),
        ("令和2年国勢調査 男女,年齢別外国人数", "foreign"),
        ("令和2年国勢調査 男女別人口,外国人人口及び世帯数", None),
        ("外国人住民の出生数", "foreign"),
    ],
)
def test_a_title_says_whether_foreigners_are_counted(title, residents):
    assert read_title(title).coverage.residents == residents
