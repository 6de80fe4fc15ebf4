"""A model laid out on its data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.caveats import Caveat
from orthcli.covariance.groups import Groups
from orthcli.covariance.units import Clusters, Grouping
from orthcli.data.types.column import natural
from orthcli.design.association.pair_formula import PairContext
from orthcli.design.layout.collapse import Distinct
from orthcli.design.parameters import Parameter, structure_parameters
from orthcli.design.population import Population, population_of
from orthcli.design.rows.outcome import Outcome
from orthcli.design.rows.rows import DataRecord, Rows, Selected
from orthcli.design.specification import Specification
from orthcli.estimation.counts import Counts, PairCounts
from orthcli.estimation.method import Model
from orthcli.estimation.parameters import ThetaLayout
from orthcli.execution.parts import Parts
from orthcli.formula.coding import Coding
from orthcli.formula.labels import Words
from orthcli.lazy import lazy
from orthcli.model.means import MeanModel
from orthcli.model.structures import Measure


@dataclass(frozen=True)
class Design:
    """The blocks that the engine solves on, and all that leads from them back to the user's file and names."""

    spec: Specification
    selected: Selected
    model: Model
    blocks: Parts[Block]
    distinct: Parts[Distinct]
    counts: Counts
    pair_counts: PairCounts
    outcome: Outcome
    codings: dict[str, Coding]  # of the mean, and of any other block that has a formula
    context: PairContext
    user_mean: MeanModel  # the mean model in the user's own columns and parameters
    parameters: list[Parameter]
    bases: dict[str, Array]  # by block of θ: the user's parameters are basis @ the solver's
    warnings: list[Caveat]
    notes: list[str]
    visit_weights: Callable[[Rows], Array] | None = None  # 1 over each row's chance of being seen, once that is fitted

    @property
    def data(self) -> DataRecord:
        """What was read, and what became of it."""
        return self.selected.record

    @property
    def words(self) -> Words:
        """The file's labels for its columns and their values."""
        return self.selected.words

    @property
    def strata(self) -> int:
        """The number of a survey's strata that have rows in the model."""
        survey = self.selected.survey
        return len(survey.stratum_sizes) if survey and survey.stratum_sizes is not None else 1

    @lazy
    def population(self) -> Population:
        """Whom the estimates describe."""
        return population_of(self.selected, self.distinct.transform(getattr, "rows"), self.visit_weights)

    @lazy
    def names(self) -> dict[str, list[str]]:
        """The parameters' names, by block. The mean and the association are always there."""
        present = {parameter.block for parameter in self.parameters} | {"mean", "association"}
        blocks = [block for block in ("cutpoint", "mean", "association", "scale", "dropout") if block in present]
        return {block: [one.name for one in self.parameters if one.block == block] for block in blocks}

    def span(self, block: str) -> Array:
        """Return the places of one block among the parameters."""
        return np.flatnonzero([parameter.block == block for parameter in self.parameters])

    def equation_span(self, equation: str) -> Array:
        """Return the places of the parameters that one block of θ holds."""
        return np.flatnonzero([parameter.equation == equation for parameter in self.parameters])

    def to_user(self, layout: ThetaLayout) -> Array:
        """Return the matrix that turns a θ with this layout into the parameters that users see."""
        matrix = np.zeros((len(self.parameters), layout.size))
        for equation, basis in self.bases.items():
            if equation in layout:
                matrix[self.equation_span(equation), layout[equation]] = basis
        return matrix

    def settled(self, alpha: Array) -> Design:
        """Return the design in which to report an estimate. It differs only where a Markov α would underflow."""
        structure = self.model.structure.settled(alpha)
        if structure is self.model.structure:
            return self
        parameters = list(self.parameters)
        for place, parameter in zip(self.span("association"), structure_parameters(structure), strict=True):
            parameters[place] = parameter
        return replace(self, model=replace(self.model, structure=structure), parameters=parameters)

    @property
    def measure(self) -> Measure:
        """What the association's parameters measure."""
        return self.model.structure.measure(self.model.link, self.model.mean.family.ordered)

    @lazy
    def link_names(self) -> dict[str, str]:
        """The link of each block."""
        config = self.spec.config
        links = {"cutpoint": config.mean.link, "mean": config.mean.link, "association": self.measure.link}
        links |= {"scale": config.scale.link if config.scale else None, "dropout": "logit"}
        return {block: str(links[block]) for block in self.names}

    @lazy
    def ratio_names(self) -> dict[str, str]:
        """What exp(estimate) is, for the blocks where it is anything."""
        model, scale = self.model, self.spec.config.scale
        mean = model.mean.link.ratio
        if mean == "ratio":
            mean = "risk ratio" if self.outcome.binary else model.mean.family.ratio
        elif mean == "hazard ratio" and model.mean.family.ordered:
            mean = "inverse hazard ratio"
        names = {"mean": mean, "association": self.measure.ratio, "dropout": "odds ratio"}
        names["scale"] = "ratio of scales" if scale and scale.link == "log" else None
        return {block: name for block, name in names.items() if name}

    @property
    def reference_levels(self) -> dict[str, str]:
        """The level that each category's others are compared with."""
        return {name: level for coding in self.codings.values() for name, level in coding.references().items()}

    @lazy
    def clusters(self) -> pd.DataFrame:
        """Each cluster's name, size and copies, in the order of the ids. The index is the engine's number for it."""
        parts = self.distinct.map(_describe_clusters)
        table = pd.concat(parts, ignore_index=True)
        if len(parts) > 1:
            table = table.sort_values([name for name in table if isinstance(name, int)], key=_natural, kind="stable")
        return table[["cluster", "size", "weight"]]

    def cluster_name(self, number: int) -> str:
        """Return the id of the cluster that the engine knows by this number."""
        return str(self.clusters.cluster[number])

    def cluster_names(self, numbers: Sequence[int] | Array) -> list[str]:
        """Return the ids of some clusters, in their order."""
        return list(self.clusters.cluster[self.clusters.index.isin(numbers)])

    @property
    def clusters_as_units(self) -> Clusters:
        """The clusters, to sum over as a sandwich does."""
        return Clusters(self.blocks, self.counts.clusters, self.cluster_names)

    @lazy
    def grouping(self) -> Grouping:
        """The units that the sandwich takes as independent: the groups of `sandwich_by`, or else the clusters."""
        needs = self.spec.method.needs(self.spec.choices, self.model.mean.size, self.model.structure.size)
        kinds = tuple(Groups(self.blocks, division, needs.pairs) for division in self.selected.divisions)
        return Grouping(kinds[:2] or (self.clusters_as_units,), *kinds[2:])

    @property
    def group_counts(self) -> dict[str, int]:
        """The number of groups in each column of `sandwich_by`."""
        return {division.column: len(division.ids) for division in self.selected.divisions[:2]}


def _describe_clusters(distinct: Distinct) -> pd.DataFrame:
    rows = distinct.rows
    keys = [rows.labels[name][rows.starts] for name in rows.cluster_columns]
    copies = 1.0 if rows.copies is None else rows.copies
    columns: dict[Any, Any] = {"cluster": rows.cluster_names(), "size": rows.observed_sizes, "weight": copies}
    return pd.DataFrame(columns | {index: pd.Index(key.levels)[key.codes] for index, key in enumerate(keys)})


def _natural(ids: pd.Series) -> pd.Series:
    if ids.dtype.kind in "iu":
        return ids
    return ids.astype(str).astype(pd.CategoricalDtype(sorted(map(str, ids.unique()), key=natural)))
