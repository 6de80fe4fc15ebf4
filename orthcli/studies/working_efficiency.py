"""The efficiency that β loses to a wrong working correlation, on the user's own design."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from orthcli.arrays import Array, transposed
from orthcli.blocks.matrices import by_cluster, inverses, symmetric
from orthcli.blocks.validity import Invalid
from orthcli.caveats import Caveat
from orthcli.config.base import validate
from orthcli.config.document import Document
from orthcli.config.studies import WorkingEfficiency
from orthcli.data.read import read_table
from orthcli.design.design import Design
from orthcli.design.specification import Specification, specify
from orthcli.errors import InputError
from orthcli.formula.formula import loosely
from orthcli.formula.node import columns_in
from orthcli.model.product import Product
from orthcli.simulation.truth import Truth, columns_where, design_warnings, lay_out_rows, model_document, specify_truth


def working_efficiency(document: Document, data: str, warnings: list[Caveat]) -> pd.DataFrame:
    """Return the efficiency of each of β's estimates under each of the config's working structures.

    It is the diagonal of (Σ DᵀV⁻¹D)⁻¹ under the true V, over that of the sandwich under the working one.
    Any doubts about the file are added to `warnings`.
    """
    config = validate(WorkingEfficiency, document)
    model = model_document(document, {})
    true = specify_truth(model)
    key = specify(model).config.weighting
    if not key and true.choices.family.categorical:
        key = "mean.family"
    if not key and true.choices.family.binary and specify(model).config.precision_weights:
        raise InputError(
            f"{true.place('precision_weights')} cannot be true of a binary outcome, whose variance is fixed by its "
            "mean. Remove it, or for shares use family: quasibinomial."
        )
    if key:
        raise InputError(
            f"orth efficiency is for unweighted fits of one number in each row, and cannot use {true.place(key)}. "
            "Remove it."
        )
    if true.config.mean.family == "negative-binomial" and not true.config.mean.dispersion:
        raise InputError(
            f"{true.place('mean.family')} is negative-binomial, and a true model has no outcomes from which to "
            "estimate the k of its variance μ + kμ². Give it as mean.dispersion: orth fit puts it in fit.json."
        )
    if config.parameters.dropout:
        raise InputError(
            f"{document.place('parameters.dropout')} would be ignored, since the efficiency is that of the file's "
            "rows. Remove it; for a study with dropout, use orth simulate."
        )
    working = [_working(entry, model, document, index) for index, entry in enumerate(config.working)]
    design, *others = _on_the_same_rows([true, *working], data, warnings)
    linear = (true.config.mean.family, true.config.mean.link) == ("gaussian", "identity")
    truth = Truth(design, config.parameters, document, "mean" if linear else "")
    try:
        best = _variance(truth, None, np.empty(0))
    except Invalid as invalid:
        raise truth.refusal(invalid) from None
    lines = []
    for name, design in zip(_names(working), others, strict=True):
        limit = _limit(truth, design)
        powers = [power or 1 for power in design.model.structure.powers]
        shown = ", ".join(f"{value:.5f}" for value in (design.bases["association"] @ limit) ** powers)
        try:
            ratios = best / _variance(truth, design, limit)
        except Invalid:
            raise InputError(
                f"{document.place('working')}: {name} is not positive definite at its limit, {shown}. Remove it."
            ) from None
        lines += [[name, shown, term, ratio] for term, ratio in zip(design.names["mean"], ratios, strict=True)]
    return pd.DataFrame(lines, columns=["working", "limit", "term", "efficiency"])


def _on_the_same_rows(specs: list[Specification], data: str, warnings: list[Caveat]) -> list[Design]:
    """Lay each model out on the rows that all can use, so that their blocks correspond. The first is the true one."""
    true, outcome = specs[0], loosely(specs[0].response.value)
    in_subset = [name for name in columns_in([true.subset] if true.subset else []) if loosely(name) == outcome]
    request = columns_where(specs, lambda name: loosely(name) != outcome or name in in_subset)
    table = read_table(data, request, true.read_options)
    used = table.values[in_subset].notna().all(axis=1).to_numpy()
    designs = [lay_out_rows(spec, table, used) for spec in specs]
    warnings += dict.fromkeys(warning for design in designs for warning in design_warnings(design))
    lines = [design.selected.rows.gathered()[0].lines for design in designs]
    common = np.bincount(np.concatenate(lines), minlength=len(table)) == len(specs)
    if all(len(own) == common.sum() for own in lines):
        return designs
    return [lay_out_rows(spec, table, common) for spec in specs]


def _names(working: list[Specification]) -> list[str]:
    """Each structure's name or formula, with its keys if another has that name too."""
    names = [str(spec.config.association.structure or spec.config.association.formula) for spec in working]
    keys = [spec.config.association.model_dump(exclude_none=True, exclude={"structure", "link"}) for spec in working]
    texts = [", ".join(f"{key}: {value}" for key, value in own.items()).replace("'", "") for own in keys]
    return [
        f"{name} ({text})" if text and names.count(name) > 1 else name for name, text in zip(names, texts, strict=True)
    ]


def _working(entry: dict[str, object] | str, model: Document, document: Document, index: int) -> Specification:
    """The model as `gee` would fit it with this structure, or `yan-fine` with a product."""
    shared = (
        "cluster",
        "time",
        "derive",
        "subset",
        "weights",
        "frequency_weights",
        "precision_weights",
        "mean",
        "data",
    )
    content = {key: value for key, value in model.content.items() if key in shared}
    association = {"structure": entry} if isinstance(entry, str) else entry
    is_product = str(association.get("structure")).strip().lower() == Product.name
    content |= {"method": "yan-fine" if is_product else "gee", "association": association}
    if isinstance(entry, dict) and "pairs" in entry:
        raise InputError(f"{document.place(('working', index))} is a pairs file. Give a structure or a formula.")
    origins = {key: origin for key, origin in model.origins.items() if not {"association", "method"} & {*key[:1]}}
    origins |= dict.fromkeys([("association",), ("method",)], document.place(("working", index)))
    return specify_truth(replace(model, content=content, origins=origins))


def _limit(truth: Truth, working: Design) -> Array:
    """The moment estimator's limit: the average true correlation of the pairs that each parameter governs."""
    structure = working.model.structure
    if isinstance(structure, Product):
        return _least_squares_limit(truth, working)
    gram = np.zeros((structure.size, structure.size))
    total = np.zeros(structure.size)
    for block, other in zip(truth.blocks, working.blocks.gathered(), strict=True):
        pairs, rho = truth.correlations(truth.means(block))
        # At α = 0, the slope of AR(1) picks out the pairs one step apart.
        z = structure.at(other.all_pairs(), np.zeros(structure.size))[1]
        gram += (z * pairs.weights()) @ z.T
        total += z @ (pairs.weights() * rho)
    if structure.size and not gram.any():
        raise InputError("No two rows of a cluster are one step apart, so ar1 has no limit. Remove it from working.")
    return np.linalg.solve(gram, total)


def _least_squares_limit(truth: Truth, working: Design) -> Array:
    """Yan and Fine's limit: the α whose correlations are nearest to the true ones, by least squares over the pairs."""
    from scipy.optimize import least_squares

    structure, blocks = working.model.structure, [block.all_pairs() for block in working.blocks.gathered()]
    rho = np.concatenate([truth.correlations(truth.means(block))[1] for block in truth.blocks])
    root_weights = np.sqrt(np.concatenate([pairs.weights() for pairs in blocks]))

    def residuals(alpha: Array) -> Array:
        return root_weights * (np.concatenate([structure.at(pairs, alpha)[0] for pairs in blocks]) - rho)

    def slopes(alpha: Array) -> Array:
        return (root_weights * np.hstack([structure.at(pairs, alpha)[1] for pairs in blocks])).T

    least = [0 if power else -np.inf for power in structure.powers]
    return least_squares(residuals, structure.start(), slopes, (least, np.inf), ftol=1e-15, xtol=1e-12, gtol=1e-15).x


def _variance(truth: Truth, working: Design | None, alpha: Array) -> Array:
    """The diagonal of the sandwich with the working V in the bread, and the true one in the middle."""
    p = truth.design.model.mean.size
    bread, middle = np.zeros((p, p)), np.zeros((p, p))
    for block, other in zip(truth.blocks, (working or truth.design).blocks.gathered(), strict=True):
        means = truth.design.model.mean.means(block, truth.beta)
        pairs = other.all_pairs()
        true = symmetric(*truth.correlations(means), 1.0)
        assumed = symmetric(pairs, working.model.structure.at(pairs, alpha)[0], 1.0) if working else true
        d = by_cluster(block, means.gradient() / means.sd)
        solved = d @ inverses(block, assumed)
        bread += block.total(np.moveaxis(solved @ transposed(d), 0, -1))
        middle += block.total(np.moveaxis(solved @ true @ transposed(solved), 0, -1))
    to_user = truth.design.bases["mean"] @ np.linalg.inv(bread)
    return np.diag(to_user @ middle @ to_user.T)
