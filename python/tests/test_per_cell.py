"""Counts of distinct people, against pandas."""

import geodp
import numpy as np
import pandas as pd
import pytest

DOMAIN = {"time": {"from": "2026-03-01", "to": "2026-03-28", "every": "day"}}
LIMITS = {"id_column": "user", "contributions": 28, "per_cell": 1}


def test_daily_active_users_come_from_a_log(tmp_path):
    draw = np.random.default_rng(3)
    times = pd.Timestamp("2026-03-01") + pd.to_timedelta(draw.integers(0, 28 * 86_400, 60_000), unit="s")
    log = pd.DataFrame({"user": draw.integers(0, 2000, len(times)), "time": times})
    log.to_parquet(tmp_path / "log")
    active = log.groupby(log.time.dt.date).user.nunique().tolist()
    for records in log, tmp_path / "log":
        found = geodp.release("identity:time", records=records, domain=DOMAIN, rho=1e9, **LIMITS)
        assert found.answer.round().tolist() == active
    noisy = geodp.release("identity:time", records=log, domain=DOMAIN, rho=0.01, **LIMITS)
    assert noisy.std_error.max() == pytest.approx((28 / 0.02) ** 0.5)
    assert noisy.attrs["guarantee"]["per_cell"] == 1
