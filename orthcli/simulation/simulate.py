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
from orthcli.data.read import read_table
from orthcli.data.table import ReadOptions
from orthcli.design.design import Design
from orthcli.design.specification import Specification, specify
from orthcli.errors import InputError, listing, nearest
from orthcli.simulation.generators import GENERATORS, Generator
from orthcli.simulation.rows import check_study_design, draw_dropout, draw_rows, largest_cluster, read_design_file
from orthcli.simulation.truth import Truth, covariate_columns, lay_out_rows, model_document, specify_truth


@dataclass(frozen=True)
class Sample:
    """One simulated data set, with the true model as it was laid out on it."""

    data: pd.DataFrame
    design: Design
    names: dict[str, list[str]]  # of the true parameters, by block


class Simulator:
    """A checked config of `orth simulate`, ready to draw from."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.config = config = validate(Simulation, document)
        check_study_design(config.design, document)
        self.model = model_document(document, {} if config.design.file else {"cluster": "cluster", "time": "time"})
        self.spec = spec = _with_levels(specify_truth(self.model), config)  # of the complete data
        self.as_written = specify(self.model)  # with any dropout
        _check_model(self.as_written, config, document)
        self.rows = read_design_file(config.design, document, spec) if config.design.file else None
        self.generator = _generator(config, spec, document, largest_cluster(config.design, self.rows, spec))

    @property
    def warnings(self) -> list[Caveat]:
        """What the generator does not get exactly right."""
        if not _thresholds_associated_levels(self.generator, self.spec):
            return []
        return [
            Caveat(
                "threshold-generator-inexact",
                "The threshold generator gives each level its exact probability, but a pair's odds ratios equal the "
                "true one only on average over the cut-points. For small clusters, generator: raking is exact.",
            )
        ]

    def draw(self, replicate: int) -> Sample:
        """Draw one data set. Each has a random stream of its own, so the number of workers does not matter."""
        rng, parameters = np.random.default_rng([self.config.seed, replicate]), self.config.parameters
        rows = draw_rows(self.config.design, rng) if self.rows is None else self.rows
        table = read_table(rows, covariate_columns([self.spec]), _typing_options(self.spec))
        optional = "association" if "association" in self.generator.unused else ""
        truth = Truth(lay_out_rows(self.spec, table), parameters, self.document, optional)
        y = np.full(len(rows), np.nan)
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
        names = dict(truth.design.names)
        if self.as_written.dropout:
            complete = self._with_outcome(rows, y)
            missed, names["dropout"] = draw_dropout(complete, self.as_written, parameters, self.document, rng)
            y[missed] = np.nan
        return Sample(self._with_outcome(rows, y), truth.design, names)

    def _with_outcome(self, rows: pd.DataFrame, y: Array) -> pd.DataFrame:
        outcome = y
        if levels := self.spec.config.mean.levels:
            outcome = pd.Categorical.from_codes(np.nan_to_num(y, nan=-1).astype(int), levels)
            numbers = pd.to_numeric(np.array(levels, object), errors="coerce").astype(float)
            outcome = outcome if np.isnan(numbers).any() else np.append(numbers, np.nan)[outcome.codes]
        return rows.assign(**{self.spec.response.value: outcome})

    def data(self) -> pd.DataFrame:
        """Return the first replicate, with whole numbers written as such."""
        frame = self.draw(0).data
        whole = [
            name
            for name, values in frame.items()
            if values.dtype == float and (values.dropna() % 1 == 0).all() and values.abs().max() < 2**53
        ]
        return frame.astype(dict.fromkeys(whole, "Int64"))


def _typing_options(spec: Specification) -> ReadOptions:
    """The rows are already read. What is left of the `data` keys is how their columns are ordered and typed."""
    options = spec.read_options
    levels = tuple((name, listed) for name, listed in options.levels if name != spec.response.value)
    categorical = tuple(name for name in options.categorical if name != spec.response.value)
    return ReadOptions(levels=levels, categorical=categorical)


def _with_levels(spec: Specification, config: Simulation) -> Specification:
    """An ordinal outcome's levels are 0, 1, … unless they are listed."""
    family = spec.choices.family
    if not family.categorical or spec.config.mean.levels:
        return spec
    if not (family.ordered and config.parameters.cutpoint):
        remedy = "Add cutpoint under parameters" if family.ordered else "List them, the reference first"
        raise InputError(f"{spec.place('mean.levels')} is not given, so the outcome's levels are unknown. {remedy}.")
    levels = list(map(str, range(len(config.parameters.cutpoint) + 1)))
    return replace(spec, config=spec.config.with_value("mean.levels", levels))


def _check_model(spec: Specification, config: Simulation, document: Document) -> None:
    model = spec.config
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
