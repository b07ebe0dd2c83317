"""A total that is public already."""

import geodp
import pytest


def test_windows_that_tile_add_up_to_it_under_a_weaker_guarantee():
    windows = geodp.release("windows:2:4", counts=[10, 20, 30, 40], epsilon=1, total=100)
    assert windows["query"].tolist() == ["0..1", "1..2", "2..3"]
    assert windows.answer[0] + windows.answer[2] == pytest.approx(100, abs=1e-9)
    guarantee = windows.attrs["guarantee"]
    assert (guarantee["epsilon"], guarantee["spent"]["epsilon"], guarantee["public_total"]) == (2, 1, 100)


def test_a_wrong_one_gives_a_warning():
    with pytest.warns(UserWarning, match="the noisy values suggest"):
        assert geodp.release("prefix:4", counts=[10, 20, 30, 40], rho=1, total=0).answer[3] == 0


def test_a_simulation_states_the_smaller_error():
    seen = geodp.simulate("identity:4", counts=[10, 20, 30, 40], rho=0.5, total=100)
    assert seen["total_variance"] == pytest.approx(3)
