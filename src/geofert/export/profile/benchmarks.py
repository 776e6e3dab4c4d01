"""What an area's TFR is set against: its region and the whole, on the same basis and rightly named."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.export.profile.area import Area, Estimate, estimates, floats_of
from geofert.japan.boundaries import municipality_codes
from geofert.japan.codes import EVACUATED
from geofert.japan.regions import PREFECTURES, find_prefecture
from geofert.japan.standards import is_published, published_tfr
from geofert.messages import journal
from geofert.table.results import NORMAL_QUANTILE

_OF_BIRTHS_OVER_EXPOSURE = ("tfr_comparable", "tfr_smoothed", "tfr_indirect")
_LEAST_COVERED = 0.99  # a year without more of the women would be of another place


class Benchmark(NamedTuple):
    """``kind`` is region, whole or published. The limits in ``series`` serve only to judge a difference."""

    kind: str
    name: str
    series: list[Estimate]
    credits: tuple[str, ...] = ()

    @property
    def rate(self) -> Estimate:
        return self.series[-1]


def benchmarks(area: Area) -> list[Benchmark]:
    """Those that have a rate in the file's last year, the region first."""
    if area.headline not in _OF_BIRTHS_OVER_EXPOSURE:
        return []
    counts = _counts(area)
    members = counts.index[_is_in(counts, area.year)]
    of_region = members[:0]
    if area.region is not None:
        of_region = members.intersection(area.shapes.index[area.shapes["region"] == area.region])
    found = []
    if len(of_region) > 1:
        name = _region_name(area, of_region)
        found.append(Benchmark("region", name, _pooled(counts, of_region, area.year)))
    if area.is_in_japan and _is_all_of_japan(members):
        # The correction is set to be right for Japan as a whole.
        national = _pooled(counts.assign(basis_error=0), members, area.year)
        whole = Benchmark("whole", area.words("profile_japan"), national)
        return [*found, whole]
    wider = _published(area) or _all_fitted(area)
    if wider is None and len(members) > max(len(of_region), 1):
        name = area.words("profile_all_in_file", len(members))
        wider = Benchmark("whole", name, _pooled(counts, members, area.year))
    return [*found, wider] if wider else found


def _is_in(counts: pd.DataFrame, year: int | None) -> np.ndarray:
    return (counts["year"] == (year or 0)).to_numpy()


def _counts(area: Area) -> pd.DataFrame:
    """Births and exposure on the headline's basis, for the rows that have both."""
    rows = area.everyone("fertility")
    exposure = floats_of(rows, "exposure")
    if area.headline == "tfr_comparable" and area.main.has_two_bases:
        exposure = exposure / floats_of(rows, "basis_factor").to_numpy()
    error = floats_of(rows, "basis_error").to_numpy() if area.headline == "tfr_comparable" else 0.0
    counts = pd.DataFrame(
        {
            "year": floats_of(rows, "year").fillna(0).to_numpy(),
            "births": floats_of(rows, "births").to_numpy(),
            "exposure": exposure.to_numpy(),
            "basis_error": error,
        },
        rows.index,
    )
    return counts[counts["births"].notna() & (counts["exposure"] > 0)]


def _pooled(counts: pd.DataFrame, members: pd.Index, last_year: int | None) -> list[Estimate]:
    counts = counts[counts.index.isin(members)]
    sizes = counts.loc[_is_in(counts, last_year), "exposure"]
    series = []
    for year, rows in counts.groupby("year"):
        if sizes[rows.index].sum() >= _LEAST_COVERED * sizes.sum():
            births, exposure = rows["births"].sum(), rows["exposure"].sum()
            # As in a zone, neighbours' errors of basis are alike, so they are not taken to cancel.
            basis_error = (rows["exposure"] * rows["basis_error"]).sum() / exposure
            margin = NORMAL_QUANTILE * np.hypot(np.sqrt(births), births * basis_error)
            limits = (births - margin) / exposure, (births + margin) / exposure
            series.append(Estimate(births / exposure, *limits, int(year) or None))
    return series


def _covers(codes: Iterable[str], prefectures: Iterable[str]) -> bool:
    """Whether these are all the prefectures' municipalities. The evacuated towns often have no count."""
    prefixes = tuple(prefectures)
    needed = {code for code in municipality_codes() if code.startswith(prefixes)} - EVACUATED
    return needed <= set(codes)


def _is_all_of_japan(codes: pd.Index) -> bool:
    as_prefectures = {code.removesuffix("000") for code in codes}
    return _covers(codes, PREFECTURES) or as_prefectures == set(PREFECTURES)


def _region_name(area: Area, codes: pd.Index) -> str:
    """Only in Japan is it known whether a file has the whole of a region."""
    prefecture = find_prefecture(area.region) if area.is_in_japan else None
    if prefecture and _covers(codes, [prefecture]):
        return str(area.region_name)
    return area.words("profile_part_in_file", area.region_name, len(codes))


def _published(area: Area) -> Benchmark | None:
    """Japan's own TFR, which is on the basis of ``tfr_comparable`` and of no other column."""
    if area.headline != "tfr_comparable" or area.words.simulated:
        return None
    years = sorted(map(int, floats_of(area.everyone("fertility"), "year").dropna().unique()))
    with journal.recording(journal.Journal()) as record:
        tfrs = {year: published_tfr(year) for year in years if is_published(year)}
    series = [Estimate(tfr, tfr, tfr, year) for year, tfr in tfrs.items()]
    if not series or series[-1].year != area.year:
        return None
    return Benchmark("published", area.words("profile_japan_published"), series, tuple(record.credits))


def _all_fitted(area: Area) -> Benchmark | None:
    """A selection keeps the pooled rate of the areas that it was chosen from."""
    record = area.main.journal
    is_selection = "fit_statistics" in record.tables
    if area.headline != "tfr_smoothed" or not is_selection or record.options.get("reference") != "pooled":
        return None
    series = estimates(area.rows("fertility"), "reference_tfr")
    if not series or series[-1].year != area.year:
        return None
    exact = [one._replace(lo=one.value, hi=one.value) for one in series]
    return Benchmark("whole", area.words("profile_all_fitted"), exact)
