"""What several releases lose together: by dp-accounting, and in exact arithmetic. It has no code of geodp."""

from dataclasses import dataclass
from fractions import Fraction

import dp_accounting
import mpmath
import numpy as np
from auditor import exact_delta
from dp_accounting.pld import common, privacy_loss_distribution

mpmath.mp.dps = 60


@dataclass
class Noise:
    """One release. `loss` is as `auditor.loss` gives it, and `distance` is from exact noise."""

    is_pure: bool
    loss: Fraction
    distance: float = 0.0


def real(fraction):
    return mpmath.mpf(fraction.numerator) / fraction.denominator


def least(passes):
    """The least positive number that passes, to fifteen digits."""
    low = mpmath.mpf(1e-20)
    high = mpmath.mpf(1e20)
    for _ in range(60):
        middle = mpmath.sqrt(low * high)
        low, high = (low, middle) if passes(middle) else (middle, high)
    return float(high)


def gaussian_sigma(epsilon, delta):
    return least(lambda sigma: exact_delta(epsilon, Fraction(float(sigma)) ** -2) <= delta)


def gaussian_epsilon(sigma, delta):
    return least(lambda epsilon: exact_delta(epsilon, Fraction(sigma) ** -2) <= delta)


def squared_mu(noise):
    """In Gaussian differential privacy (Dong, Roth, Su 2022)."""
    return 8 * mpmath.erfinv(mpmath.tanh(real(noise.loss) / 2)) ** 2 if noise.is_pure else real(noise.loss)


def rho(noise):
    return noise.loss**2 / 2 if noise.is_pure else noise.loss / 2


def exact_use(noises, total):
    """The part of the total that they use, in the unit that stays valid when each is chosen after seeing the last."""
    if "rho" in total:
        return sum(map(rho, noises)) / Fraction(total["rho"])
    if not total.get("delta"):
        assert all(noise.is_pure for noise in noises)
        return sum(noise.loss for noise in noises) / Fraction(total["epsilon"])
    delta = total["delta"] - (1 + mpmath.exp(total["epsilon"])) * sum(noise.distance for noise in noises)
    return sum(map(squared_mu, noises)) * mpmath.mpf(gaussian_sigma(total["epsilon"], delta)) ** 2


def accounted_use(noises, total):
    """dp-accounting's ε or ρ for them, over the total's. It discretises, and so overstates by up to 0.1%."""
    if "rho" in total:
        orders = np.array([1.5, 2, 8, 64])
        renyi = dp_accounting.rdp.RdpAccountant(orders)
        for noise in noises:
            gaussian = dp_accounting.GaussianDpEvent(float(noise.loss) ** -0.5)
            renyi.compose(dp_accounting.ZCDpEvent(float(rho(noise))) if noise.is_pure else gaussian)
        return max(renyi.rdp / orders) / total["rho"]
    grid = {"value_discretization_interval": total["epsilon"] * (1e-4 if total.get("delta") else 2e-5)}
    composed = privacy_loss_distribution.identity(**grid)
    for noise in noises:
        if noise.is_pure:
            # The worst of all mechanisms with this ε, so it covers K-norm noise too.
            worst = common.DifferentialPrivacyParameters(float(noise.loss), 0)
            one = privacy_loss_distribution.from_privacy_parameters(worst, **grid)
        else:
            one = privacy_loss_distribution.from_gaussian_mechanism(float(noise.loss) ** -0.5, **grid)
        composed = composed.compose(one)
    # Its sums leave specks of probability, which a δ of zero would take for losses.
    return composed.get_epsilon_for_delta(total.get("delta") or 1e-12) / total["epsilon"]
