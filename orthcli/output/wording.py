"""A fit in words, for titles and notes: its outcome, terms, units and errors. A model's parts name themselves."""

from collections import Counter

import numpy as np

from orthcli.covariance.sandwich import Robust
from orthcli.design.design import Design
from orthcli.errors import counted, listing
from orthcli.estimation.method import DESIGN_EFFECT, Method
from orthcli.estimation.methods.gee.gee import Gee
from orthcli.formula.labels import factor_in_words
from orthcli.formula.node import CONDITIONS, Node, columns_in
from orthcli.formula.values import label
from orthcli.output.printed import percent
from orthcli.result import Result

MOST_LISTED = 8
MOST_IRREGULAR = 24  # times that are listed, where the first few do not show the rest
_YES_OR_NO = (*CONDITIONS, "same", "both", "either")


def confidence_interval(result: Result, block: str = "mean") -> str:
    """Head a column of a block's intervals."""
    intervals = result.estimates.intervals
    kind = f"{intervals.name} CI" if block == "association" and intervals else "CI"
    return f"{percent(result.config.inference.level)} {kind}"


def outcome(result: Result) -> str:
    """Say what is modelled, with the file's own labels."""
    return result.design.outcome.in_words(result.design.words)


def subject(result: Result) -> str:
    """Name what a ratio is of: the event, or else the outcome."""
    outcome, words = result.design.outcome, result.design.words
    if outcome.out_of or not (outcome.binary or outcome.event):
        return outcome.name_in_words(words)
    return outcome.event_in_words(words)


def terms(result: Result, block: str) -> list[str]:
    """List a block's terms in words, but for the intercept."""
    own = (one for one in result.design.parameters if one.block == block and one.term != "Intercept")
    return list(dict.fromkeys(one.term_label for one in own))


def association_model(result: Result) -> str:
    """Name the association's structure, or list the terms of its formula."""
    association = result.config.association
    if association.structure is None:
        return f"by {listing(own, most=12)}" if (own := terms(result, "association")) else "the same for every pair"
    if association.over_time:
        words = result.design.words
        units = "trials" if result.design.spec.has_trials else "rows"
        members = f"values of {words.variable(association.within[0])}" if association.within else units
        time = words.variable(str(result.config.time))
        return f"{association.between} between {members} × {association.over_time} over {time}"
    if association.within:
        return f"{association.structure} within {listing(map(result.design.words.variable, association.within))}"
    return association.structure + (f" with {counted(association.bands, 'band')}" if association.bands else "")


def estimator(result: Result) -> type[Method]:
    """Return the method to name. With no association and no model of the scale, most are plain GEE."""
    model = result.design.model
    is_plain = not (model.structure.size or model.scale_size or model.method.joint)
    return Gee if is_plain and model.method.generalized_least_squares else model.method


def direction(result: Result) -> list[str]:
    """Say which way an estimate points, where the outcome has several levels, or what a share's odds are."""
    design = result.design
    levels, name = design.outcome.level_labels, design.outcome.name_in_words(design.words)
    if design.outcome.share and design.ratio_names.get("mean") == "odds ratio":
        return ["The odds are those of the mean share: that share over 1 minus it."]
    if not levels:
        return []
    if not design.model.mean.family.ordered:
        return [f"Each odds ratio is for one level of {name} against the reference, {levels[0]}."]
    ratio = design.ratio_names.get("mean")
    subject = f"An {ratio} above 1" if ratio else "A positive estimate"
    return [f"{subject} means higher levels of {name}, which runs from {levels[0]} up to {levels[-1]}."]


def interval_note(result: Result) -> list[str]:
    """Say what an interval for the association is, unless it is Wald's."""
    rule = result.estimates.intervals
    return [f"A {rule.name} interval holds the values that {rule.test} does not reject."] if rule else []


def keeps_sandwich(result: Result, block: str) -> bool:
    """Say whether a block has robust standard errors, though the config asks for model-based ones."""
    own = result.coefficients[result.coefficients.block == block]
    is_model_based = not result.config.inference.estimator.from_clusters
    return bool(is_model_based and own.std_error.notna().any() and own.std_error_model.isna().all())


def groups_in_words(result: Result) -> str:
    """Count the groups of each column of `sandwich_by`, if there is any."""
    words, counts = result.design.words, result.design.group_counts
    return listing(f"{counted(count, 'group')} of {words.variable(name)}" for name, count in counts.items())


def is_for_survey_design(result: Result) -> bool:
    """Say whether the sandwich has the middle of a survey's design."""
    is_survey = result.config.strata or result.design.spec.sampling_column
    return bool(is_survey and result.config.inference.estimator.takes_strata)


def inference_note(result: Result, block: str) -> str:
    """Say how a block's standard errors and intervals were made."""
    config, own = result.config, result.coefficients[result.coefficients.block == block]
    inference = config.inference
    if own.std_error.isna().all():
        return "These have no standard errors."
    name = (Robust if keeps_sandwich(result, block) else inference.estimator).title
    if block == "dropout":
        name = "from the information matrix"
    elif options := inference.estimator.options_in_words(inference.estimator_keys):
        name += f" ({options})"
    elif result.design.selected.has_dropout:
        name += ", allowing for the estimated weights"
    elif is_for_survey_design(result):
        name += ", for the survey's design"
    elif groups := groups_in_words(result):
        name += f", by {groups}"
    if result.design.model.penalized and (inference.estimator.from_clusters or keeps_sandwich(result, block)):
        name += ", with the penalty's variance"
    if config.imputation:
        return f"Standard errors: {name}, pooled over {result.summary['n_imputations']} imputations by Rubin's rules."
    if block == "association" and (rule := result.estimates.intervals):
        return f"Standard errors: {name}. The {rule.name} intervals and the p-values come from {rule.test} instead."
    df = own.df.dropna().to_numpy()
    if inference.df == "satterthwaite" and block in ("cutpoint", "mean"):
        return f"Standard errors: {name}. t quantiles on Satterthwaite's df."
    return f"Standard errors: {name}. " + (
        "Normal quantiles." if np.isinf(df).all() else f"t quantiles on {df.min():g} df."
    )


def size_of(result: Result) -> str:
    """Count the rows and the clusters."""
    summary = result.summary
    unit = "trial" if result.design.spec.has_trials else "row"
    text = f"{counted(summary['n_rows'], unit)} in {counted(summary['n_clusters'], 'cluster')}"
    if result.config.copies:
        text += f" (weighted: {counted(summary['n_clusters_weighted'], 'cluster')})"
    dropped = summary["n_dropped"]
    text += f", {counted(dropped, result.design.spec.row_noun)} dropped" if dropped else ""
    return text + (", in the first imputation" if result.estimates.subset_sizes else "")


def statistics(result: Result) -> list[str]:
    """List the method's own options and the numbers that describe the whole fit."""
    summary = result.summary
    found = [result.solution.method.options_in_words(summary) if result.design.model.structure.size else ""]
    if result.config.pair_weights == DESIGN_EFFECT:
        found.append("design-effect weights")
    if correction := result.design.model.bias_correction:
        found.append(f"{correction} bias correction")
    if result.design.model.penalized:
        found.append("Firth's penalty")
    for key, name, form in (
        ("dispersion", "dispersion k", ".5g"),
        ("scale", "scale", ".5g"),
        ("log_likelihood", "log-likelihood", ".3f"),
        ("qic", "QIC at that scale" if result.design.model.mean.family.has_scale() else "QIC", ".2f"),
        ("qicu", "QICu", ".2f"),
        ("cic", "CIC", ".3f"),
        ("r_squared", "marginal R²", ".3f"),
    ):
        if key in summary:
            found.append(f"{name} = {summary[key]:{form}}")
    if "weight_min" in summary:
        found.append(f"weights from {summary['weight_min']:.3g} to {summary['weight_max']:.3g}")
    return list(filter(None, found))


def numeric_factors(design: Design, block: str) -> list[Node]:
    """List the factors of a block's formula whose estimates are per unit."""
    factors = design.codings[block].factors if block in design.codings else {}
    return [
        node
        for node, factor in factors.items()
        if factor.levels is None
        and not (factor.is_condition or node.inner.op in _YES_OR_NO or design.words.is_indicator(node))
    ]


def increase_notes(design: Design, what: str) -> list[str]:
    """Say what increase each of the mean's numbers is for. `what` is the kind of estimate, such as an odds ratio."""
    numbers, words = numeric_factors(design, "mean"), design.words
    factors = design.codings["mean"].factors
    uses = Counter(column for factor in factors for column in columns_in([factor]))
    alone: list[Node] = []
    together: list[str] = []
    for factor in numbers:
        columns = [node.value for node in factor.walk(stop=_YES_OR_NO) if node.op == "column"]
        # Such a column cannot rise while the other lines stay as they are.
        shared = [column for column in columns if uses[column] > 1 or factors[factor].width > 1]
        together += map(words.variable, shared)
        alone += [] if shared else [factor]
    if not together and all(factor.inner.op == "column" for factor in alone):
        return [f"For a number, the {what} is for an increase of 1."] if alone else []
    names = listing((factor_in_words(factor, words) for factor in alone), most=40, last="or")
    notes = [f"For a number, the {what} is for an increase of 1 in {names}."] if alone else []
    if together:
        names = listing(dict.fromkeys(together), most=40, last="or")
        notes.append(f"No one line gives the {what} for an increase of 1 in {names}: read its lines together.")
    return notes


def lag_unit(design: Design, column: str) -> str:
    """Name the unit, in the plural, in which two values of a column are apart."""
    if column in design.selected.text_levels:
        return "steps"
    return design.selected.units.get(column) or f"units of {design.words.variable(column)}"


def unit_notes(design: Design, block: str) -> list[str]:
    """Explain the units of a block's estimates, where its labels do not."""
    if block == "association" and design.spec.choices.structure:
        return [*_product_notes(design), *_structure_notes(design)]
    nodes = [node for factor in numeric_factors(design, block) for node in factor.walk(stop=_YES_OR_NO)]
    lagged = [node.args[0].value for node in nodes if node.op == "lag" and node.args[0].op == "column"]
    columns = dict.fromkeys(node.value for node in nodes if node.op == "column")
    notes = [_column_note(design, column, column in lagged) for column in columns]
    return [note for note in notes if note]


def _column_note(design: Design, column: str, is_lagged: bool) -> str:
    words, selected = design.words, design.selected
    name = words.variable(column)
    subject = f"The lag in {name}" if is_lagged else f"The column {name}"
    if column in selected.ordered:
        levels = [words.value(column, level) for level in selected.text_levels[column]]
        return f"{subject} is counted in steps along {listing(levels, most=MOST_LISTED)}."
    if labels := words.values.get(column):
        codes = listing((f"{code} is {text}" for code, text in labels.items()), most=MOST_LISTED)
        return f"{subject} is counted in its codes: {codes}."
    if is_lagged or column in selected.units:
        return f"{subject} is counted in {lag_unit(design, column)}."
    return ""


def _product_notes(design: Design) -> list[str]:
    config, words = design.spec.config, design.words
    if not config.association.over_time:
        return []
    time = words.variable(str(config.time))
    if not config.association.within:
        return [f"A pair that differs in {time} has the first correlation times its factor."]
    member = words.variable(config.association.within[0])
    return [f"A pair that differs in both {member} and {time} has the product of the two correlations."]


def _structure_notes(design: Design) -> list[str]:
    structure, time = design.model.structure.timing, str(design.spec.config.time)
    if "step" in structure.reads:
        return [f"A step is from one value of {design.words.variable(time)} to the next: {times_in_words(design)}."]
    if "time" not in structure.reads:
        return []
    unit = lag_unit(design, time)
    return [
        f"Time apart is counted in {unit}. The test and the interval are made at the typical gap between rows, which "
        f"is {structure.facts.typical_gap:.6g}."
    ]


def times_in_words(design: Design) -> str:
    """List the times in order, or the first few and the last of many. The dots must not hide an uneven step."""
    selected, time = design.selected, str(design.spec.config.time)
    levels = selected.text_levels.get(time)
    gaps = np.diff(selected.times)
    is_uneven = not np.allclose(gaps, gaps[:1], atol=0)
    most = MOST_IRREGULAR if levels or is_uneven else MOST_LISTED
    are_many = len(selected.times) > most
    texts = [
        design.words.value(time, label(levels[int(value)]) if levels else selected.value_as_text(time, value))
        for value in (selected.times[[0, 1, 2, -1]] if are_many else selected.times)
    ]
    if not are_many:
        return listing(texts, most=most)
    return ", ".join([*texts[:-1], "…", texts[-1]]) + (" (unevenly spaced)" if is_uneven else "")
