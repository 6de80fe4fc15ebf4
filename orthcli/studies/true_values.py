"""The true values of an analysis's parameters, whose formulas need not be those of the true model."""

import re

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.design.design import Design
from orthcli.design.layout.packing import offset_of
from orthcli.formula.node import column
from orthcli.model.levels import LevelsModel
from orthcli.model.mean_links import MEAN_LINKS
from orthcli.simulation.simulate import Sample, Simulator


def true_values(design: Design, sample: Sample, simulator: Simulator) -> Array:
    """Return the true value of each of a design's parameters, or NaN where it has none.

    The mean and the dropout model have them if some values give every row its true linear predictor. So it does not
    matter how a term is spelt, which level is the reference, or on which rows poly() or scale() was learnt.
    """
    parameters, true = simulator.config.parameters, sample.truth.design
    values = np.full(len(design.parameters), np.nan)
    if "dropout" in design.names and sample.staying is not None:
        values[design.span("dropout")] = _true_dropout(design, sample.staying, parameters.dropout)
    if _target(design) == _target(true):
        values[design.equation_span("mean")] = _true_mean(design, sample, parameters.cutpoint + parameters.mean)
    if np.isnan(values[design.equation_span("mean")]).any():
        return values  # under a wrong mean, the association and the scale estimate something else too
    if "association" not in simulator.generator.unused and _measures_pairs_alike(design, true):
        given = dict(zip(map(_plain_name, true.names["association"]), parameters.association, strict=True))
        names = list(map(_plain_name, design.names["association"]))
        if all(name in names for name, value in given.items() if value):
            values[design.span("association")] = [given.get(name, 0.0) for name in names]
    has_true_variance = design.model.mean.family == true.model.mean.family and "scale" not in simulator.generator.unused
    has_true_variance &= design.spec.config.precision_weights == true.spec.config.precision_weights
    if design.names.get("scale") == ["Intercept"] and has_true_variance:
        values[design.span("scale")] = MEAN_LINKS[design.link_names["scale"]].forward(np.array(parameters.scale or 1.0))
    return values


def _target(design: Design) -> tuple[object, ...]:
    """What the mean's parameters are about."""
    outcome, mean = design.outcome, design.model.mean
    return outcome.name, outcome.event or "1", outcome.out_of, outcome.levels, mean.family.ordered, mean.link_name


def _true_mean(design: Design, sample: Sample, given: list[float]) -> Array:
    rows, coding, mean = design.selected.rows.gathered()[0].only_seen(), design.codings["mean"], design.user_mean
    x, offset = coding.matrix(rows.scope()), offset_of(coding, rows.scope())
    eta = sample.truth.predictors(len(sample.outcome))[:, rows.ids]
    if offset is not None:
        eta = eta + offset if mean.family.ordered else eta - offset
    if isinstance(mean, LevelsModel):
        x = mean.predictor_gradient(x).reshape(mean.size, -1)
    return _coefficients(design.bases["mean"], design.bases["mean"].T @ x, eta.ravel(), given)


def _true_dropout(design: Design, log_odds: Array, given: list[float]) -> Array:
    blocks = [block.staying for block in design.blocks.gathered() if block.staying]
    at_risk = np.concatenate([block.row_frequencies() > 0 for block in blocks])
    z, ids = np.hstack([block.x for block in blocks]), np.concatenate([block.row_ids for block in blocks])
    return _coefficients(design.bases["dropout"], z[:, at_risk], log_odds[ids[at_risk]], given)


def _coefficients(basis: Array, x: Array, eta: Array, given: list[float]) -> Array:
    """The user's parameters that give η exactly on the solver's columns x, or NaN if none do."""
    solution = np.linalg.solve(x @ x.T, x @ eta)
    rounding = 1e-6 * np.ptp(eta) + 1e-10 * (1 + np.abs(eta).max())  # powers of a calendar year lose many digits
    if not np.abs(solution @ x - eta).max() <= rounding:
        return np.full(len(basis), np.nan)
    # What differs only by rounding from 0, or from a value in the config, is that value.
    found, exact = basis @ solution, np.array([0.0, *given])
    nearest = exact[np.abs(found[:, None] - exact).argmin(axis=1)]
    return np.where(np.abs(found - nearest) <= rounding * np.abs(basis).sum(axis=1), nearest, found)


def _measures_pairs_alike(design: Design, true: Design) -> bool:
    """Whether association parameters of one name mean the same in the analysis as in the true model."""
    rows, true_rows = (one.selected.rows.gathered()[0].only_seen() for one in (design, true))
    true_cluster = pd.Series(true_rows.cluster, true_rows.ids).reindex(rows.ids).to_numpy()
    if design.measure.link != true.measure.link or rows.first_change(true_cluster):
        return False
    own, other = (one.spec.config.association for one in (design, true))
    if (own.over_time or other.over_time) and (own.structure, own.within) != (other.structure, other.within):
        return False  # a product's factors depend on what a member is
    if (structure := design.spec.choices.structure) and structure.needs_order():
        same_steps = "step" not in design.model.structure.timing.reads or _has_true_steps(design, true)
        return design.spec.config.time == true.spec.config.time and same_steps
    factors = [node for one in (design, true) if one.spec.association for node in one.spec.association.factors]
    learns = any(inner.learns for node in factors for inner in node.walk())
    has_sizes = column("size") in design.spec.pair_leaves() and not design.selected.has_dropout
    if (learns or has_sizes) and design.counts.rows != true.counts.rows:
        return False
    cuts = {node for node in factors if node.op == "cut"}  # their names do not show their breaks
    return len({node.title for node in cuts}) == len(cuts)


def _has_true_steps(design: Design, true: Design) -> bool:
    """A subset that skips a visit makes one step of two."""
    places = np.searchsorted(true.selected.times, design.selected.times)
    return bool((np.diff(places) == 1).all())


def _plain_name(name: str) -> tuple[str, ...]:
    """The same for a:b and b:a, and for x[T.b], C(x)[T.b] and factor(x)[T.b]."""
    return tuple(sorted(re.sub(r"^(?:C|factor|as\.factor)\((.*)\)\[", r"\1[", part) for part in name.split(":")))
