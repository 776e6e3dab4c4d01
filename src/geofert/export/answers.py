"""The one place from which the town page, the atlas and the workbook take what they tell a town.

The reader has four questions: what is our TFR, is it above the nation's and the prefecture's, is it changing,
and how many births will we have? Nothing is judged here. The verdicts are stored columns, which QGIS shows
too, and this module puts them into words beside the published figures.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geofert.export.cartography.naming import name_columns
from geofert.export.contents import SMOOTHED_HEADLINES, Contents
from geofert.export.words import Words
from geofert.japan.codes import EVACUATED
from geofert.japan.regions import PREFECTURES, find_prefecture
from geofert.japan.standards import is_published, published_prefecture_tfr, published_tfr
from geofert.messages import Topic, as_message, journal
from geofert.world.countries import country_name, find_country

# The values of nation_kind.
JAPAN, PUBLISHED, ALL_AREAS = "Japan", "Japan, as published", "All areas"
FEW_BIRTHS = 30  # a year; chance alone then moves the count by over a third

# The first of these that a file has is the one TFR that is shown.
_HEADLINES = (*SMOOTHED_HEADLINES, "tfr_indirect", "tfr_direct", "tfr_age_bayes", "tfr", "xtfr", "itfr")
_VERDICTS = ("against_nation", "against_region", "change_verdict")
_EVACUATION = 2011  # of the towns around the Fukushima Daiichi plant
_STEP = 5  # years, of a projection
Row = dict[str, Any]


class Published(NamedTuple):
    """A figure that geofert did not estimate, beside its own. The ``kind`` is nation, region or area."""

    kind: str
    name: str
    value: float
    period: str
    source: str
    ours: float


def floats_of(rows: pd.DataFrame, name: str | None) -> pd.Series:
    """A column as floats; NaN if it is not there."""
    if name not in rows:
        return pd.Series(np.nan, rows.index)
    values = pd.to_numeric(rows[name], errors="coerce").astype(float)
    return values.where(np.isfinite(values))


def names_of(rows: pd.DataFrame, lang: str) -> pd.Series:
    """Each area's name in this language, or else as it was read, or else its code."""
    names = pd.Series(rows.index, rows.index, dtype=object)
    for column in reversed(name_columns(rows, lang)):
        is_given = rows[column].fillna("").astype(str).str.strip() != ""
        names = names.mask(is_given, rows[column].astype(object))
    return names.astype(str)


def rough_text(value: float) -> str:
    """A future count, without digits that its error makes meaningless.

    >>> [rough_text(value) for value in (7.495, 224.6, 8354.0)]
    ['7', '220', '8,350']
    """
    digits = 2 if value < 1000 else 3
    return f"{value if value < 100 else float(f'{value:.{digits}g}'):,.0f}"


def has_stand_in(rows: pd.DataFrame) -> bool:
    """Whether any of the births are really children aged 0, as the column ``source_of_births`` then says."""
    return any(str(source).startswith("children aged 0") for source in set(rows.get("source_of_births", [])))


def _is_known(value: object) -> bool:
    return not pd.isna(value)


@dataclass
class Answers:
    """Each layer comes from the first of the ``files`` that has it."""

    files: Sequence[Contents]
    words: Words

    def file_with(self, layer: str) -> Contents | None:
        return next((file for file in self.files if layer in file.layers), None)

    def rows_of(self, layer: str) -> pd.DataFrame:
        """A layer's rows in every year, without the user's columns that have the name of a result."""
        file = self.file_with(layer)
        return pd.DataFrame(file.in_all_years(layer)) if file else pd.DataFrame()

    @cached_property
    def _rates(self) -> pd.DataFrame:
        return self.rows_of("fertility")

    @cached_property
    def headline(self) -> str | None:
        """The column of the one TFR that is shown."""
        return next((name for name in _HEADLINES if floats_of(self._rates, name).notna().any()), None)

    @property
    def is_smoothed(self) -> bool:
        return self.headline in SMOOTHED_HEADLINES

    @property
    def year(self) -> int | None:
        """The latest year of the rates."""
        file = self.file_with("fertility")
        return file.year("fertility") if file else None

    @cached_property
    def is_japan(self) -> bool:
        return (self.file_with("fertility") or self.files[0]).japan

    @property
    def _is_real_japan(self) -> bool:
        return self.is_japan and not self.words.simulated

    @cached_property
    def nation_kind(self) -> str:
        kinds = self._rates["nation_kind"].dropna() if "nation_kind" in self._rates else ()
        return next(iter(kinds), ALL_AREAS)

    @property
    def nation_name(self) -> str:
        """What ``nation_tfr`` is of."""
        return self.words.find("nations", self.nation_kind)

    # Figures

    def region_name(self, region: object) -> str | None:
        if pd.isna(region):
            return None
        prefecture = find_prefecture(region) if self.is_japan else None
        if prefecture:
            names = PREFECTURES[prefecture]
            is_prefecture = names.japanese[-1] in "府県"  # Tokyo and Hokkaido go by their names
            english = f"{names.english} Prefecture" if is_prefecture else names.english
            return names.japanese if self.words.lang == "ja" else english
        country = find_country(region) if self._is_eurostat else None
        return country_name(country) if country else str(region)

    @cached_property
    def _is_eurostat(self) -> bool:
        credits = (text for file in self.files for text in file.journal.credits)
        return any(Topic.EUROSTAT in as_message(text).topics() for text in credits)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each area and year. A figure that the files lack is missing."""
        rates, headline = self._rates, self.headline
        regions = (
            rates["region"].astype(object) if "region" in rates else pd.Series(None, rates.index, object)
        )
        columns = {
            "name": names_of(rates, self.words.lang),
            "region_name": regions.map({one: self.region_name(one) for one in regions.dropna().unique()}),
            "year": floats_of(rates, "year"),
            **{f"tfr{end}": floats_of(rates, f"{headline}{end}") for end in ("", "_lo", "_hi")},
            "reliable": floats_of(rates, "reliable" if self.is_smoothed else None),
            **{name: floats_of(rates, name) for name in ("births", "population", "nation_tfr", "region_tfr")},
        }
        table = pd.DataFrame({name: values.to_numpy() for name, values in columns.items()}, rates.index)
        verdicts = rates.reindex(columns=list(_VERDICTS)).astype(object)
        # Whoever blanks a rate does not mean its verdicts to give it away.
        table = table.assign(**{name: verdicts[name].where(table["tfr"].notna()) for name in _VERDICTS})
        return table.assign(**self._published_columns(table["year"], regions)).rename_axis("code")

    def _published_columns(self, years: pd.Series, regions: pd.Series) -> dict[str, Any]:
        given = floats_of(self._rates, None if self.headline == "tfr" else "tfr")
        anchor = floats_of(self._rates, "anchor_tfr")
        area = anchor.where(anchor.notna(), given).to_numpy()
        if not self._is_real_japan:
            return {"published_nation": np.nan, "published_region": np.nan, "published_area": area}
        with journal.quietly():  # published() gives the sources
            known = [int(year) for year in years.dropna().unique() if is_published(int(year))]
            nation = {year: round(published_tfr(year), 2) for year in known}
            prefectures = published_prefecture_tfr()
        codes = regions.map({one: find_prefecture(one) for one in regions.dropna().unique()})
        return {
            "published_nation": years.map(nation).to_numpy(float),
            "published_region": prefectures.reindex(pd.MultiIndex.from_arrays([codes, years])).to_numpy(),
            "published_area": area,
        }

    @cached_property
    def _by_area(self) -> dict[str, dict[int | None, Row]]:
        """The table's rows, with the further columns that the words need, by code and rising year."""
        more = ("tfr_indirect", "tfr_smoothed", "anchor_tfr", "anchor_from", "anchor_to")
        table = self.table.assign(**{name: floats_of(self._rates, name).to_numpy() for name in more})
        return _records(table)

    def row(self, code: str, year: int | None = None) -> Row | None:
        """An area's figures in a year, by default the latest. An earlier year's do not stand in for those."""
        return self._by_area.get(code, {}).get(year or self.year)

    def verdict(self, column: str, value: object) -> str:
        """In a word or two; empty if there is none."""
        kind = "change" if column == "change_verdict" else "side"
        return self.words.find("verdicts", f"{kind}_{value}") if _is_known(value) else ""

    def short(self, year: int | None = None) -> pd.DataFrame:
        """At most 12 columns for a year, under their headings, with ``attrs["names"]`` their own names."""
        words, year = self.words, year or self.year
        rows = self.table[self.table["year"] == year] if year else self.table
        is_evacuated = [self.is_evacuated(code, year) for code in rows.index]
        is_rough = (rows["reliable"] == 0) | (rows["births"] < FEW_BIRTHS) | np.array(is_evacuated, bool)
        rows = rows.reset_index().assign(
            **{name: [self.verdict(name, value) for value in rows[name]] for name in _VERDICTS},
            caution=np.where(is_rough, words("answer_rough"), ""),
        )
        region = words("answer_prefecture" if self.is_japan else "answer_region")
        headings = {
            "code": words.column("code"),
            "name": words.column("name"),
            "region_name": region,
            "tfr": words.heading(words("answer_tfr" if self.is_smoothed else "answer_tfr_plain"), year),
            "tfr_lo": words("answer_lowest"),
            "tfr_hi": words("answer_highest"),
            "against_nation": self._against_nation(rows),
            "against_region": words("answer_against_region", region=region.lower()),
            "change_verdict": words("answer_since", year=self.table["year"].min()),
            "births": words("answer_stand_in" if self.has_stand_in else "answer_births"),
            "published_area": words("answer_published_area" if self._is_real_japan else "answer_given"),
            "caution": words("answer_caution"),
        }
        names = [name for name in headings if rows[name].replace("", np.nan).notna().any()]
        table = rows[names].rename(columns=headings)
        table.attrs["names"] = names
        return table

    def _against_nation(self, rows: pd.DataFrame) -> str:
        return self.words("answer_against_nation", name=self.nation_name, tfr=rows["nation_tfr"].max())

    @cached_property
    def has_stand_in(self) -> bool:
        return has_stand_in(self._rates)

    def published(self, code: str, year: int | None = None) -> list[Published]:
        """The area's own published TFR, its prefecture's and Japan's, as far as they are known."""
        row, words = self.row(code, year), self.words
        if row is None:
            return []
        period = words("answer_year", row["year"]) if _is_known(row["year"]) else ""
        own_period, own_source = "", words("answer_source_given")
        if _is_known(row["anchor_tfr"]):
            first, last = row["anchor_from"], row["anchor_to"]
            own_period = words("answer_year", first) if first == last else words("answer_years", first, last)
            own_source = words("answer_source_anchor")
        found = [
            Published("area", row["name"], row["published_area"], own_period, own_source, row["tfr"]),
            Published(
                "region",
                row["region_name"],
                row["published_region"],
                period,
                words("answer_source_mhlw"),
                row["region_tfr"],
            ),
            Published(
                "nation",
                words.find("nations", JAPAN),
                row["published_nation"],
                period,
                words("answer_source_ipss"),
                row["nation_tfr"] if self.nation_kind == JAPAN else math.nan,
            ),
        ]
        return [one for one in found if _is_known(one.value)]

    def gap(self, code: str, year: int | None = None) -> list[tuple[str, float]]:
        """From the area's own births to the published TFR, a step at a time. Empty if there is no step."""
        row, words = self.row(code, year), self.words
        if row is None or not self.is_smoothed:
            return []
        is_corrected = self.headline == "tfr_comparable" and "basis" not in self._rates
        steps = [(words("answer_gap_register" if is_corrected else "answer_gap_raw"), row["tfr_indirect"])]
        if is_corrected:
            steps += [
                (words("answer_gap_smoothed"), row["tfr_smoothed"]),
                (words("answer_gap_basis"), row["tfr"]),
            ]
        else:
            steps.append((words("answer_gap_estimate"), row["tfr"]))
        for one in self.published(code, year)[:1]:
            if one.kind == "area":
                label = words("answer_gap_published", one.period) if one.period else words("answer_given")
                steps.append((label, one.value))
        return [(label, value) for label, value in steps if _is_known(value)]

    # Sentences

    def meaning(self) -> str:
        """What a TFR is."""
        return self.words("answer_meaning")

    def is_evacuated(self, code: str, year: int | None = None) -> bool:
        return self._is_real_japan and code in EVACUATED and (year or self.year or _EVACUATION) >= _EVACUATION

    def sentences(self, code: str, year: int | None = None) -> dict[str, str]:
        """``rate``, ``compared``, ``changing``, ``unusual``, ``births`` and ``caution``, as far as known."""
        row = self.row(code, year)
        has_rate = row is not None and _is_known(row["tfr"])
        said: dict[str, Iterator[str]] = {"rate": self._of_rate(row)}
        if row is not None and has_rate:
            said |= {"compared": self._of_comparison(row), "changing": self._of_change(code, row)}
        said |= {"unusual": self._of_unusual(code), "births": self._of_births(code)}
        said["caution"] = self._of_caution(code, row if has_rate else None, year)
        joined = {key: self.words("answer_space").join(parts) for key, parts in said.items()}
        return {key: text for key, text in joined.items() if text}

    def _of_rate(self, row: Row | None) -> Iterator[str]:
        if self.headline is None:
            return
        if row is None or not _is_known(row["tfr"]):
            yield self.words("answer_no_rate")
            return
        when = self.words("answer_in_year", row["year"]) if _is_known(row["year"]) else ""
        has_range = row["tfr_lo"] < row["tfr_hi"]
        yield self.words("answer_rate" if has_range else "answer_rate_alone", when=when, **row)

    def _of_comparison(self, row: Row) -> Iterator[str]:
        words = self.words
        sides = [
            (self.nation_name, row["nation_tfr"], row["against_nation"]),
            (row["region_name"], row["region_tfr"], row["against_region"]),
        ]
        by_wording: dict[str, list[str]] = {}
        for name, tfr, verdict in sides:
            if _is_known(verdict) and _is_known(tfr):
                # A reader who sees the other rate inside the printed range must not be told that it is sure.
                is_inside = round(row["tfr_lo"], 2) <= round(tfr, 2) <= round(row["tfr_hi"], 2)
                wording = f"probably_{verdict}" if is_inside and verdict != "Unclear" else verdict
                by_wording.setdefault(wording, []).append(words("answer_of", name=name, tfr=tfr))
        for wording, names in by_wording.items():
            joint = words("answer_or" if wording == "Unclear" else "answer_and")
            yield words(f"answer_{wording}", joint.join(names))

    def _of_change(self, code: str, row: Row) -> Iterator[str]:
        first = next(one for one in self._by_area[code].values() if _is_known(one["tfr"]))
        if first is row:
            return
        verdict = row["change_verdict"] if _is_known(row["change_verdict"]) else "untested"
        if verdict == "Unclear" and row["births"] < FEW_BIRTHS:
            verdict = "few"
        yield self.words(f"answer_change_{verdict}", year=first["year"], first=first["tfr"])
        if verdict != "untested" and _is_known(first["nation_tfr"]) and _is_known(row["nation_tfr"]):
            figures = {"first": first["nation_tfr"], "last": row["nation_tfr"]}
            yield self.words("answer_change_nation", name=self.nation_name, **figures)

    @cached_property
    def _changes(self) -> dict[str, dict[int | None, Row]]:
        return _records(self.rows_of("change").filter(regex="^(unusual|comparison_ratio|period_.*)$"))

    def _of_unusual(self, code: str) -> Iterator[str]:
        for row in self._changes.get(code, {}).values():
            if _is_known(row.get("unusual")) and {"period_before", "period_after", "comparison_ratio"} <= set(
                row
            ):
                size = abs(row["comparison_ratio"] - 1)
                dash = self.words("answer_dash")
                periods = {
                    name: str(row[name]).replace("–", dash) for name in ("period_before", "period_after")
                }
                yield self.words(f"answer_{row['unusual'].replace(' ', '_')}", size=size, **periods)

    @cached_property
    def _futures(self) -> dict[str, dict[str, dict[int | None, Row]]]:
        names = "^(year|births|births_lo|births_hi|interval_level)$"
        return {
            layer: _records(self.rows_of(layer).filter(regex=names)) for layer in ("forecast", "projection")
        }

    def expected_births(self, code: str) -> tuple[str, Row] | None:
        """The layer and the row of the last forecast year or, failing that, the last five projected years."""
        for layer, areas in self._futures.items():
            rows = list(areas.get(code, {}).values())
            if layer == "projection" and rows:
                is_whole = [(one["year"] - rows[0]["year"]) % _STEP == 0 for one in rows]
                rows = (
                    []
                    if self.is_evacuated(code)
                    else [one for one, whole in zip(rows[1:], is_whole[1:], strict=True) if whole]
                )
            rows = [one for one in rows if _is_known(one.get("births")) and _is_known(one.get("year"))]
            if rows:
                return layer, rows[-1]
        return None

    def _of_births(self, code: str) -> Iterator[str]:
        expected, words = self.expected_births(code), self.words
        if expected is None:
            return
        layer, row = expected
        file = self.file_with(layer)
        is_scenario = file is not None and "scenario" in file.journal.options
        key = "answer_scenario" if is_scenario else f"answer_{layer}"
        yield words(
            key, year=row["year"], births=rough_text(row["births"]), yearly=rough_text(row["births"] / _STEP)
        )
        if row.get("births_lo", 0) < row.get("births_hi", 0):
            key = "answer_births_likely" if row.get("interval_level") == 80 else "answer_births_very_likely"
            yield words(key, rough_text(row["births_lo"]), rough_text(row["births_hi"]))
        latest = self.row(code)
        if latest and _is_known(latest["births"]) and _is_known(latest["year"]) and not self.has_stand_in:
            yield words("answer_births_counted", **latest)

    def _of_caution(self, code: str, row: Row | None, year: int | None) -> Iterator[str]:
        if self.is_evacuated(code, year):
            yield self.words("answer_evacuated")
        if row is not None and row["births"] < FEW_BIRTHS:
            yield self.words("answer_few_smoothed" if self.is_smoothed else "answer_few_raw", **row)
        elif row is not None and row["reliable"] == 0:
            yield self.words("answer_unreliable")


def _records(table: pd.DataFrame) -> dict[str, dict[int | None, Row]]:
    """The rows as plain dicts, by code and rising year, since an atlas looks up every one of them."""
    years = floats_of(table, "year")
    found: dict[str, dict[int | None, Row]] = {}
    rows = zip(table.index, years, table.to_dict("records"), strict=False)
    for code, year, row in sorted(rows, key=lambda one: 0 if math.isnan(one[1]) else one[1]):
        found.setdefault(code, {})[None if math.isnan(year) else int(year)] = row
    return found
