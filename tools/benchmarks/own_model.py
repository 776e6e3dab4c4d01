"""The spatial Poisson model of docs/methods.md, written again for NumPyro with none of the smoother's code.

Tables are sorted by code and year, and have every area in every year.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro.distributions import Beta, Exponential, Normal, Poisson, Uniform
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr, ndtri

LEVEL_SD = 10
SD_MEAN = 0.3
YEARLY_SD_MEAN = 0.05
TAILS = {0.0: 0.9752, 0.12: 0.02, 0.36: 0.004, 1.08: 0.0008}  # the SD of an area's exception, and its chance


class Children(NamedTuple):
    """The pyramid's terms by area, year and term; their slopes' relative SDs; each area's added variance."""

    terms: np.ndarray
    slope_scales: np.ndarray
    unexplained: np.ndarray


def by_area_and_year(values: pd.Series) -> np.ndarray:
    return values.to_numpy(float).reshape(values.index.nunique(), -1)


def _log_ratio(count: np.ndarray, base: np.ndarray, added: float = 100) -> np.ndarray:
    expected = base * count.sum(axis=0) / base.sum(axis=0)
    return np.log((count + added) / (expected + added))


def _pyramid(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """The centred log ratios, for people counted at mid-year."""
    if not (table["date_of_women"] == table["year"] + 0.5).all():
        raise SystemExit("This check needs people counted at mid-year. Give the editions on both sides.")

    def people(sex: str, first_age: int, end_age: int) -> np.ndarray:
        groups = [f"{sex}_{age}_{age + 4}" for age in range(first_age, end_age, 5)]
        return by_area_and_year(table[groups].sum(axis=1))

    births = by_area_and_year(table["births"])
    exposure = by_area_and_year(table["exposure"])
    # The first count holds half of the first year's births.
    earlier_children = np.maximum((people("women", 0, 5) + people("men", 0, 5) - births / 2)[:, :1], 0)
    older_children = (people("women", 5, 10) + people("men", 5, 10))[:, :1]
    ratios = {
        "children": _log_ratio(earlier_children, exposure[:, :1], added=25),
        "older children": _log_ratio(older_children, exposure[:, :1]),
        "older women": _log_ratio(people("women", 50, 65), exposure),
        "sex ratio": _log_ratio(people("men", 20, 40), people("women", 20, 40)),
    }
    for age in range(15, 50, 5):
        ratios[f"women {age}"] = _log_ratio(people("women", age, age + 5), exposure)
    if np.abs(ratios["children"]).max() >= 1.5:
        raise SystemExit(
            "An area's count of children is implausible, so two models are fitted. Choose another."
        )
    clipped = {name: np.broadcast_to(ratio.clip(-1.5, 1.5), births.shape) for name, ratio in ratios.items()}
    return {name: ratio - ratio.mean() for name, ratio in clipped.items()}


def children_of(table: pd.DataFrame, links: sparse.csr_array) -> Children:
    """What "Children as evidence" adds to the model. All of it is computed from the table before any fit."""
    terms = _pyramid(table)
    scales = dict.fromkeys(terms, 1.0) | {"children": 4.0, "nearby": 4.0, "per year": 0.2}
    years = by_area_and_year(table["year"])
    births = by_area_and_year(table["births"]).sum(axis=1)
    exposure = by_area_and_year(table["exposure"]).sum(axis=1)
    expected_births = exposure * births.sum() / exposure.sum()
    expected_children = 4.5 * expected_births / years.shape[1]

    def around(values: np.ndarray, expected: np.ndarray) -> np.ndarray:
        weight = expected / (expected + 100)
        return links @ (weight * values) / (links @ weight + 1)

    child_ratio = terms["children"][:, 0]
    children_around = around(child_ratio, expected_children)
    nearby = children_around * 100 / (100 + expected_children)
    terms["nearby"] = np.broadcast_to(nearby[:, None], years.shape)
    if years.shape[1] > 1:
        terms["per year"] = terms["children"] * (years - years.mean())

    excess_births = births / expected_births - 1
    local_children = child_ratio - children_around
    local_births = excess_births - around(excess_births, expected_births)
    weight = expected_births / (expected_births + 100)
    of_children, shared = np.cov(local_children, local_births, aweights=weight)[0]
    variance = max(shared, 0)
    slope = min(variance / of_children, 1)
    extreme = np.maximum(np.abs(child_ratio) - np.log(1.5), 0)
    return Children(
        terms=np.dstack(list(terms.values())),
        slope_scales=np.array([scales[name] for name in terms]),
        unexplained=slope * variance / (1 + expected_children * variance) + (0.2 * extreme) ** 2,
    )


def _field_root(links: sparse.csr_array) -> np.ndarray:
    """The symmetric root of the spatial field's covariance at σ = 1."""
    component = connected_components(links)[1]
    component_size = np.bincount(component)[component]
    precision = np.diag(links.sum(axis=1) + 1 / component_size) - links.toarray()
    values, vectors = np.linalg.eigh(precision)
    return vectors / np.sqrt(values) @ vectors.T


def _heavy_tailed(variances: np.ndarray) -> Callable[[jax.Array], jax.Array]:
    """From standard normals to each area's mixture of normals, by quantiles, as NUTS cannot draw a class."""
    sds = np.sqrt(variances.clip(min=1e-6)[:, None, None] + np.square(list(TAILS)))
    below = -np.geomspace(6, 1e-5, 2000)
    normals = ndtri(ndtr(below[:, None] / sds) @ np.array(list(TAILS.values())))
    knots, values = np.c_[normals, -normals[:, ::-1]], np.r_[below, -below[::-1]]
    return lambda standard: jax.vmap(jnp.interp, (0, 0, None))(standard, knots, values)


def _standard(name: str, *shape: int) -> jax.Array:
    return numpyro.sample(name, Normal().expand(shape))


def _sd(name: str, mean: float = SD_MEAN) -> jax.Array:
    return numpyro.sample(name, Exponential(1 / mean))


def _departures(name: str, count: int, years: np.ndarray, persistence: jax.Array) -> jax.Array:
    """Stationary AR(1) series."""
    shocks = _standard(name, count, len(years))
    series = [shocks[:, 0]]
    for position, gap in enumerate(np.diff(years), start=1):
        kept = persistence**gap
        series.append(kept * series[-1] + jnp.sqrt(1 - kept**2) * shocks[:, position])
    return _sd(f"sd_{name}", YEARLY_SD_MEAN) * jnp.stack(series, axis=1)


def model_of(table: pd.DataFrame, links: sparse.csr_array, children: Children | None) -> Callable[[], None]:
    """The model, with every variance sampled. Its site ``tfr`` is in the order of the table's rows."""
    births = by_area_and_year(table["births"])
    exposure = by_area_and_year(table["exposure"])
    years = np.unique(table["year"].to_numpy(int))
    areas = len(births)
    region, regions = pd.factorize(table["region"].groupby(level=0).first())
    size = exposure.max(axis=1, keepdims=True)
    field_root = _field_root(links)
    unexplained = _heavy_tailed(children.unexplained if children else np.zeros(areas))

    def model() -> None:
        field = _sd("sd_spatial") * (field_root @ _standard("field", areas, 1))
        of_regions = _sd("sd_region") * _standard("region", len(regions), 1)
        noise = _sd("sd_area") * _standard("area", areas, 1)
        if len(years) > 1:
            persistence = numpyro.sample("persistence", Uniform(0, 1))
            of_regions += _departures("region_year", len(regions), years, persistence)
            noise += _departures("area_year", areas, years, persistence)
        if len(years) > 2:
            progress = (years - years.mean()) / np.ptp(years)
            noise += _sd("sd_area_trend", YEARLY_SD_MEAN) * _standard("trend", areas, 1) * progress
        exponent = numpyro.deterministic("size_exponent", numpyro.sample("share", Beta(9, 5)) - 0.5)
        effects = field + of_regions[region] + noise * (size / np.median(size)) ** -exponent
        if children:
            slopes = _sd("sd_slopes") * children.slope_scales * _standard("slopes", children.terms.shape[2])
            effects += children.terms @ slopes
            effects += unexplained(_standard("unexplained", areas, 1))

        # Sampling each year's level plus its mean effect is the same model, without a ridge between the two.
        mean_effect = (exposure * effects).sum(axis=0) / exposure.sum(axis=0)
        overall = numpyro.sample("overall", Normal(mean_effect, LEVEL_SD))
        tfr = jnp.exp(overall - mean_effect + effects)
        numpyro.sample("births", Poisson(exposure * tfr), obs=births)
        numpyro.deterministic("tfr", tfr.ravel())

    return model
