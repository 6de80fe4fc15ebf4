"""From a specification and its data to a design, in named steps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import median
from typing import Any, TypeVar

from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.caveats import Caveat
from orthcli.data.table import Table
from orthcli.design import preset
from orthcli.design.association.named import named_structure, repeat_warnings
from orthcli.design.association.pair_formula import (
    PairContext,
    PairFormula,
    PairScope,
    add_pair_variables,
    learn_pair_context,
    scan_pairs,
)
from orthcli.design.association.product import check_determined
from orthcli.design.categorical import categorical_mean, orthonormal_mean
from orthcli.design.design import Design
from orthcli.design.dropout import code_dropout_model, with_dropout_block
from orthcli.design.joint_scan import joint_scan
from orthcli.design.layout import checks
from orthcli.design.layout.basis import basis_of, triangle
from orthcli.design.layout.collapse import Distinct, collapse
from orthcli.design.layout.packing import BlockClusters, divide_into_blocks, make_block
from orthcli.design.parameters import Parameter, coded_parameters, structure_parameters
from orthcli.design.rows.outcome import Outcome, code_outcome, stray_code_warnings, with_blank_outcome
from orthcli.design.rows.rows import Rows, Selected, Survey, scan_rows
from orthcli.design.selection import select
from orthcli.design.specification import Specification
from orthcli.errors import InputError, with_warnings
from orthcli.estimation.choices import Needs
from orthcli.estimation.counts import Counts, PairCounts, count, count_pairs
from orthcli.estimation.method import Model
from orthcli.execution.parts import LocalParts, Parts
from orthcli.formula.coding import Coding, formula_warnings, learn_coding
from orthcli.formula.formula import Formula, columns_of
from orthcli.formula.values import Category
from orthcli.large_clusters.tree import with_tree
from orthcli.model.families import Family, NegativeBinomial
from orthcli.model.means import MeanModel
from orthcli.model.product import Product
from orthcli.model.structures import Rebased, Structure

T = TypeVar("T")

FEW_TIMES = 64
KEPT_VALUES = 12_000_000  # 96 MB: a larger pair design is made afresh in each pass
TYPICAL_Q = 4  # taken for a pair formula, until its size is known


@dataclass(frozen=True)
class Purpose:
    """What a design is for, where that is not a plain fit."""

    needs: Needs | None = None  # in place of the method's own; its checks are then skipped too
    collapses: bool = True  # identical rows may be counted and not repeated, and large clusters interpolated
    has_outcome: bool = True


FIT = Purpose()


def build_design(spec: Specification, tables: Parts[Table], purpose: Purpose = FIT) -> Design:
    """Lay a model out on its data. Each of `tables` holds whole clusters, and all have the same categories."""
    return design_on(spec, select(spec, tables), purpose, tables)


def design_on(
    spec: Specification, selected: Selected, purpose: Purpose = FIT, tables: Parts[Table] | None = None
) -> Design:
    """Lay a model out on rows that are already selected. A pairs file needs the `tables` that they came from."""
    return designs_on(spec, [selected], purpose, tables)[0]


def designs_on(
    spec: Specification,
    data_sets: Sequence[Selected],
    purpose: Purpose,
    tables: Parts[Table] | None = None,
    within: Callable[[int], AbstractContextManager[None]] = lambda _: nullcontext(),
) -> list[Design]:
    """Lay a model out on each of some imputations. Its formulas learn from them all, so their order does not matter.

    The work on each is done `within` its place in the list, which may name it in an error.
    """
    drafts = [
        _DraftDesign(spec, one, purpose, one.rows, list(one.warnings), list(one.record.notes)) for one in data_sets
    ]
    first, text_levels = drafts[0], data_sets[0].text_levels

    def in_each(step: Callable[..., T], *args: Any) -> list[T]:
        results = []
        for place, draft in enumerate(drafts):
            with within(place), with_warnings(draft.warnings):
                results.append(step(draft, *args))
        return results

    with with_warnings(first.warnings):
        rows = joint_scan([scan_rows(draft.rows) for draft in drafts])
        for formula in filter(None, (spec.mean, spec.scale)):
            in_each(_DraftDesign.take_coding, formula.kind, learn_coding(formula, rows, set(text_levels)))
        in_each(_DraftDesign.code_rows)
        if spec.config.inference.small_sample and purpose.has_outcome:
            is_crossed = any(len(one.divisions) > 1 for one in data_sets)
            in_each(_DraftDesign.take_spec, preset.for_the_data(spec, [draft.rows for draft in drafts], is_crossed))
        context = PairContext() if spec.choices.structure else learn_pair_context(spec, rows, text_levels)
        in_each(_DraftDesign.prepare_association, context, tables)
        if spec.choices.structure:
            in_each(_DraftDesign.take_gap, median(draft.structure.facts.typical_gap for draft in drafts))
        in_each(_DraftDesign.pack)
        if first.pair_formula:
            pairs = joint_scan([scan_pairs(draft.blocks, draft.context) for draft in drafts])
            coding = learn_coding(first.pair_formula, pairs, first.text_of_pairs())
            in_each(_DraftDesign.take_coding, "association", coding)
        in_each(_DraftDesign.code_pairs)
        in_each(_DraftDesign.make_orthonormal)
        return in_each(_DraftDesign.finish)


@dataclass
class _DraftDesign:
    """A design in the making. `designs_on` lists the steps, each of which fills in some of the fields."""

    spec: Specification
    selected: Selected
    purpose: Purpose
    rows: Parts[Rows]
    warnings: list[Caveat]
    notes: list[str]
    codings: dict[str, Coding] = field(default_factory=dict)
    context: PairContext = field(default_factory=PairContext)
    bases: dict[str, Array] = field(default_factory=dict)
    pair_formula: Formula | None = None  # None under a named structure
    outcome: Outcome = field(init=False)
    distinct: Parts[Distinct] = field(init=False)
    blocks: Parts[Block] = field(init=False)
    counts: Counts = field(init=False)
    structure: Structure = field(init=False)
    pair_counts: PairCounts = field(init=False)

    def take_coding(self, block: str, coding: Coding) -> None:
        """Keep the levels and transforms that a block's formula has learnt."""
        self.codings[block] = coding
        self.warnings += formula_warnings(coding.formula, coding)

    def take_spec(self, spec: Specification) -> None:
        """Keep what `small_sample` chose for all the imputations together."""
        self.spec = spec

    def code_rows(self) -> None:
        """Turn the outcome into numbers, and code any model of dropout."""
        spec, text = self.spec, set(self.selected.text_levels)
        if self.purpose.has_outcome:
            self.rows, self.outcome = code_outcome(self.rows, spec, self.codings["mean"].evaluator, self.selected)
            self.warnings += stray_code_warnings(self.outcome, spec)
        else:
            self.rows, self.outcome = with_blank_outcome(self.rows, spec)
        if spec.dropout and self.selected.has_dropout:
            self.rows, self.codings["dropout"], warnings = code_dropout_model(self.rows, spec, spec.dropout, text)
            self.warnings += warnings

    def prepare_association(self, context: PairContext, tables: Parts[Table] | None) -> None:
        """Give the rows the variables that the association reads."""
        spec, selected = self.spec, self.selected
        self.pair_formula = spec.association
        if spec.choices.structure:
            self.rows, self.structure, warnings = named_structure(self.rows, spec, selected, self.outcome)
            self.warnings += warnings
        else:
            self.rows, self.context = add_pair_variables(self.rows, spec, selected, context), context
        if spec.pairs is not None:
            self._match_pairs_file(tables)
        self.warnings += repeat_warnings(self.rows, spec)
        if (time := spec.config.time) and self.selected.time_is_ordered and self._shows_lags(time):
            self.rows = self.rows.transform(lambda part: part.with_variables(clock=part.numbers(time).astype(float)))

    def take_gap(self, typical_gap: float) -> None:
        """Measure time in one gap for all the imputations, whose subsets may each have another."""
        self.structure = self.structure.of(replace(self.structure.facts, typical_gap=typical_gap))

    def _match_pairs_file(self, tables: Parts[Table] | None) -> None:
        from orthcli.design.association.pairs_file import match_pairs

        if not (tables and tables.is_local):
            place = self.spec.place("association.pairs")
            raise InputError(f"{place} needs the data on one machine. Use a pair formula, or no --scheduler.")
        (rows,), (table,) = self.rows.gathered(), tables.gathered()
        rows, supplied, self.pair_formula = match_pairs(rows, table, self.spec, self.notes, self.warnings)
        self.rows, self.context = LocalParts([rows]), replace(self.context, supplied=supplied)

    def _shows_lags(self, time: str) -> bool:
        """The report shows the association by lag, unless a time of many values would keep identical rows apart."""
        in_formula, structure = time in columns_of(self.spec.mean, self.spec.association), self.spec.choices.structure
        return len(self.selected.times) <= FEW_TIMES or in_formula or bool(structure and structure.needs_order())

    def pack(self) -> None:
        """Count identical rows, and deal the clusters into blocks of arrays."""
        used = columns_of(self.spec.mean, self.spec.scale)
        needs = self._needs()
        checks.check_trials(self.spec, needs)
        collapses = needs.collapses and self.purpose.collapses and not self.selected.has_dropout
        self.distinct = self.rows.transform(collapse, used, collapses)
        self.spec = preset.within_size(self.spec, self.distinct, self.warnings)
        needs = self._needs()
        divided = self.distinct.split(divide_into_blocks, needs)
        self.blocks = divided.transform(_block, used, self.codings, self.selected.survey)
        if needs.interpolates and self.purpose.collapses:
            self.blocks = self.blocks.transform(_with_tree)
        self.counts = self.blocks.total(count)
        checks.check_sizes(self.blocks, self.distinct, self.spec, needs)
        checks.check_counts(self.counts, self.spec, len(self.codings["mean"].names))

    def _needs(self) -> Needs:
        spec, q = self.spec, TYPICAL_Q if self.pair_formula else self.structure.size
        if self.purpose.needs:
            return self.purpose.needs
        needs = spec.method.needs(spec.choices, len(self.codings["mean"].names), q)
        if spec.config.inference.association_interval == "score":
            needs = replace(needs, pairs=True, interpolates=False)
        return needs.for_indicators(max(len(self.outcome.levels) - 1, 1))

    def text_of_pairs(self) -> set[str]:
        """Name the columns that a pair formula reads as text."""
        supplied = self.context.supplied
        text = set(self.selected.text_levels) - {"size", *supplied}
        return text | {name for name, values in supplied.items() if isinstance(values, Category)}

    def code_pairs(self) -> None:
        """Make the structure of a pair formula, and count the pairs behind each parameter."""
        if self.pair_formula:
            self.structure = PairFormula(self.codings["association"], self.context, self.selected.words)
        if self.counts.work * (self.structure.size + 2) <= KEPT_VALUES:
            self.blocks = self.blocks.transform(partial(replace, keeps_pairs=True))
        self.pair_counts = self.blocks.total(count_pairs, self.structure)
        if isinstance(self.structure, Product):
            check_determined(self.blocks, self.structure, self.pair_counts.pairs, self.spec)
        checks.check_pairs(self.pair_counts, self.structure, self.spec)
        self.spec = preset.within_score_interval_work(self.spec, self.blocks, self.structure.size, self.warnings)

    def make_orthonormal(self) -> None:
        """Change to orthonormal columns, so that the solver never meets a covariate's units."""
        for block in (name for name in self.codings if name != "association"):
            self.bases[block] = basis_of(self.blocks.map(_triangle, block), self.codings[block], "row")
        self.blocks = self.blocks.transform(_rebased, self.bases.copy())
        if isinstance(formula := self.structure, PairFormula):
            triangles = scan_pairs(self.blocks, self.context)(partial(_pair_triangle, formula))
            self.structure = Rebased(formula, basis_of(triangles, formula.coding, "pair"))
        self.bases["association"] = self.structure.to_user()

    def finish(self) -> Design:
        """Name the parameters, and let the method refuse what it cannot fit."""
        spec, words = self.spec, self.selected.words
        user_mean, mean, parameters = self._mean_models()
        for block in ("association", "scale", "dropout"):
            if block in self.codings:
                parameters += coded_parameters(block, self.codings[block], words)
            elif block == "association":
                parameters += structure_parameters(self.structure)
        choices = spec.choices
        model = Model(
            method=spec.method,
            mean=mean,
            structure=self.structure,
            link=choices.link,
            options=choices.options,
            defaulted=frozenset(choices.options.keys() - spec.document.content.keys()),
            scale_size=len(self.codings["scale"].names) if "scale" in self.codings else 0,
            bias_correction=choices.bias_correction,
            weighted=self.selected.has_dropout or self.selected.survey is not None,
            penalized=choices.penalized,
        )
        design = Design(
            spec=spec,
            selected=self.selected,
            model=model,
            blocks=self.blocks,
            distinct=self.distinct,
            counts=self.counts,
            pair_counts=self.pair_counts,
            outcome=self.outcome,
            codings=self.codings,
            context=self.context,
            user_mean=user_mean,
            parameters=parameters,
            bases=self.bases,
            warnings=self.warnings,
            notes=self.notes + spec.preset.notes(),
        )
        if self.purpose.needs is None:
            spec.method.check_data(model, self.blocks, self.counts, spec.place, design.cluster_name)
        return design

    def _mean_models(self) -> tuple[MeanModel, MeanModel, list[Parameter]]:
        """The mean model in the user's parameters and in the solver's, and the user's parameters."""
        spec, coding = self.spec, self.codings["mean"]
        parameters = coded_parameters("mean", coding, self.selected.words)
        dispersion = spec.config.mean.dispersion
        family: Family = NegativeBinomial(dispersion, estimated=False) if dispersion else spec.choices.family()
        mean = MeanModel(family, spec.choices.mean_link, len(parameters))
        if not family.categorical:
            return mean, mean, parameters
        user_mean, parameters = categorical_mean(spec, mean, parameters, self.outcome)
        solver_mean, self.bases["mean"] = orthonormal_mean(user_mean, self.bases["mean"])
        return user_mean, solver_mean, parameters


def _block(own: BlockClusters, names: list[str], codings: dict[str, Coding], survey: Survey | None) -> Block:
    block = make_block(own, names, codings, survey)
    return with_dropout_block(block, own.distinct.rows, codings["dropout"]) if "dropout" in codings else block


def _with_tree(block: Block) -> Block:
    compared = frozenset(name for name in block.variables if name.startswith(("group", "same:")))
    return with_tree(block, equality_only=compared, unread=frozenset({"clock"}))


def _triangle(block: Block, which: str) -> tuple[Array, float]:
    own = block.staying if which == "dropout" else block
    assert own is not None
    columns = own.scale_x if which == "scale" else own.x
    assert columns is not None
    return triangle(columns, own.row_frequencies())


def _pair_triangle(formula: PairFormula, scope: PairScope) -> tuple[Array, float]:
    return triangle(formula.kept_design(scope.pairs), scope.weights())


def _rebased(block: Block, bases: dict[str, Array]) -> Block:
    scale_x = None if block.scale_x is None else bases["scale"].T @ block.scale_x
    staying = block.staying and replace(block.staying, x=bases["dropout"].T @ block.staying.x)
    return replace(block, x=bases["mean"].T @ block.x, scale_x=scale_x, staying=staying)
