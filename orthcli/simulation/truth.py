"""A model with known parameters, laid out on rows that have no outcome yet."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from orthcli.arrays import Array
from orthcli.blocks.block import Block, Pairs
from orthcli.blocks.validity import Fault, Invalid
from orthcli.caveats import Caveat
from orthcli.config.document import Document, dotted, open_document, plain
from orthcli.config.rules import Preset
from orthcli.config.schema import Inference
from orthcli.config.studies import TrueParameters
from orthcli.data.prepare.derive import Entry
from orthcli.data.table import ColumnRequest, Table
from orthcli.design.build import Purpose, build_design
from orthcli.design.declared import with_declarations
from orthcli.design.derived import keys_of, made_from
from orthcli.design.design import Design
from orthcli.design.sources import add_columns, columns_used, in_the_file, only, with_derived
from orthcli.design.specification import Specification, specify
from orthcli.errors import InputError, counted, quoted
from orthcli.estimation.choices import Needs
from orthcli.estimation.methods import METHODS
from orthcli.estimation.methods.gee.local_odds_ratios import LocalOddsRatios
from orthcli.execution.parts import LocalParts
from orthcli.formula.formula import loosely
from orthcli.model.families import FAMILIES
from orthcli.model.levels import LevelMeans, LevelsModel
from orthcli.model.links import LINKS
from orthcli.model.means import Fitted

# Each block is a stack of clusters of one size, and no rows are merged.
DRAWING = Purpose(needs=Needs(matrices=4, collapses=False), collapses=False, has_outcome=False)
DEFAULT_METHODS = ("orth", "frailty", "yan-fine", "gee")  # a true model gets the first that suits it


class Undrawable(InputError):
    """No distribution has the true model's means and associations, or the generator cannot make one."""


def model_document(document: Document, defaults: dict[str, Any]) -> Document:
    """Return the `model` key: an ordinary config, or the path of one. It needs no method, so one is supplied."""
    given = document.content["model"]
    model = document.section("model") if isinstance(given, dict) else open_document(document.resolve(given))
    values = {key: str(value).lower() for key, value in dotted(plain(model.content)).items()}
    family = FAMILIES.get(values.get("mean.family", "binomial"))
    link = LINKS.get(values.get("association.link", ""))
    suitable = [
        name
        for name in DEFAULT_METHODS
        if family and METHODS[name].takes_family(family) and (not link or METHODS[name].takes_link(link, family))
        if METHODS[name].penalizes or values.get("mean.penalty") != "firth"
    ]
    return replace(model, content={"method": (suitable or DEFAULT_METHODS)[0]} | defaults | model.content)


def specify_truth(model: Document) -> Specification:
    """Parse a true model, without the keys that only its analysis uses."""
    spec = specify(model)
    if spec.response.op != "column" or spec.has_trials or spec.mean.failures:
        trials = "any total as mean.trials" if spec.choices.family.is_share() else "a row for each trial"
        raise InputError(f"{spec.mean.place} must have a plain name as its outcome here, such as y ~ x, with {trials}.")
    if spec.derives(spec.response.value):
        raise InputError(
            f'{spec.mean.place} has the outcome "{spec.response.value}", which derive makes, and a true model\'s '
            "outcome is drawn. Remove that entry; in a study, give it to an analysis."
        )
    if spec.scale and spec.scale.terms != ((),):
        raise InputError(
            f"{spec.place('scale')} models the scale, and a true model has one scale. Give it under parameters."
        )
    if spec.config.imputation:
        raise InputError(f"{spec.place('imputation')} is for an analysis, and a true model has none. Remove it.")
    if spec.mean.awaits_dot:
        raise InputError(f'{spec.mean.place} has ".", which cannot stand for the columns here. List the terms.')
    unused = dict.fromkeys(("scale", "dropout", "sampling_weights", "strata", "bias_correction"))
    if not spec.choices.family.has_scale():  # its variance is fixed by its mean
        unused["precision_weights"] = None
    config = spec.config.model_copy(update=unused | {"inference": Inference.model_construct()})
    of_outcome = made_from(spec.response.value, spec.derived, keys_of(config))
    _check_outcome_is_not_read(spec, of_outcome)
    derived = tuple(entry for entry in spec.derived if entry not in of_outcome)
    return replace(spec, config=config, preset=Preset(), scale=None, dropout=None, derived=derived)


def _check_outcome_is_not_read(spec: Specification, of_outcome: list[Entry]) -> None:
    """A subset may ask whether the outcome is missing, which in complete data it never is."""
    outcome = loosely(spec.response.value)
    read = [(node, place) for node, place in spec.row_expressions() if node is not spec.response]
    for expression, place in read + ([(spec.subset, spec.place("subset"))] if spec.subset else []):
        nodes = expression.walk(stop=("is.na",) if expression is spec.subset else ())
        if any(node.op == "column" and loosely(node.value) == outcome for node in nodes):
            raise InputError(
                f'{place} uses the outcome "{spec.response.value}", and a true model is laid out on rows that have '
                "none yet. Remove it there; in a study, give it to an analysis."
            )
    used = columns_used(replace(spec, derived=(), dropout=None))
    for name, place in used.places.items():
        if any(loosely(name) == loosely(entry.name) for entry in of_outcome):
            raise InputError(
                f'{place} uses "{name}", which is derived from the outcome "{spec.response.value}", and a true model '
                "is laid out on rows that have none yet. Remove it there; in a study, give it to an analysis."
            )


def columns_where(specs: list[Specification], chosen: Callable[[str], bool]) -> ColumnRequest:
    """List the chosen columns among those that any of these models reads, without those that it derives."""
    request = ColumnRequest({}, {}, {})
    for spec in specs:
        add_columns(request, only(in_the_file(spec), chosen))
    return request


def lay_out_rows(spec: Specification, table: Table, used: Array | bool = True) -> Design:
    """Lay a model out on a table that has no outcome. Rows that are not `used` are taken to have it missing."""
    request, outcome = columns_used(spec), loosely(spec.response.value)
    spellings = [name for name in request.values | request.categories if loosely(name) == outcome]
    blank = np.where(np.broadcast_to(used, len(table)), 0.0, np.nan)
    table = replace(table, values=table.values.assign(**dict.fromkeys(spellings, blank)))
    return build_design(*with_declarations(spec, with_derived(LocalParts([table]), spec)), DRAWING)


def design_warnings(design: Design) -> list[Caveat]:
    """Say what is doubtful in a file that gave a design, and how many of its rows could not be used."""
    found = [warning for warning in design.warnings if warning.code != "many-rows-dropped"]  # that is about estimates
    if lacking := [name for name in design.data.missing if name != design.spec.response.value]:
        found.append(
            Caveat(
                "design-rows-dropped",
                "The design leaves out the rows of {file} that lack a value: {example:listing}.",
                file=design.data.name,
                example=[f"{name} {design.data.missing[name]:,}" for name in lacking],
            )
        )
    return found


def given_values(parameters: TrueParameters, block: str, names: list[str], document: Document) -> list[float]:
    """Return the true values of one block, and refuse too many or too few."""
    values = getattr(parameters, block)
    if len(values) != len(names):
        which = f": {quoted(names, most=12)}" if names else ""
        raise InputError(
            f"{document.place('parameters.' + block)} has {counted(len(values), 'value')}, and the model's {block} "
            f"has {counted(len(names), 'parameter')}{which}. Give one for each."
        )
    return list(values)


class Truth:
    """A design with the true β and α, in its own bases. The block that is `optional` is 0 unless it is given."""

    def __init__(self, design: Design, parameters: TrueParameters, document: Document, optional: str = "") -> None:
        values = {}
        for block in ("cutpoint", "mean", "association"):
            names = design.names.get(block, [])
            left_out = block == optional and not getattr(parameters, block)
            values[block] = [0.0] * len(names) if left_out else given_values(parameters, block, names, document)
        with np.errstate(invalid="ignore"):
            self.alpha = design.model.structure.internal(np.array(values["association"], float))
        self.beta = np.linalg.solve(design.bases["mean"], values["cutpoint"] + values["mean"])
        self.design = design
        self.blocks = design.blocks.gathered()
        self.place = document.place("parameters")

    def means(self, block: Block) -> Fitted:
        """Return the true means of a block's rows."""
        return self.design.model.mean.at(block, self.beta)

    def predictors(self, rows: int) -> Array:
        """Return the true η of each of the table's rows, as (C, rows), with NaN for those that the model leaves out."""
        mean = self.design.model.mean
        eta = np.full((mean.indicators, rows), np.nan)
        for block in self.blocks:
            if isinstance(mean, LevelsModel):
                eta[:, block.row_ids] = mean.predictors(self.beta, block.x, block.offset)
            else:
                eta[:, block.row_ids] = mean.predictor(block, self.beta)
        return eta

    def zeta(self, block: Block) -> tuple[Pairs, Array]:
        """Return every pair of a block, and its true ζ."""
        pairs = block.all_pairs()
        return pairs, self.design.model.structure.at(pairs, self.alpha)[0]

    def covariances(self, means: Fitted) -> tuple[Pairs, Array]:
        """Return every pair, and the covariances of its two rows' indicators, as (C, C, pairs). C is 1 if binary."""
        model, (pairs, zeta) = self.design.model, self.zeta(means.block)
        if isinstance(model.structure, LocalOddsRatios):
            assert isinstance(means, LevelMeans)
            return pairs, model.structure.covariances(pairs, means, self.alpha)
        (a, b), (not_a, not_b) = pairs.ends(np.atleast_2d(means.mu)), pairs.ends(np.atleast_2d(means.rest))
        table = model.link(zeta, a[:, None], b[None], not_a[:, None], not_b[None])
        if (bad := np.broadcast_to(table.impossible(), table.cov.shape).max(axis=(0, 1))).any():
            raise Invalid(Fault.CELLS, pairs.cluster_of(bad))
        return pairs, table.cov

    def correlations(self, means: Fitted) -> tuple[Pairs, Array]:
        """Return every pair, and the correlation of its outcomes."""
        if self.design.model.mean.family.has_scale():
            pairs, zeta = self.zeta(means.block)
            return pairs, self.design.model.link.as_measure(zeta)
        pairs, covariances = self.covariances(means)
        return pairs, covariances.sum(axis=(0, 1)) / np.multiply(*pairs.ends(means.sd))

    def refusal(self, invalid: Invalid) -> Undrawable:
        """Say why the true model does not exist."""
        where = "" if invalid.cluster is None else f" in cluster {self.design.cluster_name(invalid.cluster)}"
        cause = invalid.fault.value.replace("fitted ", "")
        return Undrawable(f"No data can have {self.place}: {cause}{where}. Weaken the association, or change the mean.")

    def beyond(self, why: str, block: Block, cluster: int) -> Undrawable:
        """Say that a generator cannot draw one of a block's clusters."""
        name = self.design.cluster_name(block.cluster_ids[cluster])
        return Undrawable(
            f"{why} for {self.place} in cluster {name}. Weaken the association, or use another generator."
        )
