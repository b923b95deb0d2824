"""The package's error and its warning, and how one call's warnings are collected into one."""

import difflib
import inspect
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class PendingWarning(NamedTuple):
    subject: str
    reason: str


PendingWarnings = list[PendingWarning]

_open: ContextVar[PendingWarnings | None] = ContextVar("pending", default=None)
_MOST_LINES = 10


class InputError(ValueError):
    """The draws, a file or an option cannot be used. The message says why, and the way out."""

    __module__ = "mcmckde"


class BoundsError(InputError):
    """Draws lie outside their bounds."""


class DrawsWarning(UserWarning):
    """There is an answer, and a reason to doubt it."""

    __module__ = "mcmckde"


def warn(who: object, reason: str) -> None:
    """Warn about `who`: at the end of the outermost `collect_warnings` block, or else at once."""
    with collect_warnings() as pending:
        pending.append(PendingWarning(str(who), reason))


@contextmanager
def collect_warnings() -> Iterator[PendingWarnings]:
    """Collect the warnings raised inside. The outermost block issues one `DrawsWarning`."""
    if (pending := _open.get()) is not None:
        yield pending
        return
    try:
        with capture_warnings() as pending:
            yield pending
    except Exception as error:
        # What was doubted is often the cause of the error.
        try:
            if pending:
                _emit(pending)
        except DrawsWarning as raised:
            error.add_note(str(raised))
        raise
    if pending:
        _emit(pending)


@contextmanager
def capture_warnings() -> Iterator[PendingWarnings]:
    """Collect the warnings raised inside, each once, and leave it to the caller to pass them on."""
    pending: PendingWarnings = []
    token = _open.set(pending)
    try:
        yield pending
    finally:
        _open.reset(token)
        pending[:] = dict.fromkeys(pending)


def _emit(pending: PendingWarnings) -> None:
    named: dict[str, list[str]] = {}
    for who, reason in pending:
        named.setdefault(reason, []).append(who)
    lines = [f"{format_list(names)}: {reason}." for reason, names in named.items()]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"... and {len(lines) - _MOST_LINES} more such warnings."]
    warnings.warn("\n".join(lines), DrawsWarning, stacklevel=_caller_stacklevel())


def _caller_stacklevel() -> int:
    """The `stacklevel` that points at the user's own line, however deep the call."""
    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("mcmckde", "contextlib"):
        level, frame = level + 1, frame.f_back
    return level


def format_list(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def not_found(what: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = [str(item) for item in known]
    near = difflib.get_close_matches(str(name), names[:10_000], n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"There is no {what} {name!r}.{hint} Choose from: {format_list(names, 14)}.")


def display_name(name: Hashable) -> str:
    """A variable as a message names it."""
    return f"column {name}" if isinstance(name, int) else str(name)
