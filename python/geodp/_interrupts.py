"""Ctrl-C during a call into the library.

An exception cannot cross a C call, so the signal is only noted. The progress callback then cancels the call, and the
signal is raised again once Python is back in control.
"""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

from ._native import ffi


class _Noted:
    """Stands in for the program's handler. Only the main thread has one."""

    count = 0

    def __call__(self, number: int, frame: object) -> None:
        self.count += 1


_noted = _Noted()
_cancel_if_noted = ffi.callback("geodp_host_progress_fn", lambda *_: _noted.count)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def progress_callback() -> Any:
    """For options that this thread will use. Other threads need not stop to take the interpreter lock."""
    return _cancel_if_noted if _is_main_thread() else ffi.NULL


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Ctrl-C cancels the calls inside, and takes its usual effect at the end of the outermost block."""
    handler = signal.getsignal(signal.SIGINT)
    if not _is_main_thread() or not callable(handler) or handler is _noted:
        yield
        return
    signal.signal(signal.SIGINT, _noted)
    try:
        yield
    finally:
        try:
            signal.signal(signal.SIGINT, handler)
            if _noted.count:
                signal.raise_signal(signal.SIGINT)
        finally:
            _noted.count = 0
