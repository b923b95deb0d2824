"""The work on one block of elements, which is the same here and in a Dask task."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mcmckde.batch.blas import serial_blas
from mcmckde.core.draws import Array, Draws, spoken
from mcmckde.core.errors import Doubts, InputError, doubt, withheld
from mcmckde.core.threads import threaded
from mcmckde.traces.chunking import column
from mcmckde.traces.metadata import Sampling, Scalar

AT_ONCE = 2**22
"""The most draws under way side by side. A fit takes some tens of times its draws' memory."""


class Job(NamedTuple):
    sampling: Sampling
    work: Callable[[Draws], Any]
    """Gives all that is kept of an element."""


class Item(NamedTuple):
    """An element, and the `cell` of `values`, `(chain, draw, ...)`, that holds its draws."""

    scalar: Scalar
    values: Array
    cell: tuple[int, ...]


class Outcome(NamedTuple):
    """The work's result for an element, or `None` and the error."""

    result: Any
    doubts: Doubts
    error: InputError | None

    @property
    def note(self) -> str:
        return "; ".join(reason for _, reason in self.doubts)


def work_block(
    job: Job, items: Sequence[Item], advance: Callable[[], None] = lambda: None
) -> list[Outcome]:
    """An outcome for each item. Doubts are recorded, not raised, so their order is the caller's."""

    def work(item: Item) -> Outcome:
        outcome = _outcome(job, item)
        advance()
        return outcome

    step = max(1, AT_ONCE // max(1, job.sampling.n))
    with serial_blas():
        return [o for k in range(0, len(items), step) for o in threaded(work, items[k : k + step])]


def _outcome(job: Job, item: Item) -> Outcome:
    with withheld() as doubts:
        try:
            draws = job.sampling.draws([item.scalar], column(item.values, item.cell))
            return Outcome(job.work(draws), doubts, None)
        except InputError as error:
            who = spoken(item.scalar.label)
            doubt(who, str(error).removeprefix(f"{who}: ").rstrip("."))
            # A new error, since this one's traceback would keep the whole slab alive.
            return Outcome(None, doubts, type(error)(*error.args))
