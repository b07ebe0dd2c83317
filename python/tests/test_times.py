"""Bins of time, against Python's own calendar and zones."""

import collections
import datetime as dt
import zoneinfo

import duckdb
import geodp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

DAYS = {"from": "2026-05-01", "to": "2026-05-02", "every": "day", "zone": "Asia/Tokyo", "missing": True}
# Around a change of the clock: by an hour, by half of one, at midnight, and by a whole day.
CHANGES = [
    ("Europe/Berlin", "2024-03-31"),
    ("America/New_York", "2024-11-03"),
    ("America/New_York", "2061-03-13"),
    ("Australia/Lord_Howe", "2023-10-01"),
    ("America/Sao_Paulo", "2018-11-04"),
    ("America/Sao_Paulo", "2018-02-18"),
    ("America/Havana", "2023-11-05"),
    ("Pacific/Apia", "2011-12-31"),
    ("Asia/Kathmandu", "2024-02-29"),
]


def release(values, bins, workload="identity:x", **options):
    table = values if hasattr(values, "columns") else pd.DataFrame({"x": values})
    return geodp.release(workload, records=table, domain={"x": bins}, rho=1e9, **options)


def counts(values, bins, **options):
    answers = release(values, bins, **options)
    return dict(zip(answers.x, answers.answer.round(), strict=True))


@pytest.mark.parametrize(("zone", "date"), CHANGES)
def test_a_moment_falls_in_the_day_and_hour_that_its_zone_shows(zone, date):
    day = dt.date.fromisoformat(date)
    span = {"from": day - dt.timedelta(2), "to": day + dt.timedelta(1), "zone": zoneinfo.ZoneInfo(zone)}
    moments = pd.date_range(day - dt.timedelta(4), periods=8 * 96, freq="15min", tz="UTC")
    shown = [moment.astimezone(span["zone"]) for moment in moments.to_pydatetime()]
    inside = [clock for clock in shown if span["from"] <= clock.date() <= span["to"]]

    by_day = collections.Counter(str(clock.date()) for clock in inside)
    for values in (moments, [clock.isoformat() for clock in shown], [clock.replace(tzinfo=None) for clock in shown]):
        assert counts(values, {**span, "every": "day"}, on_invalid="skip") == by_day
    by_hour = collections.Counter((clock.isoformat()[:13], clock.utcoffset()) for clock in inside)
    hours = counts(moments, {**span, "every": "hour"}, on_invalid="skip")
    assert [(label[:13], count) for label, count in hours.items()] == [(key[0], n) for key, n in by_hour.items()]


def test_every_type_of_time_falls_in_the_same_day():
    local = pd.Series(pd.to_datetime(["2026-05-01 23:59:59", "2026-05-02 00:00:00", "2026-05-02 08:15:00", None]))
    zoned = local.dt.tz_localize("Asia/Tokyo").dt.tz_convert("America/Lima")
    tables = [
        local.dt.date,
        local.dt.to_period("D"),
        local.dt.as_unit("s"),
        zoned.dt.as_unit("ms"),
        zoned.dt.as_unit("ns"),
    ]
    for series in (local, zoned):
        arrow = pa.table({"x": series})
        tables += [
            series,
            series.astype(object),
            series.astype("category"),
            series.convert_dtypes(dtype_backend="pyarrow"),
        ]
        tables += [arrow, pl.from_arrow(arrow), duckdb.from_arrow(arrow)]
    for table in tables:
        assert counts(table, DAYS) == {"2026-05-01": 1, "2026-05-02": 2, "(missing)": 1}


def test_a_domain_takes_pythons_times():
    days = pd.date_range("2026-05-01", periods=3)
    for ends in (days, days.date, days.to_numpy(), days.to_pydatetime(), days.tz_localize("UTC")):
        assert list(counts(days, {"from": ends[0], "to": ends[2], "every": "day"})) == [str(day) for day in days.date]
        assert counts(days, {"edges": ends}) == {"[2026-05-01,2026-05-02)": 1, "[2026-05-02,2026-05-03]": 2}


def test_quantiles_of_times_are_labels_and_leave_other_values_out():
    values = ["2026-05-01", "2026-05-02", "2026-05-02", *["never", ""] * 5]
    for bins, median in [(DAYS, "2026-05-02"), ({"edges": ["2026-05-01", "2026-05-02", np.inf]}, "[2026-05-02,inf]")]:
        cdf = release(values, {**bins, "other": True, "missing": True}, "prefix:x", quantiles=[0.5])
        assert [cdf.attrs["quantiles"][0]["value"], *geodp.quantiles(cdf, [0.5]).value] == [median] * 2


def test_a_message_keeps_the_domains_keys_as_json():
    with pytest.raises(geodp.InputError, match='\'03/04/2026\' does not say.*"format": "%d/%m/%Y"'):
        counts(["03/04/2026"], DAYS)
