"""Plans: public, made once, and used for any number of releases."""

import json
from collections.abc import Mapping
from typing import Any, Unpack

from . import _compatible, _keywords
from ._c import copied, new
from ._options import Options
from ._report import Report, run, warn


class Plan:
    """A strategy for a workload, with its domain and labels. `bytes(plan)` is what `geodp plan -o` saves.

    `domain` is for a saved plan that has none. `attrs` is the JSON of `geodp plan`, if `plan` made this one.
    """

    def __init__(self, saved: bytes, domain: _keywords.Domain | None = None) -> None:
        self._open(bytes(saved), {} if domain is None else {"domain": domain})

    def _open(self, saved: bytes, reading: Mapping[str, Any]) -> None:
        self._hold(new("plan", "plan_new_saved", saved, len(saved), Options(reading).handle))

    def _hold(self, handle: Any) -> None:
        self._handle = handle
        described = Report("describe", handle)
        self._facts = described.fields()
        self._warnings = described.warnings()
        self._domain = None if self._facts["domain"] is None else json.dumps(self._facts["domain"])
        self.attrs: dict[str, Any] = {}

    def prepare(self, **options: Unpack[_keywords.Prepare]) -> bytes:
        """The plan for a small device, with a budget and the binning built in: `geodp inspect --prepared`."""
        given = _keywords.checked(_keywords.Prepare, options) | {"prepared": True}
        return run("inspect", with_domain(self, given)._handle, Options(given).handle, read=bytes)

    def __bytes__(self) -> bytes:
        return copied("plan_bytes", self._handle)

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, (bytes(self), self._facts["domain"]), {"attrs": self.attrs}

    def __repr__(self) -> str:
        if "method" not in self._facts:
            return "<geodp.Plan: stripped>"
        return f"<geodp.Plan: {self._facts['queries']} queries, method {self._facts['method']}>"


def _made(options: Options) -> Plan:
    made = Plan.__new__(Plan)
    made._hold(new("plan", "plan_new", options.workload, options.handle))
    warn(made._warnings)
    return made


def plan(workload: _keywords.Queries, **options: Unpack[_keywords.Plan]) -> Plan:
    """Finds a strategy. It reads no data and spends nothing: the budget only picks the family of noise."""
    settings = Options(_keywords.checked(_keywords.Plan, options), workload)
    made = _made(settings)
    fields = run("inspect", made._handle, settings.handle, read=Report.fields, known=made._warnings)
    # Once saved, it remembers no names of matrices in memory, which a later call could give to other matrices.
    saved = Plan(bytes(made))
    saved.attrs = _compatible.summary(fields)
    return saved


def with_domain(saved: Plan, given: Mapping[str, Any]) -> Plan:
    """A plan with the domain among the keywords, which the library refuses if the plan has another."""
    if not isinstance(saved, Plan):
        raise TypeError(f"a Plan is needed, and not a {type(saved).__name__}; make one with geodp.plan or geodp.Plan")
    if "domain" not in given:
        return saved
    opened = Plan.__new__(Plan)
    opened._open(bytes(saved), _keywords.only(_keywords.Reading, given))
    return opened


def plan_for(source: Plan | _keywords.Queries, given: Mapping[str, Any]) -> tuple[Plan, Options]:
    """The plan for a source, and the options to go on with."""
    if isinstance(source, Plan):
        return with_domain(source, given), Options(given)
    options = Options(given, source)
    return _made(options), options
