"""Runs dpmm's MST or AIM on the records of the job in the given folder, at its budget."""

import math
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dpmm.models.aim import AIM
from dpmm.models.base.mbi import factor
from dpmm.models.base.mechanisms.cdp2adp import cdp_eps
from dpmm.models.mst import MST

from .job import Fit, Job


def logsumexp(values: Any, axis: Any = None) -> Any:
    """On small tables SciPy's spends most of its time on checks, which would count against the peer."""
    top = values.max(axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0)
    return np.log(np.exp(values - top).sum(axis=axis)) + top.squeeze(axis)


def epsilon_and_delta(budget: dict[str, float]) -> dict[str, float]:
    """dpmm takes only these, and spends the rho that it converts them to."""
    return {"epsilon": cdp_eps(budget["rho"], 1e-9), "delta": 1e-9} if "rho" in budget else budget


def spreading(kept: Any) -> Any:
    """Both merge a column's rare values into one, the last. This matrix shares it evenly among them again."""
    matrix = np.eye(len(kept))[:, kept]
    return matrix if kept.all() else np.column_stack([matrix, ~kept / (~kept).sum()])


def fit(job: Job) -> Fit:
    records, settings = pd.read_csv(job.records)[list(job.sizes)], job.settings
    common = {"domain": job.sizes, "compress": True, "n_jobs": 1, **epsilon_and_delta(job.budget)}
    start = time.process_time()
    if job.method == "MST":
        mechanism = MST(n_iters=settings["iterations"], **common)
        mechanism.fit(records)
        model = mechanism.model
    else:
        mechanism = AIM(
            rounds=settings["rounds"],
            max_model_size=settings["megabytes"],
            n_iters=settings["iterations a round"],
            **common,
        )
        mechanism.fit(records, marginals_only=True, W=[(pair, 1.0) for pair in job.pairs])
        # Its own last fit would start afresh, and stop after one round's iterations.
        mechanism.engine.iters = settings["iterations"]
        model = mechanism.engine.estimate(mechanism.measures)
    assert math.isclose(mechanism.rho, job.budget.get("rho", mechanism.rho), rel_tol=1e-6)
    spread = {name: spreading(kept) for name, kept in mechanism.compressor.supports.items()}
    tables = [spread[a] @ model.project((a, b)).values @ spread[b].T for a, b in job.pairs]
    answers = [float(cell) for table in tables for cell in table.ravel()]
    measured = {clique for clique in mechanism.cliques if len(clique) == 2}
    return Fit(answers, time.process_time() - start, f"Measured {len(measured)} tables, at ρ = {mechanism.rho:.3g}")


def main() -> None:
    folder = Path(sys.argv[1])
    factor.logsumexp = logsumexp
    fit(Job.load(folder)).save(folder)


if __name__ == "__main__":
    main()
