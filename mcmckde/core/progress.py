"""Progress bars for long work: shown on a terminal, and only once the wait is noticeable."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

QUIET_SECONDS = 1.5

_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_bars: set["_Bar"] = set()


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps=1)`, which any thread may call. With no `total` the bar pulses.

    Only the outermost bar is shown, and it is erased at the end.
    """
    if _quiet.get() or sys.stderr is None or not sys.stderr.isatty():
        yield lambda steps=1: None
        return
    _bars.add(bar := _Bar(description, total))
    try:
        with quiet():
            yield bar.advance
    finally:
        bar.erase()
        _bars.discard(bar)


@contextmanager
def quiet() -> Iterator[None]:
    """Show no bars inside, as the caller has its own."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def erase_bars() -> None:
    """Give the terminal its cursor back, before the process ends in the middle of its work."""
    for bar in list(_bars):
        bar.erase()


class _Bar:
    """Appears on a timer, since the first step may be the longest: it compiles."""

    def __init__(self, description: str, total: int | None) -> None:
        self._description, self._total, self._done = description, total, 0
        self._shown: Any = None
        self._lock = threading.RLock()
        self._timer = threading.Timer(QUIET_SECONDS, self._show)
        self._timer.daemon = True
        self._timer.start()

    def advance(self, steps: int = 1) -> None:
        with self._lock:
            self._done += steps
            if self._shown is not None:
                self._shown.update(self._task, completed=self._done)

    def erase(self) -> None:
        with self._lock:
            self._timer.cancel()
            if self._shown is not None:
                self._shown.stop()

    def _show(self) -> None:
        from rich.console import Console
        from rich.progress import Progress

        with self._lock:
            if not self._timer.finished.is_set():
                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                self._task = bar.add_task(
                    self._description, total=self._total, completed=self._done
                )
                self._shown = bar
                bar.start()
