"""What bym2.py and full_sampling.py share: the register's table, NUTS with its diagnostics, and Markdown."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import numpyro
import pandas as pd
from jax.flatten_util import ravel_pytree
from libpysal.graph import Graph
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import constrain_fn, initialize_model, potential_energy
from scipy import sparse

import geofert

CHAINS = 4

numpyro.enable_x64()


class Sample(NamedTuple):
    """The draws of all chains together. The diagnostics are the worst among the sites that were kept."""

    draws: dict[str, np.ndarray]
    seconds: float
    r_hat: float
    effective_sizes: dict[str, float]
    divergences: int
    steps: float


def read_register(folder: Path, years: Sequence[int]) -> pd.DataFrame:
    """These years' births of all residents, with the mean of the counts at each year's start and end."""
    names = set()
    for year in years:
        edition = year - 1999
        names |= {f"{edition - 1}04ss*", f"{edition}04ss*", f"{edition}03ss*"}
    paths = []
    for name in sorted(names):
        found = sorted(folder.glob(name))
        if not found:
            raise SystemExit(f"{folder} has no workbook {name}. Give the folder of the register's workbooks.")
        paths.append(found[0])
    return geofert.read(*paths).fertility.indirect_tfr()


def links_of(graph: Graph, codes: pd.Index) -> sparse.csr_array:
    """Ones between neighbours, in the order of the codes."""
    positions = graph.unique_ids.get_indexer(codes)
    return sparse.csr_array(sparse.csr_array(graph.sparse)[positions][:, positions] > 0, dtype=float)


def _flattened(model: Callable[[], None]) -> tuple[int, Callable[[jax.Array], dict[str, jax.Array]]]:
    """The number of unbounded coordinates, and a function from a vector of them to the model's sites."""
    shapes = jax.eval_shape(lambda key: initialize_model(key, model).param_info.z, jax.random.key(0))
    vector, unravel = ravel_pytree({name: np.zeros(site.shape) for name, site in shapes.items()})
    return len(vector), unravel


def sample(model: Callable[[], None], sites: Sequence[str], warmup: int, draws: int, accept: float) -> Sample:
    """Run the chains one after another, each with so many draws. The CPU time includes compilation."""
    start = time.process_time()
    # NUTS compiles and steps faster on one vector than on an array for each site.
    size, unravel = _flattened(model)

    def potential(vector: jax.Array) -> jax.Array:
        return potential_energy(model, (), {}, unravel(vector))

    def kept_sites(vector: jax.Array) -> dict[str, jax.Array]:
        values = constrain_fn(model, (), {}, unravel(vector), return_deterministic=True)
        return {name: values[name] for name in sites}

    chains = MCMC(
        NUTS(potential_fn=potential, target_accept_prob=accept),
        num_warmup=warmup,
        num_samples=draws,
        num_chains=CHAINS,
        postprocess_fn=kept_sites,
        # One compiled loop serves all chains.
        chain_method=lambda run_chain: lambda states: jax.lax.map(run_chain, states),
        progress_bar=False,
    )
    starts = np.random.default_rng(0).uniform(-2, 2, (CHAINS, size))
    chains.run(jax.random.key(0), init_params=starts, extra_fields=("diverging", "num_steps"))
    by_chain = {name: np.asarray(values) for name, values in chains.get_samples(group_by_chain=True).items()}
    seconds = time.process_time() - start
    return Sample(
        draws={name: np.concatenate(values) for name, values in by_chain.items()},
        seconds=seconds,
        r_hat=max(float(split_gelman_rubin(values).max()) for values in by_chain.values()),
        effective_sizes={name: float(effective_sample_size(one).min()) for name, one in by_chain.items()},
        divergences=int(chains.get_extra_fields()["diverging"].sum()),
        steps=float(chains.get_extra_fields()["num_steps"].mean()),
    )


def diagnostics(result: Sample) -> dict[str, str]:
    """The cells that say how far a sample can be trusted."""
    of_parameters = [size for name, size in result.effective_sizes.items() if name != "tfr"]
    return {
        "CPU seconds": f"{result.seconds:.0f}",
        "Draws": f"{len(result.draws['tfr']):,}",
        "Steps a draw": f"{result.steps:.0f}",
        "Largest R-hat": f"{result.r_hat:.3f}",
        "Least effective size: TFR": f"{result.effective_sizes['tfr']:,.0f}",
        "variances": f"{min(of_parameters):,.0f}",
        "Divergences": str(result.divergences),
    }


def summarized(draws: np.ndarray) -> pd.DataFrame:
    """The mean, SD and central 95% interval of each column of draws."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return pd.DataFrame({"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "lo": lower, "hi": upper})


def print_table(rows: Sequence[dict[str, str]]) -> None:
    """Print rows with the same keys as a Markdown table."""
    print(f"| {' | '.join(rows[0])} |")
    print("|---" * len(rows[0]) + "|")
    for row in rows:
        print(f"| {' | '.join(row.values())} |")
    print(flush=True)
