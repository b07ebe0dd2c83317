"""Fits the unbiased tables of the job in the given folder with one of mbi's estimators. It never reads the records."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import mbi
import mbi.approximate_oracles
import numpy as np
import optax

from .job import Fit, Job


def seed_records(job: Job, domain: Any, count: int) -> Any:
    """Records to reweight. There are no public ones, so each column is drawn from its noisy margin."""
    random, columns = np.random.default_rng(0), {}
    for (a, b), cells in zip(job.pairs, job.tables, strict=True):
        table = np.reshape(cells, (job.sizes[a], job.sizes[b]))
        for name, margin in ((a, table.sum(axis=1)), (b, table.sum(axis=0))):
            if name not in columns:
                weights = np.maximum(margin, 1)
                columns[name] = random.choice(len(weights), count, p=weights / weights.sum())
    return mbi.Dataset(columns, domain)


def estimator(job: Job, domain: Any, total: float) -> Any:
    settings = job.settings
    match job.method:
        case "MixtureOfProductsEstimator":
            optimizer = optax.adam(settings["rate"])
            return mbi.extensions.MixtureOfProductsEstimator(optimizer=optimizer, num_components=settings["components"])
        case "ReweightedDatasetEstimator":
            seeds = seed_records(job, domain, settings["records"])
            return mbi.extensions.ReweightedDatasetEstimator(seeds, optax.adam(settings["rate"]))
        case "ApproxMirrorDescent":
            # It has no line search. The unit is the step that the loss's smoothness suggests.
            return mbi.approximate_oracles.ApproxMirrorDescent(settings["step"] * min(job.std_errors) ** 2 / total)
    return getattr(mbi.estimation, job.method)()


def table_reader(job: Job, model: Any) -> Callable[[str, str], Any]:
    """`project` compiles for each new shape, which is no part of the fit. NumPy reads the same tables at once."""
    if job.method == "MixtureOfProductsEstimator":
        shares = {name: np.asarray(rows) for name, rows in model.products.items()}
        return lambda a, b: shares[a].T @ shares[b] * model.total / model.num_components
    if job.method == "ReweightedDatasetEstimator":
        columns = {name: np.asarray(column, dtype=int) for name, column in model.data.items()}
        weights, sizes = np.asarray(model.weights), job.sizes
        return lambda a, b: np.bincount(columns[a] * sizes[b] + columns[b], weights, sizes[a] * sizes[b])
    return lambda a, b: np.asarray(model.project((a, b)).values)


def fit(job: Job) -> Fit:
    domain = mbi.Domain.fromdict(job.sizes)
    if hasattr(mbi.estimation, job.method):
        megabytes = mbi.junction_tree.hypothetical_model_size(domain, job.pairs)
        if megabytes > job.megabytes:
            return Fit(note=f"Not run: its model takes {megabytes * 2**20:.1e} bytes")
    start = time.process_time()
    parts = zip(job.tables, job.pairs, job.std_errors, strict=True)
    noisy = [mbi.LinearMeasurement(jax.device_put(np.array(cells)), pair, error) for cells, pair, error in parts]
    # Unbiased tables agree, so each sums to the best estimate of the total.
    total = sum(job.tables[0])
    solver = estimator(job, domain, total)

    def solve() -> list[float]:
        model = solver.estimate(domain, noisy, known_total=total, iters=job.settings["iterations"])
        read = table_reader(job, model)
        return [float(cell) for pair in job.pairs for cell in read(*pair).ravel()]

    result = Fit(solve(), time.process_time() - start)
    if job.method == "MixtureOfProductsEstimator":
        start = time.process_time()
        solve()
        result.note = f"{time.process_time() - start:.1f} s once compiled"
    return result


def main() -> None:
    folder = Path(sys.argv[1])
    job = Job.load(folder)
    jax.config.update("jax_enable_compilation_cache", False)
    # Adam does not need 64 bits, and is faster without. mbi advises them for the rest.
    jax.config.update("jax_enable_x64", "rate" not in job.settings)
    fit(job).save(folder)


if __name__ == "__main__":
    main()
