"""Two ways to the same answer. Each identity takes a feature's study, and returns the differences that it finds."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from tests.pairings.features import FEW, people, stacked_imputations
from tests.pairings.tables import differences, each, fit, tables_of

IDENTITIES = {}

# Columns that an identity may let change, as patterns of "table.column".
WORDS = ["*label", "*.note"]
DEGREES_OF_FREEDOM = ["*.df", "*.df_denominator", "*.f_value", "*.fmi"]
LIMITS = ["*_low", "*_high", "*.p_value", "*.p_adjusted"]
# Cook's distance rests on the covariance, and chooses the cluster of `exact`.
STATISTICS = [*DEGREES_OF_FREEDOM, *LIMITS, "*.statistic", "*.linear_std_error", "*.cook_*", "exact.*"]
UNCERTAINTY = [*STATISTICS, "*.std_error", "covariance.covariance"]
LEFT_OUT = ["summary.n_dropped", "summary.n_excluded"]  # they count lines of the file


@dataclass(frozen=True)
class Identity:
    compare: Callable  # of a study, and of the `orth` fixture if it runs a command
    applies: Callable  # whether it means anything for a study
    count: int  # of people


def identity(applies=lambda study: True, count=FEW):
    """Add a column to the matrix."""

    def add(compare):
        IDENTITIES[compare.__name__] = Identity(compare, applies, count)
        return compare

    return add


def reads_the_file(study):
    """To save time, the ways of writing a file or a term are not crossed with each method and covariance."""
    return not study.of_the_estimator


def has_each_time_once(study):
    return study.keys.get("time", "visit") == "visit"


def is_survey(study):
    return study.has("sampling_weights", "strata")


def if_covariance(study, kind):
    """All that rests on the covariance, if the study has this one."""
    return UNCERTAINTY if study.keys.get("inference.covariance") == kind else []


def without_the_score_interval(study):
    """small_sample takes what a model allows, so where one side cannot have a part, neither is given it."""
    return study.where({"inference.association_interval": "wald"}) if study.has("inference.small_sample") else study


# Counts of things, against the things themselves


def may_count_trials(study):
    """A share's trials are its precision, and a count has no second try."""
    is_count = study.family == "poisson" and study.has("mean.offset")
    return not (study.has("mean.trials") or study.family == "quasibinomial" or is_count)


@identity(may_count_trials)
def trials_as_rows(study):
    data = study.data
    counted = study.where({"mean.trials": "tries"}, data=data.assign(y=data.y + (data.tries - 1) * data.again))
    by_trial = pd.concat([data, data.assign(y=data.again + 0 * data.y)[data.tries == 2]])
    one = tables_of(counted)
    other = tables_of(study.where(data=by_trial, wide=False))
    # The trials of a row share a prediction, and those with one outcome share their influence.
    other["predict"] = other["predict"].drop_duplicates("row")
    rows = other["observations"].assign(outcome=(other["observations"].residual > 0).astype(int))
    rows["count"] = rows.groupby(["row", "outcome"]).row.transform("size")
    other["observations"] = rows.drop_duplicates(["row", "outcome"])
    return differences(one, other, ["summary.outcome", "summary.event", *LEFT_OUT])


@identity(lambda study: study.family == "quasibinomial" and study.has("mean.trials"))
def trials_as_precision(study):
    shares = study.data.assign(y=study.data.y / study.data.tries)
    other = tables_of(study.where({"mean.trials": None, "precision_weights": "tries"}, data=shares))
    return differences(tables_of(study), other)


@identity(lambda study: not study.has("precision_weights"))
def equal_precision_as_none(study):
    one = tables_of(study.where({"precision_weights": "one"}, data=study.data.assign(one=1)))
    return differences(one, tables_of(study), ["summary.precision_mean"])


def repeated(study):
    """The tables of a file that holds each person as often as `copies` says, with a line for the last copy only."""
    data = study.data
    copies = [
        data[data.copies > copy].assign(person=lambda own, copy=copy: own.person + 1000 * copy) for copy in range(4)
    ]
    tables = tables_of(study.where({"frequency_weights": None}, data=pd.concat(copies)))

    def once(table):
        table = table.assign(cluster=table.cluster % 1000)
        names = [name for name in ("row", "cluster", "level", "outcome") if name in table]
        return table.drop_duplicates(names, keep="last")

    return each(tables, once, having="cluster")


@identity()
def frequency_weights_as_clusters(study):
    one = tables_of(study.where({"frequency_weights": "copies"}))
    summary = one["summary"]
    one["summary"] = summary.assign(n_rows=summary.n_rows_weighted, n_clusters=summary.n_clusters_weighted)
    return differences(one, repeated(study), ["summary.n_*_weighted", *LEFT_OUT, *if_covariance(study, "bootstrap")])


@identity(lambda study: not is_survey(study) and not study.has("inference.small_sample"))
def sampling_weights_as_clusters(study):
    """A weight of 3 stands for three people in every estimate, though not in its precision."""
    moments = []
    if study.method == "gee":  # its moments divide by N − p, and a survey's N is that of the sample
        study = study.where({"association.structure": "independence", "association.formula": None})
        moments = ["association_fit.observed", "association_fit.average_product"]
    if study.has("imputation") and study.has("subset"):  # an average over them all counts each by its rows, unweighted
        moments += ["contrasts.*", "means.*", "means_over_time.observed", "residual_correlations.*"]
    one = tables_of(study.where({"sampling_weights": "copies"}))
    counts = ["summary.*", "*.pairs", "*.rows", "*.products", "residual_correlations.clusters", "attendance.*"]
    influence = ["clusters.*", "observations.*"]  # there the whole weight is deleted, and not one copy
    return differences(one, repeated(study), [*UNCERTAINTY, "*.std_error_model", *counts, *influence, *moments])


@identity(lambda study: not study.has("sampling_weights", "inference.small_sample"))
def equal_weights_as_none(study):
    one = tables_of(study.where({"sampling_weights": "seven"}, data=study.data.assign(seven=7)))
    other = tables_of(study)
    unweighted_only = ["*.std_error_model", "summary.qic*", "summary.cic", "summary.weight_*"]
    if study.has("strata"):
        return differences(one, other, unweighted_only)
    if study.has("imputation"):  # the factor below is on the variance within imputations only
        return differences(one, other, [*unweighted_only, *UNCERTAINTY])
    # A survey's plain sandwich has the factor K/(K − 1).
    factor = 1 if study.has("inference.covariance") else 1 / (1 - 1 / study.data.person.nunique())
    other = each(other, lambda table: table.assign(covariance=table.covariance * factor), having="other")
    other = each(other, lambda table: table.assign(std_error=table.std_error * np.sqrt(factor)), having="std_error")
    return differences(one, other, [*unweighted_only, *STATISTICS])


@identity(lambda study: not study.has("imputation"))
def identical_imputations_as_one(study):
    study = without_the_score_interval(study)
    one = tables_of(study.where({"imputation": ".imp"}, data=stacked_imputations(study.data, study.data)))
    # Barnard and Rubin's rule lowers finite degrees of freedom even where nothing is missing.
    limits = LIMITS if study.has("inference.df", "inference.small_sample") else []
    return differences(one, tables_of(study), ["summary.n_imputations", *DEGREES_OF_FREEDOM, *limits])


# What the config does, against a file that was prepared beforehand


@identity(reads_the_file)
def subset_as_prepared(study):
    data = study.data.assign(wanted=1)
    fifth_visit = data[data.visit == 1].assign(visit=5, dose=9.0, wanted=0).rename(lambda row: row + 4)
    whole = pd.concat([fifth_visit, data])
    if not is_survey(study):  # there a subset is a domain, and clusters outside it rightly count
        pilot = whole[whole.person <= 3].rename(lambda row: row + 5000)
        whole = pd.concat([pilot.assign(person=pilot.person + 500, arm="pilot", wanted=0), whole])
    if isinstance(data.arm.dtype, pd.CategoricalDtype):
        whole["arm"] = pd.Categorical(whole.arm, ["pilot", *data.arm.cat.categories])
    condition = " & ".join(filter(None, [study.keys.get("subset"), "wanted == 1"]))
    one = tables_of(study.where({"subset": condition}, data=whole))
    return differences(one, tables_of(study), ["summary.n_excluded"])


@identity(lambda study: reads_the_file(study) and not study.wide and has_each_time_once(study))
def wide_as_long(study):
    return differences(tables_of(study.where(wide=True)), tables_of(study), LEFT_OUT)


@identity(reads_the_file)
def derive_as_prepared(study):
    """The outcome and each covariate are derived, and two of them need the cluster's other rows."""
    data = study.data
    person = [data[name].to_numpy() for name in ("person", ".imp") if name in data]
    given = data.rename(columns={"y": "answer", "arm": "group"}).drop(columns=["old", "dose"])
    given = given.assign(old_at_first=data.old.where(data.visit == 1), excess=data.dose - data.person)
    given["weeks_in"] = data.person + data.weeks - data.weeks.groupby(person).transform("mean")
    derive = {
        "y": "answer",
        "arm": "group",
        "old": "baseline(old_at_first)" if study.keys.get("time") == "visit" else "cluster_max(old_at_first)",
        "dose": "excess + cluster_sum(weeks_in) / cluster_sum(1)",
    }
    one = tables_of(study.where({f"derive.{name}": text for name, text in derive.items()}, data=given))
    return differences(one, tables_of(study))


@identity(reads_the_file)
def query_as_a_joined_file(study, orth):
    """What is known of each person is in a second file, in another order, beside people who were never seen."""
    data = study.data
    about = data[["person", "arm", "old"]].drop_duplicates()
    about = pd.concat([about, about.assign(person=about.person + 500)]).sample(
        frac=1, random_state=1, ignore_index=True
    )
    about.rename(columns={"old": "elderly"}).to_parquet(file := f"{hash(study)}.parquet")  # fits are cached
    query = "select * rename (elderly as old) from data left join people using (person)"
    keys = {"data.files": {"people": file}, "data.query": query}
    one = tables_of(study.where(keys, data=data.drop(columns=["arm", "old"])))
    return differences(one, tables_of(study))


def computed(study, term, name, **source):
    """Compare the column `old` with a term that computes it, and that the tables call `name`."""
    formula = study.keys["mean.formula"].replace("old", term)
    entries = json.loads(json.dumps(study.keys["contrasts"]).replace('"old"', json.dumps(term)))
    keys = {"mean.formula": formula, "contrasts": entries}
    one = tables_of(study.where(keys, data=study.data.assign(**source).drop(columns="old")))
    as_old = {r"(?<=[ =])no$": "0", r"(?<=[ =])yes$": "1", rf"(?<![(\w]){next(iter(source))}\b": "old"}
    one |= {table: one[table].replace(as_old, regex=True) for table in ("contrasts", "means")}
    return differences(one, tables_of(study), WORDS, words={f"{name}[T.yes]": "old", name: "old"})


@identity(reads_the_file)
def is_na_as_a_column(study):
    data = study.data
    return computed(study, "is.na(bmi)", "is.na(bmi)", bmi=(20.0 + data.person).mask(data.old == 1))


@identity(reads_the_file)
def merged_levels_as_a_column(study):
    data = study.data
    term = 'factor(job, levels=c("clerk", "nurse", "retired"), labels=c("no", "no", "yes"))'
    job = np.select([data.old == 1, data.person % 3 == 0], ["retired", "nurse"], "clerk")
    return computed(study, term, "C(job)", job=job)


@identity(reads_the_file)
def cut_as_a_column(study):
    data = study.data
    term = 'cut(age, c(0, 65, 120), labels=c("no", "yes"))'
    return computed(study, term, "cut(age)", age=30 + data.person + 40 * data.old)


# The same model, written another way


@identity(reads_the_file)
def another_order_and_names(study):
    data = study.data.sample(frac=1, random_state=1)
    data = data.assign(person=900 - data.person)
    data = data.rename(columns={"arm": "zone", "dose": "Amount"})
    one = tables_of(study.reworded("arm", "zone").reworded("dose", "Amount").where(data=data))
    one = each(one, lambda table: table.assign(cluster=900 - table.cluster), having="cluster")
    return differences(one, tables_of(study), words={"zone": "arm", "Amount": "dose"})


def times(table, factor):
    """Multiply each line's quantity by a factor. A negative one also exchanges the limits."""
    sign, size = np.sign(factor), np.abs(factor)
    found = {}
    for name, multiplier in {"estimate": factor, "statistic": sign, "std_error": size, "std_error_model": size}.items():
        if name in table and not (name == "statistic" and "test" in table):  # a χ² has no sign
            found[name] = table[name] * multiplier
    found["conf_low"] = np.where(sign > 0, table.conf_low, table.conf_high) * factor
    found["conf_high"] = np.where(sign > 0, table.conf_high, table.conf_low) * factor
    if "ratio" in table:
        found["ratio"] = table.ratio**factor
        found["ratio_low"] = np.where(sign > 0, table.ratio_low, table.ratio_high) ** factor
        found["ratio_high"] = np.where(sign > 0, table.ratio_high, table.ratio_low) ** factor
    return table.assign(**found)


def with_parameters_times(tables, factor_of):
    """Multiply each parameter of the mean by factor_of(term), wherever a table has it."""

    def factors(blocks, terms):
        pairs = zip(blocks, terms, strict=True)
        return np.array([factor_of(term) if block in ("mean", "cutpoint") else 1.0 for block, term in pairs])

    def labelled(labels):
        return factors(*zip(*(label.split(":", 1) for label in labels), strict=True))

    def changed(table):
        if "other" in table:
            return table.assign(covariance=table.covariance * labelled(table.term) * labelled(table.other))
        if "term" in table and "block" in table:
            return times(table, factors(table.block, table.term))
        if "hypothesis" in table:
            return times(table, factors(table.block, table.hypothesis))
        changes = [name for name in table if name.startswith(("dfbeta:", "stage_one.mean."))]
        return table.assign(**{name: table[name] * factor_of(name) for name in changes}) if changes else table

    return {name: changed(table) for name, table in tables.items()}


def at_any_reference(tables):
    """Leave out the parameters that hold only among the young: the intercept, the cut-points and arm's own."""
    among_the_young = re.compile(r"(mean:|cutpoint:|dfbeta:|stage_one\.mean\.)(Intercept|arm|\d\|\d)[^:]*")

    def kept(names):
        return np.array([not among_the_young.fullmatch(name) for name in names])

    def changed(table):
        if "other" in table:
            return table[kept(table.term) & kept(table.other)]
        if "vif" in table:  # only the slope in dose has the same neighbours under either reference
            return table[table.term.str.contains("dose")]
        if "term" in table:
            return table[kept(table.block + ":" + table.term)]
        if "hypothesis" in table:
            return table[kept(table.block + ":" + table.hypothesis) | (table.test == "type3")]
        return table if (columns := kept(table.columns)).all() else table.loc[:, columns]

    return {name: changed(table) for name, table in tables.items()}


def _as_old(text):
    """A last 0 or 1 is a level of `young`."""
    return re.sub("[01]$", lambda level: str(1 - int(level[0])), text)


@identity(lambda study: reads_the_file(study) or study.has("inference.covariance"))
def another_unit_and_reference(study):
    """Doses in tenths, and the old as the reference."""
    data = study.data.assign(dose=10 * study.data.dose, young=1 - study.data.old)
    one = tables_of(study.reworded("old", "young").where(data=data))
    one = with_parameters_times(one, lambda term: 10.0 if "dose" in term else -1.0 if "young" in term else 1.0)
    compared = one["contrasts"]["compare"]
    factors = np.select([compared.str.contains("dose"), compared.str.contains("young")], [10.0, -1.0], 1.0)
    one["contrasts"] = times(one["contrasts"], factors).assign(by=lambda lines: lines.by.map(_as_old))
    one["means"] = one["means"].assign(
        by=lambda lines: lines.by.map(_as_old), level=lambda lines: lines.level.map(_as_old)
    )
    # Fay and Graubard's correction is defined on the parameters as they are written.
    may_change = [*WORDS, *if_covariance(study, "fay-graubard")]
    return differences(at_any_reference(one), at_any_reference(tables_of(study)), may_change, words={"young": "old"})


def complement(table, *columns, top=1):
    """Turn the chance of one outcome into that of the other."""
    limits = {"conf_low": top - table.conf_high, "conf_high": top - table.conf_low} if "conf_low" in table else {}
    return table.assign(**{name: top - table[name] for name in columns}, **limits)


def treats_both_ends_alike(study):
    """The frailty model does not, and nor do Lipsitz's products of ones."""
    return study.family in ("binomial", "ordinal") and study.method not in ("lipsitz", "frailty", "frailty-ml")


@identity(treats_both_ends_alike)
def reversed_levels_as_flipped_signs(study):
    if study.family == "ordinal":
        turned = study.where({"mean.levels": [2, 1, 0]})
    elif study.has("mean.trials"):
        turned = study.reworded("y ~", "cbind(tries - y, y) ~").where({"mean.trials": None})
    else:
        turned = study.where({"mean.event": 0})
    one, other = with_parameters_times(tables_of(turned), lambda term: -1.0), tables_of(study)
    for tables in (one, other):  # a risk ratio has no mirror image
        tables["contrasts"] = tables["contrasts"].query("scale != 'ratio'")
    is_of_a_level = one["contrasts"].outcome_level.isin(["0", "1", "2"])
    one["contrasts"] = times(one["contrasts"], np.where(is_of_a_level, 1.0, -1.0))
    one["observations"] = one["observations"].assign(residual=lambda rows: -rows.residual)
    may_change = [*WORDS, "summary.event", "summary.outcome", "summary.levels"]
    if study.family == "ordinal":  # each level keeps its probability, and the scores 0, 1, 2 become 3, 2, 1
        for name, column in {"means": "outcome_level", "margins": "quantity"}.items():
            lines = one[name]
            one[name] = lines.mask(lines[column] == "mean score", complement(lines, "estimate", top=3), axis=0)
        margins, rows = one["margins"], one["predict"]
        one["margins"] = times(margins, np.where(margins.quantity == "difference in mean score", -1.0, 1.0))
        scores = {"mean_score": 3 - rows.mean_score, "score_low": 3 - rows.score_high, "score_high": 3 - rows.score_low}
        one["predict"] = rows.assign(**scores)
        return differences(one, other, may_change, words={"2|1": "1|2", "1|0": "0|1"})

    one["predict"] = complement(one["predict"], "mean").assign(linear_predictor=lambda rows: -rows.linear_predictor)
    one["observations"] = complement(one["observations"], "fitted", *{"outcome"} & set(one["observations"]))
    one["means_over_time"] = complement(one["means_over_time"], "observed", "fitted")
    one["means"] = complement(one["means"], "estimate")
    margins = dict(list(one["margins"].groupby("quantity")))
    one["margins"] = pd.concat([complement(margins["mean"], "estimate"), times(margins["difference"], -1.0)])
    # W, the product of two events, has no mirror image either. Q stays, and y changes sign.
    other["margins"] = other["margins"].query("quantity != 'ratio'")
    for tables, sign in ((one, -1), (other, 1)):
        lines = tables["residual_correlations"]
        signs = np.where(lines.residuals.str.contains("y"), sign, 1)
        lines = lines.assign(correlation=lines.correlation * signs, average_product=lines.average_product * signs)
        tables["residual_correlations"] = lines[~lines.residuals.str.contains("W")]
    return differences(one, other, may_change)


def has_an_ordinal_twin(study):
    """For an ordinal outcome gee has local odds ratios, and the frailty acts on the lower level: other models."""
    return study.family == "binomial" and not study.has("mean.trials") and study.method not in ("gee", "frailty")


@identity(has_an_ordinal_twin)
def two_levels_as_binary(study):
    if study.has("inference.small_sample"):  # an ordinal outcome has neither of these parts
        study = study.where({"inference.association_interval": "wald", "bias_correction": "none"})
    one = tables_of(study.where({"mean.family": "ordinal", "mean.levels": [0, 1]}))
    # The cut-point is minus the intercept, and the upper level is the event.
    one = with_parameters_times(one, lambda term: -1.0 if "0|1" in term else 1.0)
    for name in ("predict", "margins", "means_over_time"):
        one[name] = one[name][one[name].level == "1"].drop(columns="level")
    rows = one["predict"]  # the mean score of 0 and 1 is the risk too
    one["predict"] = rows.assign(mean=rows.mean_score, conf_low=rows.score_low, conf_high=rows.score_high)
    for name in ("contrasts", "means"):
        lines = one[name]
        one[name] = lines[~lines.outcome_level.isin(["0", "mean score"])].assign(outcome_level="")
    rows = one["observations"]  # its `fitted` is the chance of the level that was seen
    one["observations"] = rows.assign(fitted=np.where(rows.residual > 0, rows.fitted, 1 - rows.fitted))

    def without_the_baseline_odds(table):
        baseline = (table.block == "mean") & (table.term == "Intercept")
        return table.assign(**{name: table[name].mask(baseline) for name in ("ratio", "ratio_low", "ratio_high")})

    other = each(tables_of(study), without_the_baseline_odds, having="std_error_model")
    one_side_only = ["intracluster_correlation.*", "residual_correlations.*", "summary.event", "summary.levels"]
    one_side_only.append("predict.*score*")
    return differences(one, other, [*WORDS, *one_side_only], words={"cutpoint": "mean", "0|1": "Intercept"})


def describes_each_row_once(study):
    uneven = study.has("subset", "imputation", "sampling_weights", "frequency_weights", "mean.trials")
    return study.data.dose.notna().all() and not uneven and not study.has("dropout.weighting")


def starts_on_the_grid(study):
    return study.keys["contrasts"][0].get("over") != "rows"


@identity(lambda study: study.family != "nominal" and describes_each_row_once(study) and starts_on_the_grid(study))
def contrast_as_coefficients(study):
    """Arms are compared halfway between young and old, at the mean dose of all the planned visits."""
    tables = tables_of(study)
    of_arm = tables["coefficients"].query("block == 'mean' and term.str.startswith('arm')").estimate
    by_hand = pd.DataFrame({"estimate": [of_arm @ [1, 1 / 2, study.data.dose.mean()]]})
    return differences({"contrasts": tables["contrasts"][["estimate"]].head(1)}, {"contrasts": by_hand})


# Other commands


def save(study):
    """Write a study's config and data into the current folder. Parquet keeps a declared order of levels."""
    config, table = study.as_given()
    Path("model.yaml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    table.to_parquet("model.parquet", index=False)


@identity(lambda study: reads_the_file(study) and not study.wide)
def batch_as_a_fit(study, orth):
    """The config is written for another outcome, which the batch replaces."""
    decoy = study.data.y.where(study.data.y.isna(), study.data.again)
    save(study.reworded("y ~", "decoy ~").reworded("(y)", "(decoy)").where(data=study.data.assign(decoy=decoy)))
    Path("batch.yaml").write_text("{configs: [model.yaml], files: [model.parquet], outcomes: ['y']}", encoding="utf-8")
    orth("batch", "batch.yaml", "-o", "out", "--threads", 1)
    fitted = tables_of(study)
    files = {"coefficients": "batch.csv", "contrasts": "contrasts.csv", "means": "means.csv"}
    one = {name: pd.read_csv(Path("out", file)) for name, file in files.items()}
    numbers = {name: fitted[name].select_dtypes(float) for name in files}
    return differences({name: one[name][list(numbers[name])] for name in files}, numbers)


def is_a_true_model(study):
    """Counts, shares and trials cannot be drawn. Most weights and methods, imputations and tests are for analysis."""
    of_the_analysis = study.has("frequency_weights", "imputation", "inference.small_sample", "tests") or is_survey(
        study
    )
    has_a_generator = reads_the_file(study) or study.method == "frailty"
    has_a_generator &= study.family != "quasibinomial"
    return has_a_generator and not (of_the_analysis or study.wide or study.has("mean.trials", "mean.offset"))


@identity(is_a_true_model)
def simulated_as_its_parameters(study, orth):
    """On a thousand people, each estimate is within four standard errors of what was drawn from."""
    lines = tables_of(study)["coefficients"]  # for the blocks and their sizes
    truth = {block: own.estimate.tolist() for block, own in lines.groupby("block", sort=False)}
    truth["mean"] = np.resize([-0.8, 1.0, 0.5, -0.3, -0.6, 0.3], len(truth["mean"])).tolist()
    truth["association"] = [0.7 * value for value in truth.get("association", [])]
    if "dropout" in truth:
        truth["dropout"] = [2.5, -1.5]
    scale = {"scale": 1.5} if study.family == "gaussian" else {}

    arm = {"arm": study.data.arm.dtype}  # a CSV does not keep the order of its levels
    save(study.where(data=people(1000).astype(arm).drop(columns="y")))
    simulation = {"seed": 1, "design": {"file": "model.parquet"}, "model": "model.yaml", "parameters": truth | scale}
    Path("simulate.yaml").write_text(yaml.safe_dump(simulation), encoding="utf-8")
    orth("simulate", "simulate.yaml", "-o", "out", "--threads", 1)

    found = fit(study.where(data=pd.read_csv("out/data.csv").astype(arm)))[0].coefficients
    z = (found.estimate - np.concatenate(list(truth.values()))) / found.std_error
    far = found.term[z.abs() > 4].tolist()  # local odds ratios have no standard error, and so pass
    return {"coefficients.estimate": f"{far} are over four standard errors from the truth"} if far else {}


# One step, against a refit


@identity(lambda study: not study.has("inference.covariance"), count=120)
def deletion_as_a_refit(study):
    """The changes that the eight most influential clusters make are within a quarter of the real ones."""
    found = fit(study)[0].diagnose(level="cluster", exact=8)
    one_step = found.clusters.set_index("cluster").loc[found.exact.cluster]
    far = {}
    for kind in ("dfbeta", "dfalpha"):
        real = found.exact.filter(like=f"{kind}:").to_numpy()
        error = np.linalg.norm(one_step.filter(like=f"{kind}:").to_numpy() - real)
        if not error <= np.linalg.norm(real) / 4:
            far[f"clusters.{kind}"] = f"off by {error / np.linalg.norm(real):.0%} of the real change"
    return far
