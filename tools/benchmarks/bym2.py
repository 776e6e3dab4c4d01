"""A Poisson BYM2 model by NUTS against geofert, on time and on the score of docs/validation.md.

Every model is fitted on all Japan's births of one year, and predicts those of the next.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from libpysal.graph import Graph
from numpyro.distributions import Exponential, ImproperUniform, Normal, constraints
from sampling import diagnostics, links_of, print_table, read_register, sample, summarized
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.special import xlogy

from geofert import GeofertWarning
from geofert.smoothing import smooth, validate
from geofert.spatial import neighbours
from geofert.table.columns import SMALL_POPULATION

SD_RATE = -np.log(0.01)  # the penalised-complexity prior with P(SD > 1) = 0.01
BELOW_HALF = 2 / 3  # the prior chance that under half of the variance is spatial
LIKE_FOR_LIKE = "spatial-poisson"
DEFAULT = "children"


def scaled_field(links: sparse.csr_array, component: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each area's scaling factor, and the eigenvalues of the scaled field's covariance.

    The factor is the geometric mean of the variances in the area's component. A lone island has variance 1.
    """
    scale = np.ones(len(component))
    eigenvalues = []
    for label in range(component.max() + 1):
        members = np.flatnonzero(component == label)
        if len(members) == 1:
            eigenvalues.append(1.0)
            continue
        precisions, vectors = np.linalg.eigh(laplacian(links[members][:, members].toarray()))
        variances = vectors[:, 1:] ** 2 @ (1 / precisions[1:])
        factor = np.exp(np.log(variances).mean())
        scale[members] = factor
        eigenvalues.extend([0.0, *(1 / precisions[1:] / factor)])
    return scale, np.array(eigenvalues)


def mixing_prior(eigenvalues: np.ndarray) -> Callable[[jax.Array], jax.Array]:
    """The penalised-complexity log density of the spatial share: exponential in its distance from zero."""
    excess = eigenvalues - 1

    def distance(share: jax.Array | float) -> jax.Array:
        return jnp.sqrt(jnp.sum(share * excess - jnp.log1p(share * excess)))

    rate = -np.log(1 - BELOW_HALF) / float(distance(0.5))

    def log_density(share: jax.Array) -> jax.Array:
        length, slope = jax.value_and_grad(distance)(share)
        return jnp.log(slope) - rate * length

    return log_density


def bym2(births: np.ndarray, exposure: np.ndarray, links: sparse.csr_array) -> Callable[[], None]:
    """The model of Riebler and others (2016), with the field scaled and centred in each component."""
    count, component = connected_components(links)
    size = np.bincount(component)
    is_alone = size[component] == 1
    first, second = sparse.triu(links).nonzero()
    scale, eigenvalues = scaled_field(links, component)
    log_prior_of_share = mixing_prior(eigenvalues)

    def model() -> None:
        raw = numpyro.sample("field", ImproperUniform(constraints.real, (), (len(births),)))
        numpyro.factor("differences", -jnp.sum((raw[first] - raw[second]) ** 2) / 2)
        # A tight penalty on each sum would force tiny steps. A loose one does, if the mean is then taken out.
        sums = jax.ops.segment_sum(raw, component, count)
        numpyro.factor("sums", -jnp.sum(sums**2 / size) / 2)
        field = jnp.where(is_alone, raw, raw - (sums / size)[component]) / np.sqrt(scale)

        share = numpyro.sample("spatial_share", ImproperUniform(constraints.unit_interval, (), ()))
        numpyro.factor("share_prior", log_prior_of_share(share))
        noise = numpyro.sample("noise", Normal().expand([len(births)]))
        sd = numpyro.sample("sd", Exponential(SD_RATE))
        effects = sd * (jnp.sqrt(share) * field + jnp.sqrt(1 - share) * noise)

        # With one intercept, the centred field would hold Hokkaido, Kyushu and Okinawa to the same level.
        level = numpyro.sample("level", Normal(0, 10))
        sd_component = numpyro.sample("sd_component", Exponential(SD_RATE))
        # Each level is sampled together with its mean effect, which removes the ridge between the two.
        mean_effect = jax.ops.segment_sum(exposure * effects, component, count) / np.bincount(
            component, exposure
        )
        overall = numpyro.sample("overall", Normal(level + mean_effect, sd_component))
        log_tfr = (overall - mean_effect)[component] + effects
        numpyro.factor("births", jnp.sum(births * log_tfr - exposure * jnp.exp(log_tfr)))
        numpyro.deterministic("tfr", jnp.exp(log_tfr))

    return model


def deviances(tfr: pd.Series, fitted: pd.DataFrame, held: pd.DataFrame) -> pd.Series:
    """Each area's Poisson deviance in the held year, whose overall level is taken as known."""
    fitted_level = fitted["births"].sum() / fitted["exposure"].sum()
    held_level = held["births"].sum() / held["exposure"].sum()
    predicted = tfr * held["exposure"] * held_level / fitted_level
    return 2 * (xlogy(held["births"], held["births"] / predicted) - held["births"] + predicted)


def timed_fit(fitted: pd.DataFrame, graph: Graph, method: str) -> tuple[pd.DataFrame, float]:
    start = time.process_time()
    estimates = smooth(fitted, graph, method)
    return estimates, time.process_time() - start


def by_size(heading: str, values: pd.Series, is_small: pd.Series, style: str) -> list[tuple[str, str]]:
    small = format(values[is_small].mean(), style)
    large = format(values[~is_small].mean(), style)
    return [(f"{heading}: small", small), (f"{heading}: large", large)]


def with_error(differences: pd.Series) -> str:
    return f"{differences.mean():+.3f} ± {differences.sem():.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with the register's workbooks")
    parser.add_argument("--year", type=int, default=2020, help="to fit on")
    parser.add_argument("--warmup", type=int, default=500, help="in each chain")
    parser.add_argument("--draws", type=int, default=1000, help="in each chain")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", GeofertWarning)

    table = read_register(arguments.folder, [arguments.year, arguments.year + 1])
    fitted = table[table["year"] == arguments.year]
    held = table[table["year"] > arguments.year]
    graph = neighbours(fitted).graph
    is_small = fitted["population"] < SMALL_POPULATION

    fits = {method: timed_fit(fitted, graph, method) for method in (LIKE_FOR_LIKE, DEFAULT)}
    official = validate(table, graph, methods=list(fits), forecast=True).frame
    for method, (estimates, _) in fits.items():
        if not np.allclose(deviances(estimates["tfr"], fitted, held), official[method]):
            raise SystemExit(f"This script and geofert validate score {method} differently.")

    start = time.process_time()
    model = bym2(
        fitted["births"].to_numpy(float), fitted["exposure"].to_numpy(), links_of(graph, fitted.index)
    )
    scaling_seconds = time.process_time() - start
    sites = ["tfr", "sd", "spatial_share", "sd_component"]
    result = sample(model, sites, arguments.warmup, arguments.draws, accept=0.8)
    result = result._replace(seconds=result.seconds + scaling_seconds)
    peer = summarized(result.draws["tfr"]).set_axis(fitted.index).rename(columns={"mean": "tfr"})
    peer_deviances = deviances(peer["tfr"], fitted, held)

    rows = []
    gaps = []
    for name, (estimates, seconds) in ({"BYM2": (peer, result.seconds)} | fits).items():
        scores = deviances(estimates["tfr"], fitted, held)
        row = {"Model": name, "CPU seconds": f"{seconds:.3g}"}
        row.update(by_size("Deviance", scores, is_small, ".3f"))
        row.update(by_size("Interval width", estimates["hi"] - estimates["lo"], is_small, ".3f"))
        row.update(
            by_size("TFR's distance from BYM2", (estimates["tfr"] - peer["tfr"]).abs(), is_small, ".3f")
        )
        rows.append(row)
        if name in fits:
            gain = scores - peer_deviances
            gaps.append(
                {
                    "Deviance less BYM2's, ± SE": name,
                    "small": with_error(gain[is_small]),
                    "large": with_error(gain[~is_small]),
                }
            )
    print(f"{is_small.sum():,} of {len(fitted):,} areas are small.\n")
    print_table(rows)
    print_table(gaps)
    print_table([diagnostics(result) | {name: f"{result.draws[name].mean():.3f}" for name in sites[1:]}])


if __name__ == "__main__":
    main()
