"""One model laid out on each imputation, and fitted to them all."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain

from orthcli.data.table import Table
from orthcli.design.build import Purpose, build_design
from orthcli.design.design import Design
from orthcli.design.specification import Specification
from orthcli.errors import OrthError
from orthcli.execution.jobs import Resources
from orthcli.execution.parts import Parts
from orthcli.execution.progress import SILENT, Listener, listener, listening, track
from orthcli.execution.threads import ordered_map
from orthcli.inference.estimates import Estimates, estimates_of
from orthcli.inference.fit import Fit, solve
from orthcli.inference.questions import Questions, plan_questions
from orthcli.pooling.imputations import require_same_rows, split_imputations
from orthcli.pooling.rubin import Pooled

FITTING = "Fitting the imputations"


class Imputations:
    """Stands in for a `DataSet`, where the file stacks several. `design` is the first one's."""

    def __init__(self, spec: Specification, tables: Parts[Table], purpose: Purpose) -> None:
        imputations = split_imputations(spec, tables)
        first = next(iter(imputations))
        self._designs: dict[str, Design] = {}
        for number, own in track(imputations.items(), "Reading the imputations", len(imputations)):
            with _in_imputation(number):
                self._designs[number] = build_design(spec, own, replace(purpose, template=self._designs.get(first)))
            if number != first:
                require_same_rows(self._designs[first], self._designs[number], (first, number))
        self.design = self._designs[first]
        self.notes = [f"There are {len(imputations)} imputations, and these tables are of the first."]

    def questions(self) -> Questions:
        """Plan the tests and contrasts over all the imputations together, so that each is compared at one place."""
        first, *others = (design.population for design in self._designs.values())
        return plan_questions(self.design, sum(others, first))

    def fit(self, resources: Resources) -> tuple[Estimates, Questions]:
        """Fit the first alone, and start the others from it, side by side. One failure fails them all."""
        questions, numbers, outer = self.questions(), list(self._designs), listener()
        # A resampled covariance runs on processes of its own, and data on Dask are fitted where they are.
        side_by_side = self.design.blocks.is_local and not self.design.spec.config.inference.estimator.refits

        def one(place: int, near: Fit | None) -> Estimates:
            number = numbers[place]
            own = SILENT if near and side_by_side else _OneImputation(outer, number, place, len(numbers))
            with _in_imputation(number), listening(own):
                return estimates_of(solve(self._designs[number], resources, near))

        first = one(0, None)
        others = (ordered_map if side_by_side else map)(lambda place: one(place, first.fit), range(1, len(numbers)))
        return Pooled.of(list(track(chain([first], others), FITTING, len(numbers)))), questions


@contextmanager
def _in_imputation(number: str) -> Iterator[None]:
    try:
        yield
    except OrthError as error:
        error.args = (f"In imputation {number}: {error}",)
        raise


@dataclass
class _OneImputation(Listener):
    """Passes on the progress of one imputation as its share of the whole."""

    whole: Listener
    number: str
    place: int
    count: int

    def advance(self, task: str, fraction: float) -> None:
        self.whole.advance(FITTING, (self.place + fraction) / self.count)

    def trace(self, line: str) -> None:
        self.whole.trace(f"Imputation {self.number}: {line}")
