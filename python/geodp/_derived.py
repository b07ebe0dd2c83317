"""Means and quantiles from answers already released, at no further cost in privacy."""

import json
from collections.abc import Iterable
from typing import Any

import pandas as pd

from . import _labels
from ._c import ffi, from_c, lib, to_c
from ._errors import InputError
from ._options import Options
from ._report import Report

_ENDS = ["answer", "lower", "upper"]
_QUANTILE_COLUMNS = ["level", "bin", "lower", "upper", "value", "value_lower", "value_upper"]


def _label_columns(answers: pd.DataFrame) -> dict[str, list[str]]:
    """The labels that the frame still has, in its columns or its index."""
    headings = list(answers.columns)
    names = answers.attrs.get("label_columns", headings[: headings.index("answer")])
    found = {}
    for name in names:
        # A label column is renamed where its name is taken.
        heading = f"{name}_label" if f"{name}_label" in headings and f"{name}_label" not in names else name
        if heading in answers.index.names:
            found[str(name)] = _labels.texts(answers.index.get_level_values(heading))
        elif heading in headings:
            found[str(name)] = _labels.texts(answers[heading])
    return found


def quantiles(cdf: pd.DataFrame, levels: Iterable[float]) -> pd.DataFrame:
    """Where each CDF among the rows of a release reaches each level, with 95% intervals. Blanks are left out.

    `bin`, `lower` and `upper` count bins from zero. `value`, `value_lower` and `value_upper` are in the column's units.
    The labels of the CDF's group follow.
    """
    answers, lower, upper = (cdf[end].astype(float).tolist() for end in _ENDS)
    labels = _label_columns(cdf)
    rows = [[column[row] for column in labels.values()] for row in range(len(cdf))]
    report = {"label_columns": list(labels), "labels": rows, "answers": answers, "lower": lower, "upper": upper}
    domain = {"domain": json.loads(text)} if (text := cdf.attrs.get("domain")) else {}
    found = Report("quantiles", to_c(json.dumps(report)), Options({"quantiles": levels, **domain}).handle).fields()

    def numbers(each: dict[str, Any]) -> list[Any]:
        ends = ("value", "lower", "upper")
        return [each["level"], *(each["bins"][end] for end in ends), *(each[end] for end in ends)]

    frame = pd.DataFrame([numbers(each) for each in found["quantiles"]], columns=_QUANTILE_COLUMNS)
    for place, name in enumerate(labels):
        if any(each["labels"] and each["column"] != name for each in found["quantiles"]):
            heading = f"{name}_label" if name in _QUANTILE_COLUMNS else name
            frame[heading] = [each["labels"][place] for each in found["quantiles"]]
    return frame


def mean(total: "pd.Series[Any]", count: "pd.Series[Any]", *, least: float, most: float) -> "pd.Series[float]":
    """A release's row for a sum over its row for a count, when each record adds from `least` to `most` to the sum."""
    found = ffi.new("geodp_interval *")
    error = ffi.new("geodp_error *")
    if lib.geodp_mean(list(total[_ENDS]), list(count[_ENDS]), least, most, found, error):
        raise InputError(from_c(error.message))
    return pd.Series([found.value, found.lower, found.upper], _ENDS)
