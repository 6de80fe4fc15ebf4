"""The one way through: a config and data, to a design, to a solution, to estimates, to a result."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from orthcli.design.build import Purpose, build_design
from orthcli.design.design import Design
from orthcli.design.dropout.weights import with_dropout_weights
from orthcli.design.sources import DataSource, open_tables
from orthcli.design.specification import ConfigSource, Specification, specify
from orthcli.errors import InputError, OrthError, with_warnings
from orthcli.execution.jobs import Resources
from orthcli.execution.parts import LocalParts
from orthcli.execution.progress import SILENT, Listener, listener, listening, track
from orthcli.execution.threads import ordered_map, using_threads
from orthcli.inference.analysis import Analysis, analyse, plan_questions
from orthcli.pooling.imputations import require_same_rows, split_imputations
from orthcli.result import Result

FITTING_IMPUTATIONS = "Fitting the imputations"


def fit(config: ConfigSource, data: DataSource, *, threads: int | None = None, scheduler: str | None = None) -> Result:
    """Fit a marginal model, and return its `Result`. Nothing is printed or written.

    Args:
        config: The path of a YAML file, or a mapping with the same keys.
        data: The path of a data file or of a directory of Parquet files, or a pandas DataFrame.
        threads: How many to use; by default one for each core. It never changes a result.
        scheduler: The address of a Dask scheduler to run on.

    Raises:
        InputError: The config or the data is wrong, or past a stated limit.
        EstimationError: There is no trustworthy estimate.
    """
    if threads is not None and threads < 1:
        raise InputError(f"threads is {threads}. Give 1 or more, or leave it out to use every core.")
    return fit_specified(specify(config), data, Resources(threads, scheduler))


def fit_specified(spec: Specification, data: DataSource, resources: Resources) -> Result:
    """Fit a model whose config is already read."""
    with using_threads(resources.threads):
        designs = lay_out(spec, data, resources)
        with with_warnings(designs[next(iter(designs))].warnings):
            designs = {number: with_dropout_weights(design) for number, design in designs.items()}
            questions = plan_questions(list(designs.values()))
            analyses = _each_imputation(designs, resources) if len(designs) > 1 else [analyse(designs[""], resources)]
    path = Path(data).absolute() if isinstance(data, str | Path) and str(data) != "-" else None
    return Result(analyses, questions, path)


def lay_out(spec: Specification, data: DataSource, resources: Resources, collapses: bool = True) -> dict[str, Design]:
    """Read the data and lay the model out on them: once under the name "", or once for each imputation."""
    spec, tables = open_tables(data, spec, resources.scheduler)
    if not spec.config.imputation:
        return {"": build_design(spec, tables, Purpose(collapses=collapses))}
    imputations = split_imputations(spec, tables)
    designs: dict[str, Design] = {}
    for number, own in track(imputations.items(), "Reading the imputations", len(imputations)):
        first = next(iter(designs), None)
        like = None if first is None else designs[first]
        with _in_imputation(number):
            designs[number] = build_design(spec, own, Purpose(collapses=collapses, like=like))
        if first is not None:
            require_same_rows(designs[first], designs[number], (first, number))
    return designs


@contextmanager
def _in_imputation(number: str) -> Iterator[None]:
    try:
        yield
    except OrthError as error:
        error.args = (f"In imputation {number}: {error}",)
        raise


def _each_imputation(designs: dict[str, Design], resources: Resources) -> list[Analysis]:
    """The first is fitted alone, and starts the others, which run side by side. One failure fails them all."""
    numbers, outer = list(designs), listener()
    head = designs[numbers[0]]
    # A resampled covariance runs on processes of its own, and data on Dask are fitted where they are.
    resamples = head.spec.config.inference.covariance in ("jackknife", "bootstrap")
    side_by_side = isinstance(head.blocks, LocalParts) and not resamples

    def one(place: int, near: Analysis | None) -> Analysis:
        own = SILENT if near and side_by_side else _OneImputation(outer, numbers[place], place, len(numbers))
        with _in_imputation(numbers[place]), listening(own):
            return analyse(designs[numbers[place]], resources, near)

    first = one(0, None)
    others = (ordered_map if side_by_side else map)(lambda place: one(place, first), range(1, len(numbers)))
    return list(track(chain([first], others), FITTING_IMPUTATIONS, len(numbers)))


@dataclass
class _OneImputation(Listener):
    """Passes on the progress of one imputation as its share of the whole."""

    whole: Listener
    number: str
    place: int
    count: int

    def advance(self, task: str, fraction: float) -> None:
        self.whole.advance(FITTING_IMPUTATIONS, (self.place + fraction) / self.count)

    def trace(self, line: str) -> None:
        self.whole.trace(f"Imputation {self.number}: {line}")
