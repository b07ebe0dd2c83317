"""`geodp convert` errs only on the safe side, and by little, from the least budgets to the largest."""

from fractions import Fraction

import dp_accounting
import mpmath
import numpy as np
import pytest
from accountant import Noise, accounted_use, gaussian_epsilon, gaussian_sigma, least
from command import geodp, options

EPSILONS = [1e-6, 1e-3, 0.1, 1, 10, 1e3, 1e6]
RHOS = [1e-12, 1e-6, 0.01, 0.5, 100, 1e5]
DELTAS = [1e-60, 1e-18, 1e-6, 0.01]
LEAST_EPSILON = 1e-9


def is_just_above(found, exact, margin=1e-5):
    return exact * (1 - 1e-14) <= found <= exact * (1 + margin)


def epsilon_of_rho(rho, delta):
    """For any mechanism (Canonne, Kamath, Steinke 2020, Proposition 12), at the best order."""
    log = -mpmath.log(delta)
    order = 1 + mpmath.mpf(least(lambda above_one: rho * above_one**2 + mpmath.log1p(above_one) >= log))
    return order * rho + (log - mpmath.log(order)) / (order - 1) + mpmath.log1p(-1 / order)


def test_the_check_rejects_a_slip_either_way():
    sigma = geodp("convert", "--epsilon=1", "--delta=1e-6")["gaussian"]["sigma"]
    verdicts = [is_just_above(sigma * slip, gaussian_sigma(1, 1e-6)) for slip in (1 - 1e-8, 1, 1 + 1e-4)]
    assert verdicts == [False, True, False]


@pytest.mark.parametrize("delta", DELTAS)
@pytest.mark.parametrize("epsilon", EPSILONS)
def test_an_epsilon_and_delta_give_the_largest_rho_that_meets_them(epsilon, delta):
    found = geodp("convert", "--epsilon", epsilon, "--delta", delta)
    sigma = gaussian_sigma(epsilon, delta)
    assert is_just_above(found["gaussian"]["sigma"], sigma)
    assert is_just_above((2 * found["gaussian"]["rho"]) ** -0.5, sigma)
    rho = found["any"]["rho"]
    assert epsilon_of_rho(rho, delta) <= epsilon < epsilon_of_rho(rho * (1 + 1e-6), delta)


@pytest.mark.parametrize("delta", DELTAS)
@pytest.mark.parametrize("rho", RHOS)
def test_a_rho_gives_the_least_epsilon_that_it_ensures(rho, delta):
    found = geodp("convert", "--rho", rho, "--delta", delta)
    assert is_just_above(found["gaussian"]["epsilon"], max(gaussian_epsilon((2 * rho) ** -0.5, delta), LEAST_EPSILON))
    assert is_just_above(found["any"]["epsilon"], max(epsilon_of_rho(rho, delta), LEAST_EPSILON))
    assert is_just_above(Fraction(found["pure"]["epsilon"]) ** 2 / 2, rho, 1e-14)


@pytest.mark.parametrize("delta", [1e-9, 1e-5])
@pytest.mark.parametrize("rho", [1e-4, 0.02, 0.5, 8])
def test_dp_accounting_finds_the_same_epsilons(rho, delta):
    found = geodp("convert", "--rho", rho, "--delta", delta)
    renyi = dp_accounting.rdp.RdpAccountant(1 + np.geomspace(0.1, 1e4, 2000)).compose(dp_accounting.ZCDpEvent(rho))
    assert found["any"]["epsilon"] == pytest.approx(renyi.get_epsilon(delta), rel=1e-5)
    assert accounted_use(
        [Noise(False, Fraction(2 * rho))], {"epsilon": found["gaussian"]["epsilon"], "delta": delta}
    ) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("releases", [1, 3, 365, 100_000])
@pytest.mark.parametrize("size", [1e-3, 0.1, 1, 1e5])
def test_the_parts_of_a_split_add_up_to_the_whole(size, releases):
    def each(**total):
        return geodp("convert", *options(total), "--releases", releases)["each"]

    def together(part):
        return releases * Fraction(part)

    assert 1 - 1e-12 < together(each(epsilon=size)["pure"]["epsilon"]) / Fraction(size) <= 1
    assert 1 - 1e-12 < together(each(rho=size)["any"]["rho"]) / Fraction(size) <= 1
    split = each(epsilon=size, delta=1e-6)
    assert is_just_above((2 * together(split["gaussian"]["rho"])) ** -0.5, gaussian_sigma(size, 1e-6))
    assert is_just_above(size, epsilon_of_rho(float(together(split["any"]["rho"])), 1e-6))
    pure = split["pure"]["epsilon"]
    assert is_just_above(size, min(releases * pure, epsilon_of_rho(releases * pure**2 / 2, 1e-6)))


@pytest.mark.parametrize("noise", ["gaussian", "pure"])
def test_dp_accounting_confirms_a_split_and_rejects_one_for_half_as_many(noise):
    total = {"epsilon": 1, "delta": 1e-6}

    def use_by_sixty(releases):
        part = geodp("convert", *options(total), "--releases", releases)["each"][noise]
        loss = part["epsilon"] if noise == "pure" else 2 * part["rho"]
        return accounted_use([Noise(noise == "pure", Fraction(loss))] * 60, total)

    assert 0.85 < use_by_sixty(60) <= 1.001 < use_by_sixty(30)
