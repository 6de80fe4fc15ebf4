"""The choices of `small_sample` that depend on the data: which interval suits them, and what would be too slow."""

import numpy as np

from orthcli import limits
from orthcli.arrays import Array
from orthcli.blocks.block import Block
from orthcli.caveats import Caveat
from orthcli.config.small_sample import INTERVAL, why_hard
from orthcli.design.layout.collapse import Distinct
from orthcli.design.rows.rows import Rows
from orthcli.design.specification import Specification
from orthcli.errors import InputError, counted
from orthcli.execution.parts import Parts


def for_the_data(spec: Specification, data_sets: list[Parts[Rows]], is_crossed: bool) -> Specification:
    """Choose again for a hard binary study, or where the two columns of `sandwich_by` prove not to be crossed."""
    why = _why_hard(data_sets) if spec.choices.family.binary else ""
    is_nested = len(spec.config.inference.sandwich_by or ()) == 2 and not is_crossed
    return spec.for_study(why, is_nested) if why or is_nested else spec


def _why_hard(data_sets: list[Parts[Rows]]) -> str:
    """Whether the outcome is rare or a cluster is large, in any imputations taken together."""
    largest = max(rows.largest(lambda part: part.observed_sizes.max()) for rows in data_sets)
    outcomes = np.sum([rows.total(_count_outcomes) for rows in data_sets], axis=0)
    return why_hard(largest, outcomes.min() / outcomes.sum())


def _count_outcomes(rows: Rows) -> Array:
    return np.bincount(rows.y == 1, rows.frequencies(), 2)


def within_size(spec: Specification, distinct: Parts[Distinct], warnings: list[Caveat]) -> Specification:
    """Leave out the parts of `small_sample` that a large cluster would make slow. Asked for by name, refuse them."""
    largest = distinct.largest(lambda part: int(part.sizes.max()))
    if largest <= limits.SMALL_SAMPLE_CLUSTER_ROWS:
        return spec
    why = f"a cluster has {largest:,} distinct rows, and the limit is {limits.SMALL_SAMPLE_CLUSTER_ROWS:,}"
    if "bias_correction" in spec.preset.values and spec.method.needs(spec.choices, 1, 1).pairs:
        warnings.append(
            Caveat(
                "bias-correction-left-out",
                "small_sample leaves out bias_correction: {correction}, since {example}. The association may be a "
                "little low.",
                correction=spec.config.bias_correction,
                example=why,
            )
        )
        spec = spec.without_preset("bias_correction")
    return _without_score_interval(spec, why, warnings)


def within_score_interval_work(
    spec: Specification, blocks: Parts[Block], q: int, warnings: list[Caveat]
) -> Specification:
    """Leave out, or refuse, a score interval whose work q³·Σ(n³ + 100·n²) over the clusters is past the limit."""
    if spec.config.inference.association_interval != "score":
        return spec
    work = q**3 * blocks.total(_matrix_work)
    if work <= limits.SCORE_INTERVAL_WORK:
        return spec
    why = (
        f"{counted(q, 'association parameter')} on these clusters would take "
        f"{work / limits.SCORE_INTERVAL_WORK:,.1f} times the limit on its work"
    )
    return _without_score_interval(spec, why, warnings)


def _matrix_work(block: Block) -> float:
    n = block.layout.sizes.astype(float)
    return float((n**3 + 100 * n**2).sum() * block.layout.stacked)


def _without_score_interval(spec: Specification, why: str, warnings: list[Caveat]) -> Specification:
    if spec.config.inference.association_interval != "score":
        return spec
    if INTERVAL not in spec.preset.values:
        raise InputError(
            f"{spec.place(INTERVAL)} is score, but {why}. Use wald, or group the covariates so that rows repeat."
        )
    warnings.append(
        Caveat(
            "score-interval-left-out",
            "small_sample leaves out association_interval: score, since {example}.",
            example=why,
        )
    )
    return spec.without_preset(INTERVAL)
