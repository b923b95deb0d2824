"""Progress bars for long work: shown on a terminal, and only once the wait is noticeable."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

QUIET_SECONDS = 1.5


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps=1)`. With no `total` the bar pulses. It is erased at the end."""
    begun, done = time.monotonic(), 0
    show: Callable[[int], None] | None = None
    on_terminal = sys.stderr is not None and sys.stderr.isatty()

    with ExitStack() as stack:

        def advance(steps: int = 1) -> None:
            nonlocal done, show
            done += steps
            if show is None and on_terminal and time.monotonic() - begun > QUIET_SECONDS:
                show = stack.enter_context(_bar(description, total))
            if show is not None:
                show(done)

        yield advance


@contextmanager
def _bar(description: str, total: int | None) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.update(task, completed=done)
