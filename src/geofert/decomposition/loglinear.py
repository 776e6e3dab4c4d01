"""The log-linear decomposition of Iwasawa, Suga, Kamata, Yoda and Kaneko (2022).

With x the log of an area's proportion married over the nation's (:mod:`.variables`), least squares fits
ln TFR = ln baseline + βx + u, and two stages give β_IV (:mod:`.instruments`). Then

    TFR = baseline × exp(β_IV x) × exp((β − β_IV) x) × exp(u)
                     quantum       timing              marital

and marriage = quantum × timing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from geofert.decomposition import completed, instruments, variables
from geofert.decomposition.effects import CLASSES, class_places
from geofert.messages import InputError, Message, Topic, journal, listing, require_choice
from geofert.spatial.regression import is_smoothed
from geofert.table.alignment import aligned
from geofert.table.columns import age_labels, regions_of
from geofert.table.results import Result, Summary, statistics_rows
from geofert.table.values import one_column

if TYPE_CHECKING:
    from geofert.table.values import Values

MARRIAGE_AGES = tuple(age_labels(20, 39))
KINDS_OF_ERRORS = ("classic", "robust", "cluster")
_TITLES = {
    "ols": Message("Least squares of ln TFR on marriage"),
    "first_stage": Message("First stage: marriage on the instrument"),
    "iv": Message("Second stage, with the Anderson-Rubin interval and Wu-Hausman test"),
}


class Coefficients(NamedTuple):
    """TFR = baseline × (PM / national_married)^beta × marital, where PM is the proportion married.

    Attributes
    ----------
    baseline : float
        The TFR expected at the national proportion married.
    beta : float
        The elasticity of the TFR with respect to PM.
    beta_iv : float
        The part of ``beta`` that is quantum. The rest is timing.
    national_married : float
        PM of all areas together.

    Examples
    --------
    >>> PUBLISHED_2015
    Coefficients(baseline=1.484, beta=0.773, beta_iv=0.628, national_married=0.438)
    """

    baseline: float
    beta: float
    beta_iv: float
    national_married: float


# The paper's fit to Japan's municipalities in 2015, as its eq. 44 gives it.
PUBLISHED_2015 = Coefficients(baseline=1.484, beta=0.773, beta_iv=0.628, national_married=0.438)


@dataclass(frozen=True, repr=False)
class Decomposition(Result):
    """Each area's TFR as a product of the effects of marriage and of marital fertility.

    Attributes
    ----------
    frame : pandas.DataFrame
        ``tfr`` = ``baseline`` × ``marriage`` × ``marital``, where ``marriage`` = ``quantum`` × ``timing``,
        with the ``class`` and ``proportion_married``, for every area given and in the caller's order.
    coefficients : Coefficients
        As fitted or given.
    doubt : str or None
        Why the split of marriage is not credible.
    regressions : dict of pandas.DataFrame
        The paper's tables 1 to 3: ``ols``, ``first_stage`` and ``iv``, as far as they were fitted.
    variables : pandas.DataFrame
        The logs ``tfr``, ``married`` and ``instrument`` of the areas that took part, in the caller's order.
    """

    frame: pd.DataFrame
    coefficients: Coefficients
    doubt: str | None
    regressions: dict[str, pd.DataFrame]
    variables: pd.DataFrame
    _weights: pd.DataFrame

    def distribution(self) -> pd.DataFrame:
        """The paper's table 4: the spread of each effect.

        Returns
        -------
        pandas.DataFrame
            Quantiles, moments and the weighted mean, with a column for each effect that has values.
        """
        return completed.distribution(self.frame, self._weights)

    def by_group(self, groups: Values) -> pd.DataFrame:
        """The paper's table 5: each effect's median, mean and weighted mean in each group of areas.

        Parameters
        ----------
        groups : Series, dict or array
            Each area's group, by id; an array or a list goes by position in ``frame``.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``group`` and ``statistic``. The first group is ``all``.
        """
        rows = self.frame.index
        labels = aligned(one_column(groups, rows, "groups"), rows, "groups")
        return completed.by_group(self.frame, self._weights, labels)

    def statistics(self) -> pd.DataFrame:
        """The rows for the ``statistics`` table.

        Returns
        -------
        pandas.DataFrame
            The terms of each regression, then the coefficients that were used.
        """
        fitted = [statistics_rows(model, table) for model, table in self.regressions.items()]
        terms = self.coefficients._asdict() | {"credible": self.doubt is None}
        used = statistics_rows("decomposition", terms).dropna(subset="estimate")
        return pd.concat([*fitted, used])

    def summary(self) -> Summary:
        """The classes, the regressions and the spread of the effects.

        Returns
        -------
        str
        """
        counts = self.frame["class"].value_counts().sort_index()
        sizes = listing(f"{name} {size:,}" for name, size in counts.items())
        title = Message("Decomposition of {count:,} areas; classes: {sizes}", count=counts.sum(), sizes=sizes)
        parts: list[str | pd.DataFrame] = [title]
        for model, table in self.regressions.items():
            parts += ["\n" + _TITLES[model], table]
        parts += ["\n" + Message("Effects"), self.distribution()]
        if self.doubt:
            parts.append("\n" + instruments.caveat(self.doubt))
        return Summary(*parts)


def effect_classes(marriage: pd.Series, marital: pd.Series) -> pd.Series:
    """Each area's class, from its two factors."""
    classes = CLASSES[class_places(marriage > 1, marital > 1)]
    return pd.Series(classes, marriage.index).where(marital.notna())


def _require_options(
    clip: float | None, instrument: str | Values, errors: str, coefficients: Coefficients | None
) -> None:
    require_choice("kind of standard errors", errors, KINDS_OF_ERRORS)
    variables.require_clip(clip)
    if coefficients is None:
        return
    if not isinstance(coefficients, Coefficients):
        raise InputError("Give the coefficients as Coefficients(baseline, beta, beta_iv, national_married).")
    if not (coefficients.baseline > 0 and 0 < coefficients.national_married <= 1):
        raise InputError("Give a baseline above 0, and national_married as a proportion, like 0.438.")
    if not isinstance(instrument, str) or (errors, instrument, clip) != ("classic", "male_share", 3):
        raise InputError(
            "Given coefficients are not fitted, so errors, instrument and clip do not apply. Leave them out."
        )


def _effects(tfr: pd.Series, x: pd.Series, coefficients: Coefficients, is_split: bool) -> pd.DataFrame:
    marriage = np.exp(coefficients.beta * x)
    quantum = np.exp(coefficients.beta_iv * x) if is_split else np.nan
    marital = tfr / coefficients.baseline / marriage
    columns = {
        "tfr": tfr,
        "baseline": coefficients.baseline,
        "marriage": marriage,
        "quantum": quantum,
        "timing": marriage / quantum,
        "marital": marital,
        "class": effect_classes(marriage, marital),
    }
    return pd.DataFrame(columns)


def warn_of_smoothing(cause: str) -> None:
    """Say what a smoothed TFR does to this regression, and what to do instead."""
    journal.warn(
        "{cause} shrinks the marriage slope β, and inflates ρ and the neighbours' effects. "
        "Give births and leave out --tfr, and they are fitted instead. For other covariates, use regress.",
        Topic.DECOMPOSITION,
        cause=cause,
    )


def decompose(
    table: pd.DataFrame,
    *,
    tfr: str | Values = "tfr",
    ages: Sequence[str] = MARRIAGE_AGES,
    clip: float | None = 3,
    instrument: str | Values = "male_share",
    errors: str = "classic",
    groups: Values | None = None,
    coefficients: Coefficients | None = None,
    insist: bool = False,
    married_at_50: float | None = None,
    completed_fertility: float | None = None,
) -> Decomposition:
    """Split each area's TFR into the effects of marriage and of marital fertility (Iwasawa et al. 2022).

    Least squares fits ln TFR = ln baseline + βx + u, where x is the log of the proportion married over
    its pooled value. Marriage is exp(βx) and marital fertility exp(u). Two-stage least squares splits
    marriage into quantum, exp(β_IV x), and timing, the rest.

    Parameters
    ----------
    table : pandas.DataFrame
        One row for each area, with ``married_<age>`` and ``women_<age>``. With given ``coefficients``,
        ``proportion_married`` will do. Areas that cannot take part are named in a warning.
    tfr : str, Series, dict or array
        A column's name, or values by id; an array or a list goes by position in the table.
    ages : sequence of str
        The age groups, like "20_24", whose proportions married are averaged.
    clip : float or None
        The proportion married and the instrument are clipped at this many SD from their means.
    instrument : str, Series, dict or array
        Given like ``tfr``. Without a column ``male_share``, that is computed from ``men_<age>``.
    errors : {"classic", "robust", "cluster"}
        The kind of standard errors. The clusters are the values of ``region``.
    groups : Series, dict or array, optional
        Blocks of nearby areas, by default the regions. The instrument's strength is judged with errors
        that are clustered by them or, if there are under eight, robust.
    coefficients : Coefficients, optional
        Apply these, such as ``PUBLISHED_2015``, in place of a fit. Nothing is clipped.
    insist : bool
        Give quantum and timing even if β_IV is outside 0…β or the first stage's F is under 10.
    married_at_50, completed_fertility : float, optional
        A national value adds the column of that name, scaled to have it as its weighted mean (eq. 43).

    Returns
    -------
    Decomposition

    Examples
    --------
    >>> kamigyo = pd.DataFrame({"tfr": [0.95], "proportion_married": [0.309]})
    >>> effects = decompose(kamigyo, coefficients=PUBLISHED_2015).frame
    >>> effects.loc[0, ["quantum", "timing", "marriage", "marital"]].astype(float).round(2).tolist()
    [0.8, 0.95, 0.76, 0.84]
    """
    variables.require_cross_section(table)
    _require_options(clip, instrument, errors, coefficients)
    name = tfr if isinstance(tfr, str) else getattr(tfr, "name", "")
    if coefficients is None and is_smoothed(name):
        warn_of_smoothing(Message("{tfr} is smoothed, which", tfr=name))
    # Sorted, so that the caller's order never changes a number.
    rows = table.sort_index()
    rates = variables.tfr_values(table, tfr).reindex(rows.index)
    share, pooled_share = variables.proportion_married(rows, ages)
    weights = completed.weights(rows)

    regressions: dict[str, pd.DataFrame] = {}
    iv_warning = None
    if coefficients is not None:
        logs = variables.log_variables(rows, rates, share, coefficients.national_married, clip=None)
    else:
        variables.warn_of_pooled_years(table, Message("the fit"))
        logs = variables.log_variables(rows, rates, share, pooled_share, clip)
        z = variables.instrument_of(table, instrument, ages, logs.index)
        logs["instrument"] = variables.log_instrument(z, weights["women"], clip)
        fits = instruments.LeastSquares(errors, groups=pd.Series(regions_of(rows), rows.index))
        clustered = instruments.clusters_of(table, groups)
        regressions, iv_warning = instruments.fit_slopes(logs, fits, clustered, z.name)
        intercept, beta = regressions["ols"].loc[["intercept", "married"], "estimate"]
        beta_iv = instruments.two_stage_slope(regressions)
        coefficients = Coefficients(float(np.exp(intercept)), beta, beta_iv, pooled_share)
    is_split = instruments.allow_split(iv_warning, insist and "iv" in regressions)

    effects = _effects(rates.loc[logs.index], logs["married"], coefficients, is_split)
    calibrated = completed.calibrated(effects, weights, married_at_50, completed_fertility)
    frame = effects.assign(proportion_married=share, **calibrated).reindex(table.index)
    logs = logs.reindex(table.index[table.index.isin(logs.index)])
    return Decomposition(frame, coefficients, iv_warning, regressions, logs, weights)
