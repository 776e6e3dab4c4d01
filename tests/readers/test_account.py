"""Every count is used or set aside, and where a file has totals, damage to it is harmless or named."""

import csv
import warnings

import layouts
import numpy as np
import pandas as pd
import pyogrio
import pytest
from layouts import save

import geofert
from geofert import GeofertWarning, InputError
from geofert.japan.codes import check_digit
from geofert.messages import Journal

TOWNS = layouts.invented()
DAMAGES = ["drop", "double", "subtotal", "label", "blank", "digit"]


def said_of(*paths, **options):
    """The table, or None if it is refused, and the warnings or the refusal."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GeofertWarning)
            table = geofert.read_table(*paths, **options)
    except InputError as error:
        return None, [str(error)]
    return table, Journal.of(table).warnings


def account_of(table):
    return pd.DataFrame(Journal.of(table).tables["account"])


def number(cell):
    try:
        return float(str(cell).replace(",", ""))
    except ValueError:
        return None


def damaged(rows, header, first_count, damage, random):
    """One slip in rows whose body starts after ``header`` rows, with counts from column ``first_count``."""
    rows = [list(row) for row in rows]
    body = [i for i in range(header, len(rows)) if any(map(number, rows[i][first_count:]))]
    i = int(random.choice(body[:-1]))
    j = int(random.choice([j for j in range(first_count, len(rows[i])) if number(rows[i][j])]))
    if damage == "drop":
        del rows[i]
    elif damage == "double":
        rows.insert(i, rows[i])
    elif damage == "subtotal":  # of the row and the next, under a name that does not give it away
        keys = ["" if number(cell) else cell for cell in rows[i][:first_count]]
        keys = [cell if len(str(cell)) < 2 else "East" for cell in keys]
        pairs = zip(rows[i][first_count:], rows[i + 1][first_count:], strict=True)
        rows.insert(i, [*keys, *((number(one) or 0) + (number(other) or 0) for one, other in pairs)])
    elif damage == "label":
        i, j = (header - 1, j) if random.random() < 0.5 else (i, int(random.integers(first_count)))
        for row in rows[max(i - 1, 0) : i + 1] if i < header else [rows[i]]:
            row[j] = f"{row[j]}zz"
    else:
        rows[i][j] = "" if damage == "blank" else number(rows[i][j]) * 10
    return rows, f"{damage} in row {i + 1}, column {j + 1}"


def require_right_or_named(rows, header, first_count, path, seeds):
    right, usual = said_of(save(rows, path))
    assert right is not None, usual
    counts = right.filter(regex="^(births|population|children|women|men)")
    for seed in seeds:
        random = np.random.default_rng(seed)
        spoilt, how = damaged(rows, header, first_count, DAMAGES[seed % len(DAMAGES)], random)
        table, said = said_of(save(spoilt, path))
        if any(path.name in text for text in said if text not in usual):
            continue
        assert table is not None, (how, said)
        # A column that is no longer known gives no wrong number, if one can see that it was passed over.
        passed_over = [*table.columns, *account_of(table).query("treatment == 'not read'")["place"]]
        is_seen = any("zz" in text for text in passed_over)
        kept = [name for name in counts if not is_seen or (name in table and name != "population")]
        assert same_counts(table, counts[kept]), how


def same_counts(table, counts):
    """No total can tell that an area's code has changed, so the codes are not compared."""
    if not set(counts) <= set(table):
        return False
    return np.array_equal(
        *(np.sort(one[counts.columns].to_numpy(float), axis=0) for one in (table, counts)), equal_nan=True
    )


def provinces():
    """Two provinces of another country, each with a row of its own, and the nation's total."""
    counts = TOWNS.drop(columns="name").iloc[:12]
    rows = [["code", "name", *counts], ["Total", "Total", *counts.sum()]]
    for province, towns in (("XA", counts.iloc[:5]), ("XB", counts.iloc[5:])):
        rows.append([province, f"Province {province}", *towns.sum()])
        rows += [
            [f"{province}{n:02d}", f"Town {province}{n}", *row] for n, row in enumerate(towns.to_numpy(), 1)
        ]
    return rows


def long_table():
    """A row for each town, sex and age, with the totals over both."""
    rows = [["code", "sex", "age", "population"]]
    for code, town in TOWNS.iloc[:5].iterrows():
        women, men = (town.filter(regex=f"^{sex}_").to_numpy(int) for sex in ("women", "men"))
        ages = [f"{start}-{start + 4}" for start in layouts.AGE_STARTS[:-1]] + ["80+", "total"]
        for sex, people in (("total", women + men), ("female", women), ("male", men)):
            rows += [
                [code, sex, age, count] for age, count in zip(ages, [*people, people.sum()], strict=True)
            ]
    return rows


INVENTED = {
    "people": (lambda: layouts.register_stock(TOWNS), 3, 4),
    "births": (lambda: layouts.register_births(TOWNS), 4, 3),
    "provinces": (provinces, 1, 2),
    "no_nation": (lambda: [row for row in provinces() if row[0] != "Total"], 1, 2),
    "long": (long_table, 1, 3),
}


@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 30), marks=pytest.mark.slow)], ids=str)
@pytest.mark.parametrize("name", INVENTED)
def test_damage_to_an_invented_file_is_harmless_or_named(name, seeds, tmp_path):
    rows, *shape = INVENTED[name]
    require_right_or_named(rows(), *shape, tmp_path / f"{name}.csv", seeds)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "header", "first_count"),
    [
        ("register/2204ssnen.xlsx", 3, 4),
        ("register/2203ssjin.xlsx", 6, 3),
        ("register/1004snen.xls", 3, 4),
        ("census/estat_2020_table_2-7-1.csv", 11, 11),
    ],
)
def test_damage_to_a_real_file_is_harmless_or_named(name, header, first_count, data, tmp_path):
    if name.endswith(".csv"):
        with (data / name).open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.reader(file))
    else:
        rows = (
            pd.read_excel(data / name, header=None, dtype=str, engine="calamine")
            .fillna("")
            .to_numpy()
            .tolist()
        )
    require_right_or_named(rows, header, first_count, tmp_path / "real.csv", range(6))


@pytest.mark.slow
def test_eight_workbooks_are_told_in_three_lines(data, cli):
    told = cli("tidy", *sorted(data.glob("register/[12][0129]0[34]ss*"))).err
    assert "Warning" not in told and len(told.splitlines()) == 3


def row_of(rows, *labels):
    return next(row for row in rows if all(label in row for label in labels))


def test_what_is_read_is_used_or_set_aside(tmp_path, cli):
    save(layouts.register_stock(TOWNS), tmp_path / "people.csv")
    save(layouts.register_births(TOWNS), tmp_path / "births.csv")
    told = cli("tidy", "people.csv", "births.csv", "--explain").out
    assert f"used: areas (rows 19, births {TOWNS['births'].sum():,})" in told
    assert "set aside: county subtotals" in told and "死亡者数" in told
    assert "people.csv, births.csv: read as" in cli("tidy", "people.csv", "births.csv").err

    table, said = said_of(tmp_path / "people.csv", tmp_path / "births.csv")
    amounts = account_of(table).pivot_table("amount", ["file", "year"], "treatment", "sum")
    assert not said and (amounts["read"] == amounts["used"] + amounts["set aside"]).all()
    geofert.read(tmp_path / "births.csv").fertility.to_geopackage(tmp_path / "out.gpkg")
    assert "used" in pyogrio.read_dataframe(tmp_path / "out.gpkg", layer="account")["treatment"].tolist()


def test_a_count_that_could_change_a_result_is_refused_and_a_small_one_warned_of(tmp_path):
    rows = layouts.register_stock(TOWNS)
    women = row_of(rows, "鳥取市", "女")
    women[10] += 2
    table, (said,) = said_of(save(rows, tmp_path / "people.csv"))
    assert table is not None and "31201 鳥取市, population in 2022, 25-29" in said
    women[10] *= 10
    table, (said,) = said_of(save(rows, tmp_path / "people.csv"))
    assert table is None and "31201 鳥取市" in said and f"{women[4]:,}" in said


def test_withheld_ages_are_in_the_account_without_a_warning(tmp_path):
    rows = layouts.register_stock(TOWNS)
    for sex in ("計", "女"):
        row_of(rows, "鳥取市", sex)[10] -= 40
    table, said = said_of(save(rows, tmp_path / "people.csv"))
    assert not said
    assert account_of(table).query("treatment == 'noted'")[["amount", "place"]].to_numpy().tolist() == [
        [40, "31201 鳥取市"]
    ]


def test_a_prefecture_may_be_cut_but_not_exceeded(tmp_path):
    rows = [row for row in layouts.register_births(TOWNS) if "合計" not in row]
    town = row_of(rows, "鳥取市")
    table, (said,) = said_of(save([row for row in rows if row is not town], tmp_path / "births.csv"))
    assert len(table) == 18 and "In 31000" in said
    table, (said,) = said_of(
        save([*rows, ["31999" + check_digit("31999"), *town[1:]]], tmp_path / "births.csv")
    )
    assert table is None and "In 31000" in said


def test_rounded_counts_and_marks_get_no_warning(tmp_path):
    rounded = [[cell if isinstance(cell, str) else round(cell, -1) for cell in row] for row in long_table()]
    assert not said_of(save(rounded, tmp_path / "rounded.csv"))[1]
    rows = provinces()
    rows[4][3] = "Suppressed"
    assert not said_of(save(rows, tmp_path / "marked.csv"))[1]
