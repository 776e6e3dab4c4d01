"""Small tables of Regionalstatistik and Stats NZ. Every count is invented."""

import pytest
from layouts import regionalstatistik

import geofert
from geofert import InputError

AREAS = {"DG;Deutschland": 6, "01;  Nordland": 3, "01001;    Aue": 1, "01002;    Berg": 2, "02;  Hamburg": 3}


def people():
    lines = ["Stichtag: 31.12.2019;;", ";;;Insgesamt;männlich;weiblich"]
    for area, n in (AREAS | {"01002001;    Bergstadt": 1, "01003;    Altkreis": 0}).items():
        for age, size in (("15 bis unter 18 Jahre", 30), ("18 bis unter 20 Jahre", 20), ("Insgesamt", 500)):
            lines.append(";".join([area, age, *(str(k * n * size or "-") for k in (3, 1, 2))]))
    return regionalstatistik("12411-02-03-4", "Bevölkerung - Stichtag 31.12. - Kreise", *lines)


def test_districts_with_the_city_states_and_without_former_ones(write):
    table = geofert.read_table(write("t.csv", *people()))
    assert table["women_15_19"].to_dict() == {"01001": 100, "01002": 200, "02000": 300}
    assert table.loc["01001", ["region", "country", "date_of_women"]].tolist() == ["Nordland", "DE", 2020]


def test_a_map_of_states_takes_hamburg_as_a_state(write, strip):
    states = strip("01", "02")
    assert geofert.read(write("t.csv", *people()), boundaries=states)["population"].tolist() == [4500, 4500]


def test_births_by_mothers_age_with_the_year_on_the_left(write):
    lines = [";;;;Alter der Mütter;;", ";;;;Insgesamt;unter 20 Jahre;20 bis unter 25 Jahre"]
    for area, n in AREAS.items():
        lines += [
            f"2019;{area};{who};{9 * n * k};{n * k};{8 * n * k}"
            for who, k in (("Insgesamt", 5), ("Deutsche", 4))
        ]
    table = geofert.read_table(write("t.csv", *regionalstatistik("12612-93-01-4", "Lebendgeborene", *lines)))
    assert table.loc["01002", ["year", "births", "births_15_19"]].tolist() == [2019, 90, 10]


def test_a_village_without_births_stays_and_a_city_is_a_municipality(write):
    lines = [";;2019;2020", "01001;Aue;7;8", "01051;Kreis;3;4", "01051001;Dorf;-;1", "01051002;Markt;3;3"]
    table = geofert.read_table(
        write("t.csv", *regionalstatistik("12612-01-01-5", "Tiefe: Gemeinden", *lines))
    )
    assert table.query("year == 2019")["births"].to_dict() == {"01001000": 7, "01051001": 0, "01051002": 3}


def test_a_flat_file(write):
    variables = [
        f"{n}_variable_{part}" for n in "12" for part in ("label", "attribute_code", "attribute_label")
    ]
    lines = [";".join(["statistics_code;time", *variables, "value;value_unit;value_variable_label"])]
    for sex, n in ((";Insgesamt", 9), ("GESW;weiblich", 4)):
        lines.append(f"12612;2020;Kreise;01001;Aue;Geschlecht;{sex};{n};Anzahl;Lebendgeborene")
    assert geofert.read_table(write("t.csv", *lines))["births"].to_dict() == {"01001": 9}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12411-", "12613-", "no count of people"),
        ("(Anzahl)", "(Prozent)", "no count of people"),
        ("männlich", "ledig", "does not understand 'ledig'"),
        ("Stichtag: 31.12.2019", "Nationalität: Ausländer", "only some nationalities"),
        ("Aue;Insgesamt;1500", "Aue;Insgesamt;2500", "add up to|total"),
    ],
)
def test_other_german_tables_are_refused(write, old, new, message):
    with pytest.raises(InputError, match=message):
        geofert.read_table(write("t.csv", *(line.replace(old, new) for line in people())))


def test_new_zealands_tiers_and_totals(write):
    lines = ["Area,Ethnic group,Age,Sex,Year at 30 June,Value,Flags"]
    areas = {"Total, New Zealand by area": 300, "Aa region": 310, "Aa district": 100, "Bb city": 200}
    for area, n in areas.items():
        for group, k in (("Total people, ethnic group", 2), ("Asian", 1)):
            lines.append(f'"{area}","{group}",20-24 Years,Female,2020,{n * k},')
            lines.append(f'"{area}","{group}","Total people, age","Total people, sex",2020,{30 * n * k},')
    table = geofert.read_table(write("t.csv", *lines))
    assert table["women_20_24"].to_dict() == {"Aa district": 200, "Bb city": 400}
    assert table.iloc[0][["country", "population", "date_of_women"]].tolist() == ["NZ", 6000, 2020.5]
    with pytest.raises(InputError, match="its Ethnic group is Asian"):
        geofert.read_table(write("t.csv", *(line for line in lines if "people, ethnic" not in line)))


def test_one_odd_name_makes_no_finer_tier(write):
    rows = [f"{area},2020,{n}" for area, n in (("Aa district", 70), ("Bb city", 20), ("Cc Islands", 10))]
    assert len(geofert.read_table(write("t.csv", "Area,Year at 30 June,Value", *rows))) == 3


def test_aotearoa_data_explorer(write):
    coded = (
        "YEAR_POPES_SUB_006,Year at 30 June,SEX_POPES_SUB_006,Sex,AGE_POPES_SUB_006,Age,AREA_POPES_SUB_006"
    )
    lines = [f"STRUCTURE,STRUCTURE_ID,ACTION,{coded},Area,OBS_VALUE,Observation value"]
    for area in ("001,Aa district,90", "100100,Cape,40", "100200,Bay,50"):
        lines.append(
            f"DATAFLOW,STATSNZ:POPES_SUB_006(1.0),I,2023,2023,SEX2,Female,AGE2024,20-24 Years,{area},"
        )
    assert geofert.read_table(write("t.csv", *lines))["women_20_24"].to_dict() == {"100100": 40, "100200": 50}
