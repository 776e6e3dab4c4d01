"""Exports of CDC WONDER: its natality databases, and its population estimates.

An export has two columns, a label and a code, for each variable that the query was grouped by. A total
leaves some of them blank. The query itself is written out below the table.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, joined, journal, listing
from geofert.readers.cells.dates import spans
from geofert.readers.cells.labels import meaning
from geofert.readers.cells.names import bare
from geofert.readers.cells.numbers import decimal_mark, to_numbers
from geofert.readers.files.grid import Grid, code_text, distinct_map
from geofert.readers.layouts.tidy import apart_from_notes
from geofert.readers.sheets.sheet import TIER, Names, Sheet, sheet_at
from geofert.table.columns import AgeGroup

# Headings, without their spaces.
_VARIABLES = {
    "county": "county(ofresidence)?",
    "state": "states?(ofresidence)?",
    "year": "year|yearlyjuly1stestimates",
    "month": "month",
    "age": r"ageofmother\w*|age|agegroups?|(five|single)yearage\w*",
}
_SEX = "sex|gender"  # in a table of births it is the child's
_SETTINGS = r"title|groupby|show\w+|calculate\w+|\w+options?|(hhs|census)?regions?(ofresidence)?"
_MOST_SUPPRESSED = 9  # WONDER shows no count from 1 to 9
_MONTHS = 12
_FEWEST_LEVELS = {"month": _MONTHS, "age": 9}  # that a variable has, though a query may hide some wholly
_FIRST_AGE, _LAST_AGE = 15, 44  # of the women in its fertility rates
_UNIDENTIFIED = "unidentified counties"  # a state's counties of under 100,000 people, as one row
_JULY = 0.5  # of a year
_FIPS = (
    "01 Alabama, 02 Alaska, 04 Arizona, 05 Arkansas, 06 California, 08 Colorado, 09 Connecticut, "
    "10 Delaware, 11 District of Columbia, 12 Florida, 13 Georgia, 15 Hawaii, 16 Idaho, 17 Illinois, "
    "18 Indiana, 19 Iowa, 20 Kansas, 21 Kentucky, 22 Louisiana, 23 Maine, 24 Maryland, 25 Massachusetts, "
    "26 Michigan, 27 Minnesota, 28 Mississippi, 29 Missouri, 30 Montana, 31 Nebraska, 32 Nevada, "
    "33 New Hampshire, 34 New Jersey, 35 New Mexico, 36 New York, 37 North Carolina, 38 North Dakota, "
    "39 Ohio, 40 Oklahoma, 41 Oregon, 42 Pennsylvania, 44 Rhode Island, 45 South Carolina, "
    "46 South Dakota, 47 Tennessee, 48 Texas, 49 Utah, 50 Vermont, 51 Virginia, 53 Washington, "
    "54 West Virginia, 55 Wisconsin, 56 Wyoming"
)
_STATES = {state[:2]: state[3:] for state in _FIPS.split(", ")}


def read(grid: Grid, names: Names) -> list[Sheet]:
    header = grid.row_with("Notes", "(County|States?)( ?of ?Residence)? ?Code", "Births|Population")
    if header is None:
        return []
    column = {bare(text): j for j, text in enumerate(grid.top[header])}
    grouped = [name for name in column if f"{name}code" in column]
    table, notes = apart_from_notes(grid)
    # Mortality exports have a population too, and anyone's table may have a column of notes.
    is_anyones = not notes and (len(grouped) < 2 or bool(names))
    if is_anyones or ("births" not in column and "deaths" in column):
        return []
    sheet = sheet_at(table, header)
    measure = "births" if "births" in column else "population"
    patterns = _VARIABLES | ({"sex": _SEX} if measure == "population" else {})
    variables = {kind: name for kind in patterns for name in grouped if re.fullmatch(patterns[kind], name)}
    if not {"county", "state"} & set(variables):
        return []
    query = _query(notes)
    _check_query(sheet.source, query, variables)
    if not notes:
        journal.warn(
            "{source} lacks WONDER's closing notes, so it may be cut short, or count only some people. "
            "Give the export as it was downloaded.",
            source=sheet.source,
        )

    others = [column[name] for name in grouped if name not in variables.values()]
    rows = _rows(sheet, column, variables, measure, others)
    _check_totals(rows, list(variables), sheet)
    area = "county" if "county" in variables else "state"
    rows["year"] = rows["year"] if "year" in variables else _only_year(sheet.source, query)
    rows = rows[(rows[[area, "year"]] != "").all(axis=1)]
    rows = _whole_years(rows, [area, *(kind for kind in ("year", "age") if kind in rows)], sheet.source)
    if measure == "births" and "age" in rows:
        rows = _childbearing_ages(rows, area, sheet.source)
    _report_gaps(rows, area, sheet.source)

    sheet = replace(sheet, body=sheet.body[rows.index], row_numbers=sheet.row_numbers[rows.index])
    sheet.body[:, column[measure]] = rows["count"]
    sheet = _with_areas(sheet, rows[area], column[variables[area]], column[f"{variables[area]}code"], area)
    sheet = sheet.headed({column[measure]: measure}).with_column("year", rows["year"].to_numpy())
    for kind in ("age", "sex"):
        if kind in rows:
            sheet = sheet.with_column(kind, rows[kind].replace("", "total").to_numpy())
    if "women" in rows and "age" in rows:
        # The total of women is that of ages 15-44 alone.
        sheet.body[:, column["femalepopulation"]] = rows["women"].mask(rows["age"] == "")
        sheet = sheet.headed({column["femalepopulation"]: "female population"})
    elif "women" in rows:
        journal.note("{source}: left out the women, who are not divided by age.", source=sheet.source)
    if "totalpopulation" in column and "age" not in rows:
        sheet = sheet.headed({column["totalpopulation"]: "population"})
    credit = Message("CDC WONDER, Centers for Disease Control and Prevention")
    sheet = sheet.stating(fraction=_JULY, country="US", subtotal_tiers=(_UNIDENTIFIED,), credit=credit)
    return [sheet.stating(has_extras=False, totals_add_up=False)]


def _query(notes: list[str]) -> dict[str, str]:
    """Each variable that the query narrowed, with what it chose."""
    block = "\n".join(notes).partition("Query Parameters:")[2].partition("---")[0]
    # A long choice runs on over several lines.
    lines = re.sub(r"\n(?![^:;\n]+:)", " ", block).splitlines()
    chosen = {name.strip(): value.strip() for name, _, value in (line.partition(":") for line in lines)}
    return {name: value for name, value in chosen.items() if value not in ("", "All")}


def _check_query(source: str, query: dict[str, str], variables: dict[str, str]) -> None:
    """No cell shows that a query was of boys only, or of one month."""
    shown = [_VARIABLES[kind] for kind in ("county", "state", "year")]
    shown += [_VARIABLES.get(kind, _SEX) for kind in variables]
    unseen = [name for name in query if not re.fullmatch("|".join([_SETTINGS, *shown]), bare(name))]
    if "Month" in unseen:
        raise _part_of_a_year(source)
    if unseen:
        journal.warn(
            "{source} counts only those with {choices}. For everyone's rates, export it again without that.",
            source=source,
            choices=listing(f"{name}: {query[name]}" for name in unseen),
        )


def _part_of_a_year(source: str) -> InputError:
    return InputError("{source} has no whole year. Export all twelve months of one.", source=source)


def _only_year(source: str, query: dict[str, str]) -> str:
    chosen = [value for name, value in query.items() if re.fullmatch(_VARIABLES["year"], bare(name))]
    if len(chosen) != 1 or len(re.findall(r"\d{4}", chosen[0])) != 1:
        raise InputError(
            "{source} may add several years together. Export it again, grouped by Year too.", source=source
        )
    return chosen[0]


def _rows(
    sheet: Sheet, column: dict[str, int], variables: dict[str, str], measure: str, others: list[int]
) -> pd.DataFrame:
    """The variables and counts, by position in the sheet. Of ``others``, such as race, only the totals."""
    rows = pd.DataFrame({kind: sheet.texts(column[name]) for kind, name in variables.items()})
    for kind in {"county", "state"} & set(variables):
        rows[kind] = distinct_map(sheet.body[:, column[f"{variables[kind]}code"]], code_text)
    is_damaged = (rows == "").any(axis=1).to_numpy() & (sheet.texts(column["notes"]) == "")
    if is_damaged.any():
        row = sheet.row_numbers[is_damaged][0]
        raise InputError("{source}, row {row} is damaged. Download it again.", source=sheet.source, row=row)
    positions = {"count": column[measure], "women": column.get("femalepopulation")}
    given = {name: j for name, j in positions.items() if j is not None}
    cells = {name: sheet.cells(j, sheet.written[j], is_count=True) for name, j in given.items()}
    mark = decimal_mark(list(cells.values()))
    rows = rows.assign(**{name: to_numbers(one, mark) for name, one in cells.items()})
    for j in others:
        rows = rows[sheet.texts(j)[rows.index] == ""]
        # Its parts cannot be added up here, as small ones are hidden.
        if not (rows[list(variables)] != "").all(axis=1).any():
            raise InputError(
                "{source} is divided by {heading}, without totals. Export it again, not grouped by that.",
                source=sheet.source,
                heading=sheet.written[j],
            )
    return rows


def _check_totals(rows: pd.DataFrame, variables: list[str], sheet: Sheet) -> None:
    """Each total must be the sum of its rows, but for what suppressed and hidden rows can hold."""
    repeated = rows.index[rows.duplicated(variables)]
    if len(repeated):
        raise InputError(
            "{source}, row {row} repeats an earlier one. Download it again.",
            source=sheet.source,
            row=sheet.row_numbers[repeated[0]],
        )
    is_blank = rows[variables] == ""
    is_total = is_blank.any(axis=1)
    parts = rows[~is_total].assign(file=0)
    levels = {kind: max(parts[kind].nunique(), _FEWEST_LEVELS.get(kind, 0)) for kind in variables}
    for _, blanks in is_blank[is_total].groupby(variables):
        summed = [kind for kind in variables if blanks[kind].iloc[0]]
        keys = ["file", *(kind for kind in variables if kind not in summed)]
        sums = parts.groupby(keys)["count"].agg(added="sum", shown="count")
        totals = rows.loc[blanks.index].assign(file=0).join(sums, on=keys).fillna({"added": 0, "shown": 0})
        unseen = np.prod([levels[kind] for kind in summed]) - totals["shown"]
        gap = totals["count"] - totals["added"]
        wrong = totals[(gap < 0) | (gap > _MOST_SUPPRESSED * unseen)]
        if len(wrong):
            raise InputError(
                "{source}, row {row}: the total is {stated:,.0f}, but its rows add up to {added:,.0f}. "
                "Download it again; if you removed rows on purpose, remove their totals too.",
                source=sheet.source,
                row=sheet.row_numbers[wrong.index[0]],
                stated=wrong["count"].iloc[0],
                added=wrong["added"].iloc[0],
            )


def _whole_years(rows: pd.DataFrame, keys: list[str], source: str) -> pd.DataFrame:
    """One row for each year. That of months is their total, or else the sum of all twelve."""
    is_short = rows["year"].str.contains("partial", case=False)
    if "month" in rows:
        months = rows["month"].mask(rows["month"] == "")
        is_short |= months.groupby(rows["year"]).transform("nunique") < _MONTHS
    if is_short.all():
        raise _part_of_a_year(source)
    if is_short.any():
        years = listing(rows.loc[is_short, "year"].unique())
        journal.warn("{source}: left out {years}, for lack of some months.", source=source, years=years)
    rows = rows[~is_short]
    if provisional := [year for year in rows["year"].unique() if "provisional" in year.lower()]:
        which = spans(int(year[:4]) for year in provisional)
        journal.note("{source}: the counts of {years} are provisional.", source=source, years=which)
    if "month" not in rows:
        return rows
    is_total = rows["month"] == ""
    by_year = rows["count"].mask(is_total).groupby([rows[key] for key in keys])
    added = by_year.transform("sum").where(by_year.transform("count") == _MONTHS)
    journal.note("{source}: added the months up to years.", source=source)
    rows = rows.assign(count=rows["count"].where(is_total).fillna(added))
    return rows.sort_values("month", kind="stable").drop_duplicates(keys).sort_index()


def _childbearing_ages(rows: pd.DataFrame, area: str, source: str) -> pd.DataFrame:
    """Without the youngest and oldest mothers, unless all their births are shown and can have women."""
    ages = {label: found.age for label in rows["age"].unique() if (found := meaning(label))}
    firsts = {label: age.first if isinstance(age, AgeGroup) else age for label, age in ages.items()}
    first = pd.to_numeric(rows["age"].map(firsts), errors="coerce")
    covered = {age // 5 for age in first.dropna()}
    if not covered >= set(range(_FIRST_AGE // 5, _LAST_AGE // 5 + 1)):
        rows, first = rows[rows["age"] != ""], first[rows["age"] != ""]  # a total of some ages is not births
    is_outer = (first < _FIRST_AGE) | (first > _LAST_AGE)
    outer = rows[is_outer]
    is_complete = outer["count"].count() == outer["age"].nunique() * rows.groupby([area, "year"]).ngroups
    if outer.empty or (is_complete and "women" not in rows):
        return rows
    journal.note(
        "{source}: the births by age leave out {count:,.0f} ({share:.2%}) to mothers under 15 or over 44, "
        "for whom WONDER gives no women, and hides small counts.",
        source=source,
        count=outer["count"].sum(),
        share=outer["count"].sum() / max(rows.loc[rows["age"] != "", "count"].sum(), 1),
    )
    return rows[~is_outer]


def _report_gaps(rows: pd.DataFrame, area: str, source: str) -> None:
    """A hidden row and a suppressed cell are the same thing to a user."""
    kinds = [kind for kind in ("age", "sex") if kind in rows]
    parts = rows[(rows[kinds] != "").all(axis=1)]
    shown = parts.groupby([area, "year"])["count"].count()
    lacking = shown.index[shown < (parts.groupby(kinds).ngroups if kinds else 1)]
    if len(lacking):
        journal.note(
            "{source}: counts that WONDER suppresses or hides stay missing, in {places}.",
            source=source,
            places=listing(joined(place, " ") for place in lacking),
        )


def _with_areas(sheet: Sheet, written: pd.Series, name: int, code: int, area: str) -> Sheet:
    codes = written.str.zfill(5 if area == "county" else 2)
    sheet.body[:, code] = codes
    sheet = sheet.headed({name: "name", code: "code"})
    if area == "state":
        return sheet
    sheet = sheet.with_column("region", codes.str[:2].map(_STATES).fillna("").to_numpy())
    return sheet.with_column(TIER, np.where(codes.str.endswith("999"), _UNIDENTIFIED, "counties"))
