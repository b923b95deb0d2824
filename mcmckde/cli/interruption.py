"""Ctrl-C ends the command at once, and leaves nothing behind.

`KeyboardInterrupt` would not do: Python waits at its exit for a thread that is compiling, and
Numba's callbacks print the exception and carry on.
"""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mcmckde.core.progress import erase_bars

INTERRUPTED = 130

_cleanups: list[Callable[[], object]] = []


def end_on_interrupt() -> None:
    """For the rest of this process, unless it was started with Ctrl-C ignored."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _end)


@contextmanager
def on_interrupt(clear: Callable[[], object]) -> Iterator[None]:
    """Call `clear` if Ctrl-C ends the process inside, when no `finally` is run."""
    _cleanups.append(clear)
    try:
        yield
    finally:
        _cleanups.remove(clear)


def _end(*_: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        erase_bars()
    finally:
        try:
            for clear in _cleanups:
                clear()
        finally:
            os._exit(INTERRUPTED)
