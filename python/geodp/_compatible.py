"""The keys and types that programs written for the first release expect, beside the command's JSON."""

from typing import Any

import numpy as np

Fields = dict[str, Any]


def _loss(guarantee: Fields) -> Fields:
    return {name: guarantee[name] for name in ("epsilon", "delta", "rho") if guarantee.get(name)}


def summary(fields: Fields) -> Fields:
    """A plan at a budget."""
    guarantee = fields["guarantee"] | {"contributions_enforced": fields["guarantee"]["enforced"]}
    fields = fields | {"cells": float(fields["cells"]), "guarantee": guarantee}
    if "total_guarantee" in fields:
        fields["budget_after"] = _loss(fields["total_guarantee"])
    if "target_error" in fields:
        fields["budget_for_error"] = _loss(guarantee)
    return fields


def with_target(at_budget: Fields, at_target: Fields) -> Fields:
    """Given both a budget and a target, the command reports at the target, and `inspect` at the budget."""
    return at_budget | {name: at_target[name] for name in ("target_error", "budget_for_error")}


def answers(fields: Fields, axes: list[int]) -> Fields:
    fields = summary(fields) | (fields["fit"] or {}) | {"binning_errors": fields["binning_error"]}
    if "histogram" in fields:
        fields["histogram"] = np.reshape(fields["histogram"], axes).tolist()
    return fields


def simulation(fields: Fields) -> Fields:
    return summary(fields) | {"bias": np.array(fields["bias"], np.float64)}


def discrepancy(fields: Fields) -> Fields:
    return fields | {"colouring": np.array(fields["colouring"], np.int8)}


def colouring_nothing(fields: Fields) -> Fields:
    """For an empty list of columns, which the command does not take."""
    return fields | {"colouring": np.zeros_like(fields["colouring"]), "colouring_discrepancy": 0.0}


def warning(text: str) -> str:
    """Filters match the start of a warning."""
    return f"UNPROVEN: {text}" if "this is unproven" in text else text
