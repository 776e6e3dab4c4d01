"""Each area against the nation and its region, and whether it is changing: what every output tells a town.

They are judged once, on the whole fit, and stored. So a selection keeps them, and the town page, the atlas
and QGIS cannot disagree.

- **The nation's** TFR is that of all the areas fitted, and the verdict is the ``level``. If those are only a
  part of Japan, its published TFR stands in.
- **A region's** TFR is that of :func:`.groups.aggregate`. An area differs from it if that is as sure as it
  must be for the nation.
- **A change** since the first year is one whose 95% interval excludes zero.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from geofert.analyses.declaration import Arguments, Column, analysis
from geofert.analyses.inputs import draws, headline
from geofert.analyses.inputs.basis import is_bridged
from geofert.analyses.inputs.groups import nation
from geofert.analyses.inputs.standards import in_japan, municipal_codes, towns_held
from geofert.export.answers import ALL_AREAS, FEW_BIRTHS, JAPAN, PUBLISHED
from geofert.japan.boundaries import municipality_codes
from geofert.japan.codes import CITY_OF_WARD, EVACUATED
from geofert.japan.standards import is_published, published_tfr
from geofert.messages import InputError, Message
from geofert.smoothing.factors import chance_above
from geofert.smoothing.observed import has_data, row_years
from geofert.spatial.levels import SIDES, WRONG_SIGNS, chance_of_repeat, levels
from geofert.table.columns import counts, is_simulated, numbers
from geofert.tracking import computed, entries

_AREAS_OF_JAPAN = range(1700, 2000)  # its municipalities, with or without the wards of cities
_LEAST_COVERED = 0.99  # of a region's women; a year with fewer would be of another place
_SOURCES = ["source_of_births", "source_of_women"]
_COLOURS = {"Risen": "#542788", "Unclear": "#f2f2f2", "Fallen": "#b35806"}

COLUMNS = [
    Column("against_nation", "Against the nation", "全国との比較"),
    Column("against_region", "Against its region", "都道府県との比較", map="level", rank=8),
    Column("change_verdict", "Change since the first year", "最初の年からの変化", map=_COLOURS, rank=9),
    Column("nation_tfr", "TFR of the nation", "全国の合計特殊出生率"),
    Column("nation_kind", "What stands for the nation", "全国の値の種類"),
    Column("region_tfr", "TFR of its region", "都道府県の合計特殊出生率"),
]


def _estimates(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """A column and its limits as ``tfr``, ``lo`` and ``hi``, by position."""
    table = pd.DataFrame(frame).reindex(columns=[name, f"{name}_lo", f"{name}_hi"]).astype(float)
    return table.set_axis(["tfr", "lo", "hi"], axis=1).reset_index(drop=True)


def _is_selection(frame: pd.DataFrame) -> bool:
    return frame.index.nunique() != entries(frame)["smooth"].areas


def _nation_kind(frame: pd.DataFrame, name: str) -> str:
    if not in_japan(frame):
        return ALL_AREAS
    is_municipal = municipal_codes(frame).str.len().max() == 5
    if nation(frame).name_en == JAPAN or (
        _is_selection(frame) and is_municipal and entries(frame)["smooth"].areas in _AREAS_OF_JAPAN
    ):
        return JAPAN
    is_dated = is_published(int(row_years(frame).max()))
    return PUBLISHED if name == "tfr_comparable" and is_dated and not is_simulated(frame) else ALL_AREAS


def _has_pooled_reference(frame: pd.DataFrame, name: str) -> bool:
    """Whether ``prob_above`` and ``level`` are those of this TFR against all the areas fitted."""
    is_pooled = entries(frame)["smooth"].options.get("reference") is None
    return is_pooled and name == headline.judged_column(frame)


def _of_nation(frame: pd.DataFrame, name: str, kind: str) -> np.ndarray:
    years = row_years(frame)
    if kind == PUBLISHED:
        dated = [int(year) for year in years.unique() if is_published(int(year))]
        return years.map({year: published_tfr(year) for year in dated}).to_numpy(float)
    if _has_pooled_reference(frame, name) and "reference_tfr" in computed(frame):
        return numbers(frame, "reference_tfr").to_numpy()
    if _is_selection(frame):
        return np.full(len(frame), np.nan)
    return headline.pooled_tfr(frame, name).to_numpy()


def _whole_regions(frame: pd.DataFrame) -> dict[object, pd.Index]:
    """The areas of each region that has several, and is known or taken to be whole."""
    if "region" not in frame:
        return {}
    of_area = pd.DataFrame(frame)["region"].groupby(level=0).last().dropna()
    regions = {region: rows.index for region, rows in of_area.groupby(of_area) if len(rows) > 1}
    if not in_japan(frame):
        return {} if _is_selection(frame) else regions
    held = towns_held(frame)
    present = {CITY_OF_WARD.get(code, code) for code in municipal_codes(frame)} | set(held.index)
    lacking = {code[:2] for code in set(municipality_codes()) - EVACUATED - present}
    for towns in held.groupby(held).groups.values():  # a district across a border is in neither prefecture
        lacking |= set(towns.str[:2]) if towns.str[:2].nunique() > 1 else set()
    return {region: codes for region, codes in regions.items() if str(region).zfill(2) not in lacking}


def _of_regions(frame: pd.DataFrame, name: str) -> np.ndarray:
    regions = _whole_regions(frame)
    if not regions:
        return np.full(len(frame), np.nan)
    weights = draws.pooling(frame, list(regions.values()), name)
    tfr = draws.weighted(weights, numbers(frame, name)).reshape(len(regions), -1)
    size = counts(frame, "exposure").groupby(level=0).transform("mean")
    covered = draws.weighted(weights.astype(bool).astype(float), size).reshape(tfr.shape)
    tfr[~(covered >= _LEAST_COVERED * np.nan_to_num(covered).max(axis=1, keepdims=True))] = np.nan
    region = pd.Index(list(regions)).get_indexer(frame["region"])
    year = pd.factorize(row_years(frame), sort=True)[0]
    return np.where(region >= 0, tfr[region, year], np.nan)


def _sides(
    frame: pd.DataFrame, name: str, of_nation: np.ndarray, of_region: np.ndarray, kind: str
) -> pd.DataFrame:
    estimates = _estimates(frame, name)
    follows_level = kind != PUBLISHED and _has_pooled_reference(frame, name)
    above = chance_above(estimates, pd.Series(of_nation))
    if follows_level and "prob_above" in computed(frame):
        above = numbers(frame, "prob_above").reset_index(drop=True)
    exposure = headline.exposure_of(frame, name).reset_index(drop=True)
    repeats = chance_of_repeat(estimates.assign(reference=of_nation), exposure)
    years = row_years(frame).to_numpy()
    by_year = [levels(chances, repeats[chances.index]) for _, chances in above.groupby(years)]
    against_nation = pd.concat(by_year).sort_index()
    if follows_level and "level" in computed(frame):  # in a selection, it is that of the whole fit
        level = pd.Series(frame["level"].to_numpy(object))
        against_nation = level.where(level.notna(), against_nation)

    doubt = np.minimum(above, 1 - above).where(against_nation.isin(SIDES))
    most_doubt = doubt.groupby(years).transform("max").fillna(0).clip(lower=WRONG_SIGNS)
    above = chance_above(estimates, pd.Series(of_region))
    side = pd.Series(np.where(above > 0.5, *SIDES))
    against_region = side.where(np.minimum(above, 1 - above) <= most_doubt, "Unclear").where(above.notna())
    return pd.DataFrame({"against_nation": against_nation, "against_region": against_region})


def _changes(frame: pd.DataFrame, name: str) -> pd.Series:
    """Empty in the first year, and where the years count different residents without a bridge."""
    estimates = _estimates(frame, name)
    years = row_years(frame).to_numpy()
    first_year = years[estimates["tfr"].notna()].min()
    is_first = years == first_year
    first = estimates[is_first].set_axis(frame.index[is_first]).reindex(frame.index).reset_index(drop=True)
    if name == headline.judged_column(frame) and "tfr_change" in computed(frame):
        _, lower, upper = _estimates(frame, "tfr_change").to_numpy().T
    else:  # the two years' errors are taken to be independent
        change = estimates["tfr"] - first["tfr"]
        lower = change - np.hypot(estimates["tfr"] - estimates["lo"], first["hi"] - first["tfr"])
        upper = change + np.hypot(estimates["hi"] - estimates["tfr"], first["tfr"] - first["lo"])
    # A village's trend is that of the areas that it borrows from.
    has_births_enough = (counts(frame, "births") >= FEW_BIRTHS).to_numpy()
    sides = [has_births_enough & (lower > 0), has_births_enough & (upper < 0)]
    verdict = pd.Series(np.select(sides, ["Risen", "Fallen"], "Unclear"))
    is_broken = (pd.DataFrame(frame).filter(_SOURCES)[has_data(frame)].nunique() > 1).any()
    if is_broken and not (is_bridged(frame) and name == "tfr_comparable"):
        return verdict.mask(np.ones(len(frame), dtype=bool))
    return verdict.where(~is_first & first["tfr"].notna() & np.isfinite(lower))


def _reads(frame: pd.DataFrame, _: Arguments) -> list[str]:
    estimates = [
        f"tfr_{kind}{end}" for kind in ("smoothed", "comparable", "change") for end in ("", "_lo", "_hi")
    ]
    return [*estimates, "prob_above", "reference_tfr", "level", "births", "exposure", "year", "region"]


def is_smoothed(frame: pd.DataFrame, _: Arguments | None = None) -> bool:
    """Whether there is a headline to judge."""
    needed = {"tfr_smoothed", "exposure"}
    return needed <= set(computed(frame)) and "births" in frame and bool(frame["tfr_smoothed"].notna().any())


@analysis(
    Message("The comparison with the nation and the region"),
    reads=_reads,
    columns=COLUMNS,
    order=99,
    when=is_smoothed,
    method=False,
    tracking={"follows": ["smooth", "levels"]},
)
def verdicts(frame: pd.DataFrame) -> pd.DataFrame:
    if not is_smoothed(frame):
        raise InputError("It needs the smoothed TFR.")
    name = headline.shown_column(frame)
    kind = _nation_kind(frame, name)
    of_nation, of_region = _of_nation(frame, name, kind), _of_regions(frame, name)
    columns = _sides(frame, name, of_nation, of_region, kind)
    if row_years(frame).nunique() > 1:
        columns["change_verdict"] = _changes(frame, name)
    columns = columns.astype("str").where(columns.notna())
    return columns.assign(nation_tfr=of_nation, nation_kind=kind, region_tfr=of_region).set_axis(frame.index)


def with_verdicts(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its verdicts, if it has a headline and lacks them."""
    return verdicts(frame) if is_smoothed(frame) and "verdicts" not in entries(frame) else frame
