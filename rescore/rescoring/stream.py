"""What goes from step to step: utterances, with the work that is still to be done on them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Generic, TypeVar

from rescore.base.errors import RescoreError, UsageError
from rescore.base.processes import forked_map, may_fork
from rescore.base.threads import ordered_map, thread_count
from rescore.core.emissions import Emissions
from rescore.core.hypotheses import Lattice
from rescore.formats.registry import ReadSettings
from rescore.io.mapping import mappings_checked
from rescore.rescoring.read.inputs import Entry, Inputs, Unread

_In = TypeVar("_In")
_Out = TypeVar("_Out")
_Done = tuple[list[Any], list[RescoreError]]
_BATCH_ARCS = 80_000
"""Large batches cost less an arc. The first are smaller, so that a small input is shared out."""


@dataclass(frozen=True)
class Stream(Generic[_In]):
    """Can be iterated once. A worker takes a batch through all steps, and the order is kept."""

    inputs: Inputs
    source: Iterable[Any]
    ranked: bool = False
    """A step has cut lattices down to their N best."""
    forks: bool = False
    """The steps can run in other processes, as `base.processes` describes."""
    _steps: tuple[Callable[[list[Any]], list[Any]], ...] = ()
    _endings: tuple[Callable[[], None], ...] = ()

    @property
    def failures(self) -> list[RescoreError]:
        """One for each utterance or file that has been left out so far."""
        return self.inputs.failures

    @property
    def has_steps(self) -> bool:
        return bool(self._steps)

    def map(self, step: Callable[[_In], _Out]) -> "Stream[_Out]":
        """Apply `step` to each element, on any thread. A `RescoreError` leaves that one out."""

        def tried(element: _In) -> _Out | RescoreError:
            try:
                return step(element)
            except UsageError:
                raise
            except RescoreError as error:
                return error

        return self.map_batches(lambda batch: list(map(tried, batch)))

    def map_batches(
        self, step: Callable[[list[Any]], list[Any]], *endings: Callable[[], None]
    ) -> "Stream[Any]":
        """As `map`, for work that is cheaper in bulk. `endings` are called after the last batch."""
        return replace(self, _steps=(*self._steps, step), _endings=self._endings + endings)

    def __iter__(self) -> Iterator[_In]:
        with mappings_checked():
            for done, failures in self._results():
                for failure in failures:
                    self.inputs.fail(failure)
                yield from done
        for ending in self._endings:
            ending()

    def _results(self) -> Iterator[_Done]:
        inputs = self.inputs
        jobs = thread_count(inputs.settings.jobs) if self._steps else 1
        forks = self.forks and self.source is inputs and may_fork()
        if not (jobs > 1 and forks and inputs.are_small):
            yield from ordered_map(self._work, batches(self.source), jobs)
            return
        entries = batches(inputs.entries())
        # The first batch loads the kernels, and settles what the steps choose by the input.
        for first in islice(entries, 1):
            yield from self._read_and_work(first)
        for results in forked_map(self._read_and_work, entries, jobs):
            yield from results
        inputs.finish()

    def _read_and_work(self, entries: list[Entry]) -> list[_Done]:
        items = self.inputs.opened(entries, jobs=1)
        return list(map(self._work, batches(items, first=2 * _BATCH_ARCS)))

    def _work(self, batch: list[Any]) -> _Done:
        failures = []
        for step in self._steps:
            batch = step(batch) if batch else []
            failures += [element for element in batch if isinstance(element, RescoreError)]
            batch = [element for element in batch if not isinstance(element, RescoreError)]
        return batch, failures


def open_stream(given: Any, settings: ReadSettings, models: Sequence[object] = ()) -> Stream[Any]:
    """A stream as it is, or one of anything that `Inputs` takes."""
    if isinstance(given, Stream):
        given.inputs.companions += models
        return given
    inputs = Inputs(given, settings, models)
    return Stream(inputs, inputs)


def batches(items: Iterable[Any], first: int = _BATCH_ARCS // 4) -> Iterator[list[Any]]:
    """Pieces of work: a run of lattices, emissions or small files, or one block of lists."""
    lattices: list[Any] = []
    arcs, limit = 0, first
    for item in items:
        if is_lattice := isinstance(item, Lattice | Emissions | Unread):
            lattices.append(item)
            arcs += (item.arcs if isinstance(item, Lattice) else item.work) + 50
        if lattices and (arcs >= limit or not is_lattice):
            yield lattices
            lattices, arcs, limit = [], 0, min(_BATCH_ARCS, limit + limit // 4)
        if not is_lattice:
            yield [item]
    if lattices:
        yield lattices
