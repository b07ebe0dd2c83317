"""Running answers, step by step."""

import contextlib
import threading
from collections.abc import Iterable, Iterator
from types import TracebackType
from typing import Any, Self, Unpack

from . import _keywords
from ._c import ffi, lib, new
from ._errors import InputError
from ._options import Options
from ._plan import Plan
from ._release import Source, plan_to_release, reader_of_answers
from ._report import Report, run
from ._tally import Tally, tally_for


class Stream:
    """Answers on all the records so far, given again at each step under one budget.

    `source` is a workload with `steps`, or a plan that was made with them. With `state` the stream locks that file
    until it is closed, and goes on from it if it exists. Otherwise it lives in memory alone. Nothing is spent before
    the first step, which charges any `ledger` for them all.
    """

    def __init__(self, source: Source, **options: Unpack[_keywords.OpenStream]) -> None:
        given = _keywords.checked(_keywords.OpenStream, options)
        self._plan, settings = plan_to_release(source, given)
        # A gap lowers the limit within one step to one record.
        self._counting = _keywords.only(_keywords.Counting, given) | _keywords.only(_keywords.Gap, given)
        self._lock = threading.RLock()
        self._handle = new("stream", "stream_new", self._plan._handle, settings.handle)

    @property
    def plan(self) -> Plan:
        """For `tally`, `inspect` and `estimate`."""
        return self._plan

    @property
    def steps_taken(self) -> int:
        """The number of the latest step, or 0 before the first."""
        with self._open() as handle:
            return int(lib.geodp_host_stream_steps_taken(handle))

    def step(self, *, by_table: bool = False, **options: Unpack[_keywords.Step]) -> Any:
        """Adds one step's `records`, `counts` or `tally`, and gives the answers so far. `records=[]` is none.

        With `step`, a repeat gives the stored answers and reads no data, and a gap is refused.
        """
        given = self._counting | _keywords.checked(_keywords.Step, options)
        settings = Options(given)
        is_repeat = given.get("step") == self.steps_taken
        data = Tally._empty(self._plan, settings) if is_repeat else tally_for(self._plan, given, settings)
        return self._answers("stream_step", settings, data._handle, by_table=by_table, known=data._warnings())

    def latest(self, *, by_table: bool = False, **options: Unpack[_keywords.StepAnswers]) -> Any:
        """The latest step's answers again, at no cost, with any projection and outputs."""
        settings = Options(_keywords.checked(_keywords.StepAnswers, options))
        return self._answers("stream_latest", settings, by_table=by_table)

    def measurement(self) -> bytes:
        """The latest step's measurement, which is safe to publish, and which `estimate` reads."""
        with self._open() as handle:
            return bytes(Report("stream_latest", handle, Options({}).handle))

    def close(self) -> None:
        """Unlocks the file of its state, once calls in other threads have ended. Without one, the stream is gone."""
        with self._lock:
            handle, self._handle = self._handle, None
            if handle is not None:
                # Now, since an exception's traceback may hold the handle for long.
                ffi.release(handle)

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        with self._lock:
            if self._handle is None:
                raise InputError("this stream is closed; open it again from its state")
            yield self._handle

    def _answers(self, stage: str, options: Options, *data: Any, by_table: bool, known: Iterable[str] = ()) -> Any:
        read = reader_of_answers(self._plan, by_table, options)
        with self._open() as handle:
            return run(stage, handle, *data, options.handle, read=read, known=[*self._plan._warnings, *known])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self.close()

    def __copy__(self) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a stream cannot be copied, since two copies would give a step twice; keep it in a state file")


def stream(source: Source, *, by_table: bool = False, **options: Unpack[_keywords.Stream]) -> Any:
    """Takes one step of the stream that is kept in the file `state`, and gives the answers so far.

    The first call makes the file. For many steps in one process, or none on disk, use `Stream`.
    """
    given = _keywords.checked(_keywords.Stream, options)
    if "state" not in given:
        raise InputError("without a state, each call would spend the budget again; pass state=FILE, or use Stream")
    with Stream(source, **_keywords.only(_keywords.OpenStream, given)) as opened:
        return opened.step(by_table=by_table, **_keywords.only(_keywords.Step, given))
