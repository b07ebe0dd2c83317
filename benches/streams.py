"""Plans a running count with jax-privacy's buffered Toeplitz optimiser."""

import time
from dataclasses import dataclass
from typing import Any


@dataclass
class Optimised:
    # Without the first two steps of each search, which compile, and without what comes between the searches.
    seconds: float
    whole_seconds: float
    max_variance: float


def jax_privacy_stream(steps: int) -> Optimised:
    """With its default settings, for the worst step at σ = 1."""
    import jax

    jax.config.update("jax_enable_x64", True)
    from jax_privacy.matrix_factorization import buffered_toeplitz

    clock: list[tuple[int, float]] = []

    def note_time(state: Any) -> None:
        state.loss.block_until_ready()
        clock.append((state.step, time.perf_counter()))

    start = time.perf_counter()
    strategy = buffered_toeplitz.optimize(n=steps, callback=note_time)
    whole = time.perf_counter() - start
    warm = sum(now - before for (_, before), (step, now) in zip(clock, clock[1:], strict=False) if step >= 2)
    return Optimised(warm, whole, float(buffered_toeplitz.max_loss(strategy, steps)))
