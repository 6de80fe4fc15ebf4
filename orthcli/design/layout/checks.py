"""Refusing, before any estimation, a model that the data cannot support or that is past a limit."""

from dataclasses import replace

import numpy as np

from orthcli import limits
from orthcli.blocks.block import Block
from orthcli.design.layout.collapse import Distinct
from orthcli.design.penalty_advice import penalty_advice
from orthcli.design.specification import Specification
from orthcli.errors import KINDS_OF_WEIGHT, EstimationError, InputError, counted, listing, quoted
from orthcli.estimation.choices import Needs
from orthcli.estimation.counts import Counts, PairCounts
from orthcli.execution.parts import Parts
from orthcli.model.structures import Structure


def check_trials(spec: Specification, needs: Needs) -> None:
    """Refuse counts out of a total where the method would need a row for each trial."""
    if spec.has_trials and not needs.collapses:
        structure = spec.config.association.structure or "a pair formula"
        named = spec.choices.structure
        names = ["orth", "alr"] if spec.choices.family.binary else []
        names += ["gee"] if named is None or named.has_moments else []
        advice = f"Use method: {listing(names, last='or')}, or take" if names else "Take"
        raise InputError(
            f"{spec.place('method')} is {spec.method.name}, which with {structure} needs a row for each trial, so it "
            f"cannot take events out of trials. {advice} each row as one share, with family: quasibinomial."
        )


def check_sizes(blocks: Parts[Block], distinct: Parts[Distinct], spec: Specification, needs: Needs) -> None:
    """Refuse a cluster past the method's limit, and more pairs than a pass should visit."""
    if not needs.pairs:
        return
    plain = replace(spec.choices, bias_correction=None)
    for rows, number, interpolated in blocks.map(_largest_cluster):
        limit = limits.INTERPOLATED_CLUSTER_ROWS if interpolated else needs.most_rows
        if rows > limit:
            name = distinct.first(lambda part, number=number: part.rows.name_of_cluster(number))
            kind = "distinct rows" if needs.collapses else "rows"
            remedy = "use method: gee with an exchangeable or nested structure" if interpolated else needs.remedy
            if spec.choices.bias_correction and spec.method.needs(plain, 1, 1).interpolates:
                remedy = "remove bias_correction, which visits every pair"
            raise InputError(
                f"Cluster {name} has {rows:,} {kind}, and the limit for this model under method {spec.method.name} "
                f"is {limit:,}. Check that {spec.place('cluster')} names the right column, or {remedy}."
            )
    pairs = needs.each_pair * blocks.total(lambda block: block.layout.pairs if block.kinds is None else 0)
    if pairs > limits.PAIRS:
        raise InputError(
            f"The clusters have {pairs:,.0f} pairs to visit, and the limit is {limits.PAIRS:,}. Check that "
            f"{spec.place('cluster')} names the right column, or {needs.remedy}."
        )


def _largest_cluster(block: Block) -> tuple[int, int, bool]:
    """Its distinct rows, its number, and whether it is interpolated."""
    sizes = block.layout.sizes
    return int(sizes.max()), int(block.cluster_ids[sizes.argmax()]), block.kinds is not None


def check_counts(counts: Counts, spec: Specification, p: int) -> None:
    """Refuse a study with no pairs, or with no more rows than parameters."""
    config = spec.config
    if not counts.pairs and config.association.structure != "independence":
        raise InputError(
            f"No cluster has two rows, so there is no association to estimate. Check that {spec.place('cluster')} "
            "names the id that rows share, and that the file is in long format (or see data.wide); or use structure: "
            "independence."
        )
    if counts.rows <= p:
        weighted = f" by {spec.place(config.copies_key)}, which counts identical clusters" if config.copies else ""
        raise InputError(
            f"{spec.mean.place} has {counted(p, 'parameter')}, and the rows number {counts.rows:.3g}{weighted}. "
            "Use fewer terms, or more data." + KINDS_OF_WEIGHT * bool(config.copies)
        )


def check_pairs(counts: PairCounts, structure: Structure, spec: Specification) -> None:
    """Refuse an association parameter with no pairs behind it, or with the same pairs as the one before."""
    association, names = spec.config.association, structure.names
    key = "structure" if association.structure else "pairs" if association.pairs else "formula"
    place = spec.place(f"association.{key}")
    if empty := [name for name, pairs in zip(names, counts.pairs, strict=True) if pairs == 0]:
        remedy = "Set bands to the steps that occur" if "bands" in structure.optional_keys else "Remove it"
        raise InputError(
            f"{place} has no pairs behind {quoted(empty)}: no two rows of a cluster are of that kind. "
            f"{remedy}, or use a simpler association model. `orth check` counts the pairs."
        )
    if structure.kinds and len(same := np.flatnonzero(np.diff(counts.pairs) == 0)):
        raise InputError(
            f'{place} has aliased terms: "{names[same[0] + 1]}" holds for the same pairs as "{names[same[0]]}". '
            "Remove that level, or list the columns of within from the outermost to the innermost."
        )


def check_separation(counts: PairCounts, names: list[str], spec: Specification) -> None:
    """Refuse a term whose pairs all agree, or all differ: its estimate is at the end of its range."""
    family, link = spec.choices.family, spec.choices.link
    if not family.binary or link.has_region or spec.choices.penalized:
        return
    one_signed = (counts.lowered == 0) | (counts.lowered == counts.pairs)
    cases = [("concordant", counts.discordant == 0)]
    if not link.bounded_by_means:
        cases.append(("discordant", counts.discordant == counts.pairs))
    for kind, separated in cases:
        if len(found := np.flatnonzero(separated & one_signed)):
            raise EstimationError(
                f"Separation in the association: all {counted(counts.pairs[found[0]], 'pair')} behind "
                f'"{names[found[0]]}" are {kind}, so it has no finite estimate within its range. Merge it with '
                "another term, or use a simpler association model." + penalty_advice(spec, "association")
            )
