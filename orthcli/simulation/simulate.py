"""Simulated data sets from a config."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from orthcli import limits
from orthcli.arrays import Array
from orthcli.blocks.matrices import by_cluster
from orthcli.blocks.validity import Invalid
from orthcli.caveats import Caveat
from orthcli.config.base import validate
from orthcli.config.document import Document
from orthcli.config.studies import Simulation
from orthcli.data.table import Table
from orthcli.design.specification import Specification, specify
from orthcli.errors import InputError, listing, nearest
from orthcli.formula.formula import loosely
from orthcli.simulation.generators import GENERATORS, Generator
from orthcli.simulation.rows import check_study_design, draw_dropout, draw_rows, largest_cluster
from orthcli.simulation.tables import PlannedRows, csv_warnings, refuse_query, with_outcome
from orthcli.simulation.truth import Truth, design_warnings, lay_out_rows, model_document, specify_truth


@dataclass(frozen=True)
class Sample:
    """One simulated data set, with the true model as it was laid out on it."""

    rows: PlannedRows
    outcome: pd.Series
    truth: Truth
    staying: Array | None  # under dropout, each row's log odds of being seen at the next visit


class Simulator:
    """A checked config of `orth simulate`, ready to draw from."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.config = config = validate(Simulation, document)
        check_study_design(config.design, document)
        self.model = model_document(document, {} if config.design.file else {"cluster": "cluster", "time": "time"})
        self.spec = spec = _with_levels(specify_truth(self.model), config)  # of the complete data
        self.as_written = specify(self.model)
        _check_model(self.as_written, config, document)
        self.drawn_from = self.as_written if self.as_written.dropout else spec
        self.file: PlannedRows | None = None
        self.table: Table | None = None  # what the model reads of that file
        if config.design.file:
            self.file = PlannedRows(document.resolve(config.design.file), spec.response.value, spec.read_options)
            self.table = self.file.table(self.drawn_from)
        self.generator = _generator(config, spec, document, largest_cluster(config.design, self.table, spec))

    @property
    def warnings(self) -> list[Caveat]:
        """What is doubtful in the design file, and what the generator does not get exactly right."""
        found = []
        if self.table is not None:
            found += design_warnings(lay_out_rows(self.spec, self.table))
            found += [] if self.config.replicates else csv_warnings(self.table, self.drawn_from)
        fixed = getattr(self.as_written.config.scale, "fixed", None)
        if isinstance(fixed, float) and fixed != 1 and not self.config.parameters.scale:
            found.append(
                Caveat(
                    "true-scale-not-given",
                    "{place} is for the analysis, and the outcomes are drawn with a scale of 1. To draw them with "
                    "{fixed:g}, give scale under parameters.",
                    place=self.spec.place("scale.fixed"),
                    fixed=fixed,
                )
            )
        if _thresholds_associated_levels(self.generator, self.spec):
            found.append(
                Caveat(
                    "threshold-generator-inexact",
                    "The threshold generator gives each level its exact probability, but a pair's odds ratios equal "
                    "the true one only on average over the cut-points. For small clusters, generator: raking is exact.",
                )
            )
        return found

    def draw(self, replicate: int) -> Sample:
        """Draw one data set. Each has a random stream of its own, so the number of workers does not matter."""
        rng, parameters = np.random.default_rng([self.config.seed, replicate]), self.config.parameters
        as_members = self.spec.config.association.between == "unstructured"
        rows = self.file or PlannedRows(draw_rows(self.config.design, rng, as_members), self.spec.response.value)
        table = rows.table(self.drawn_from) if self.table is None else self.table
        optional = "association" if "association" in self.generator.unused else ""
        truth = Truth(lay_out_rows(self.spec, table), parameters, self.document, optional)
        y = np.full(len(table), np.nan)
        try:
            for block in truth.blocks:
                means = truth.means(block)
                drawn = self.generator.draw(truth, means, rng)
                if parameters.scale:
                    mu = by_cluster(block, means.mu)
                    drawn = mu + np.sqrt(parameters.scale) * (drawn - mu)
                y[by_cluster(block, block.row_ids)] = drawn
        except Invalid as invalid:
            raise truth.refusal(invalid) from None
        staying = None
        if self.drawn_from.dropout:
            complete = with_outcome(table, self.drawn_from, self._outcome(y))
            missed, staying = draw_dropout(complete, self.drawn_from, parameters, self.document, rng)
            y[missed] = np.nan
        return Sample(rows, self._outcome(y), truth, staying)

    def _outcome(self, y: Array) -> pd.Series:
        outcome = y
        if levels := self.spec.config.mean.levels:
            outcome = pd.Categorical.from_codes(np.nan_to_num(y, nan=-1).astype(int), levels)
            numbers = pd.to_numeric(np.array(levels, object), errors="coerce").astype(float)
            outcome = outcome if np.isnan(numbers).any() else np.append(numbers, np.nan)[outcome.codes]
        return pd.Series(outcome, name=self.spec.response.value)

    def data(self) -> pd.DataFrame:
        """Return the first replicate, with whole numbers written as such."""
        sample = self.draw(0)
        frame = sample.rows.frame(self.as_written).assign(**sample.outcome.to_frame())
        whole = [
            name
            for name, values in frame.items()
            if values.dtype == float and (values.dropna() % 1 == 0).all() and values.abs().max() < 2**53
        ]
        return frame.astype(dict.fromkeys(whole, "Int64"))


def _with_levels(spec: Specification, config: Simulation) -> Specification:
    """An ordinal outcome's levels are 0, 1, … unless they are listed."""
    family = spec.choices.family
    if not family.categorical or spec.config.mean.levels:
        return spec
    for name, listed in spec.read_options.levels:
        if loosely(name) == loosely(spec.response.value):
            return replace(spec, config=spec.config.with_value("mean.levels", list(listed)))
    if not (family.ordered and config.parameters.cutpoint):
        remedy = "Add cutpoint under parameters" if family.ordered else "List them, the reference first"
        raise InputError(f"{spec.place('mean.levels')} is not given, so the outcome's levels are unknown. {remedy}.")
    levels = list(map(str, range(len(config.parameters.cutpoint) + 1)))
    return replace(spec, config=spec.config.with_value("mean.levels", levels))


def _check_model(spec: Specification, config: Simulation, document: Document) -> None:
    model = spec.config
    refuse_query(spec)
    for key, is_given, why in (
        (model.copies_key, model.copies, "cannot be simulated, since each cluster gets its own outcomes"),
        ("data.row_id", model.data.row_id, "does not apply: simulated data have their own ids"),
        ("data.wide", model.data.wide, "does not apply: simulated data have a row for each visit"),
        ("mean.event", model.mean.event not in (None, "1"), "does not apply: a simulated outcome is 0 or 1"),
    ):
        if is_given:
            raise InputError(f"{spec.place(key)} {why}. Remove it.")
    if config.parameters.dropout and not spec.dropout:
        raise InputError(
            f"{document.place('parameters.dropout')} needs a model of who stays. Add dropout: "
            f"{{formula: ~ previous({spec.response.text})}} to the model."
        )


def _generator(config: Simulation, spec: Specification, document: Document, largest: int) -> Generator:
    mean, link, family = spec.config.mean, spec.config.association.link, spec.choices.family
    suitable = [one for one in GENERATORS.values() if family.name in one.families]
    if not suitable:
        families = dict.fromkeys(name for one in GENERATORS.values() for name in one.families)
        raise InputError(
            f"{spec.place('mean.family')} is {family.name}, and only {listing(families)} outcomes can be simulated."
        )
    name = config.generator or next((one for one in suitable if one.association_link == link), suitable[0]).name
    can_rake = mean.levels and len(mean.levels) ** min(largest, 20) <= limits.RAKED_CELLS
    if can_rake and name == "threshold" and not config.generator:
        name = "raking"
    if name not in GENERATORS:
        raise InputError(f'{document.place("generator")} is "{name}". {nearest(name, GENERATORS)}')
    generator = GENERATORS[name]
    unmet = {
        f"family: {listing(generator.families, last='or')}": generator not in suitable,
        f"association.link: {generator.association_link}": generator.association_link not in (None, link),
        f"mean.link: {generator.mean_link}": generator.mean_link not in (None, mean.link),
    }
    if needs := [need for need, is_unmet in unmet.items() if is_unmet]:
        raise InputError(
            f"{document.place('generator')} is {name}, which needs {needs[0]} in the model. Change one of them."
        )
    if _thresholds_associated_levels(generator, spec) and not family.ordered:
        raise InputError(
            f"Associated nominal outcomes need the raking generator, whose table of a cluster's outcomes may have "
            f"{limits.RAKED_CELLS:,} cells. In {document.name}, use that, with small clusters; or structure: "
            "independence."
        )
    for key in generator.unused:
        if getattr(config.parameters, key):
            raise InputError(
                f"{document.place('parameters.' + key)} would be ignored by the {name} generator. Remove it."
            )
    return generator


def _thresholds_associated_levels(generator: Generator, spec: Specification) -> bool:
    is_associated = spec.config.association.structure != "independence"
    return generator.name == "threshold" and spec.choices.family.categorical and is_associated


def scenarios(document: Document) -> dict[str, Simulator]:
    """Return a simulator for each scenario, which sets some of the keys. With none, there is one named ""."""
    config = validate(Simulation, document)
    if not config.replicates and (unused := [key for key in ("analyses", "scenarios") if getattr(config, key)]):
        raise InputError(
            f"{document.place(unused[0])} is for a study. Add replicates: N, or remove it to write one data set."
        )
    return {
        name: Simulator(document.replaced(settings.items(), f"scenario {name}"))
        for name, settings in (config.scenarios or {"": {}}).items()
    }
