"""One small study, and the features that each change it in one line."""

import json
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

FEW = 30  # people: enough for every feature to have an estimate
VISITS = [1, 2, 3, 4]
BASE = {
    "cluster": "person",
    "time": "visit",
    "mean.formula": "y ~ arm * (old + dose)",
    "contrasts": [{"compare": "arm"}, {"compare": "arm", "scale": "difference", "over": "rows"}],
    "inference.score_tests": False,  # each costs a refit, so they are a feature of their own
}


@cache
def people(count):
    """Four visits for each person, with every column that a feature or an identity may want.

    The index names a row for good: 123 is the third visit of person 12, wherever an identity moves it.
    """
    rng = np.random.default_rng(1)
    person, visit = np.repeat(np.arange(1, count + 1), 4), np.tile(VISITS, count)
    data = pd.DataFrame({"person": person, "visit": visit}, index=10 * person + visit)

    def by_person(values):
        return values[person - 1]

    def noise(correlation):
        shared, own = by_person(rng.normal(size=count)), rng.normal(size=len(data))
        return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own

    data["arm"] = np.where(person % 2, "drug", "control")
    data["old"] = (person % 5 < 2).astype(int)  # not half, so that equal weights differ from the observed shares
    data["dose"] = np.round((visit + rng.uniform(size=len(data))) / 2, 3)
    data["half"] = np.where(visit <= 2, "early", "late")
    data["period"] = 2 - visit % 2  # within its half
    data["part"] = 1 * (visit > 2 + person % 2)  # subgroups of three rows and one, or of two and two
    data["region"] = person % 3
    data["clinic"] = person % 13
    data["reader"] = (3 * person + visit) % 11
    data["copies"] = 1 + (person % 7 == 0) + 2 * (person % 11 == 0)
    data["eligible"] = ((person % 9 != 0) & (data.index % 23 != 0)).astype(int)
    data["row_weight"] = rng.uniform(1, 3, len(data))
    data["weeks"] = rng.integers(1, 4, len(data))

    drug = data.arm == "drug"
    eta = -0.8 + 0.8 * drug + 0.4 * data.old - 0.6 * drug * data.old + 0.3 * data.dose
    uniform = ndtr(noise(0.4))
    data["y"] = (uniform < expit(eta)).astype(int)
    data["grade"] = (uniform < expit(eta + 0.7)).astype(int) + (uniform < expit(eta - 0.7))
    data["pressure"] = eta + noise(0.8)
    data["attacks"] = rng.poisson(data.weeks * np.exp(eta + 0.5 * noise(1)))
    data["tries"] = rng.integers(1, 3, len(data))
    data["again"] = rng.binomial(1, 0.3 + 0.4 * data.y)  # the outcome of a second try
    data["successes"] = data.y + (data.tries - 1) * data.again
    data["last_visit"] = by_person(rng.choice(VISITS, count, p=[0.1, 0.15, 0.15, 0.6]))
    return data


@dataclass(frozen=True, eq=False)
class Study:
    """A config, as dotted keys, and its data with one row for each visit."""

    keys: dict
    data: pd.DataFrame
    wide: bool = False  # the file has one row for each person
    of_the_estimator: bool = False  # its feature sees arrays only, and cannot tell how they were read

    @cached_property
    def _content(self):
        cells = self.data.to_numpy(object).tolist()
        return repr((sorted(self.keys.items()), self.wide, self.data.dtypes.to_dict(), self.data.index.tolist(), cells))

    def __eq__(self, other):
        return self._content == other._content

    def __hash__(self):
        return hash(self._content)

    def where(self, keys=None, **parts):
        """Return the study with some keys set, or removed by None, and with other `data` or `wide`."""
        merged = {key: value for key, value in (self.keys | (keys or {})).items() if value is not None}
        return replace(self, keys=merged, **parts)

    def reworded(self, old, new):
        """Return the study with one text in place of another, all through its config."""
        return replace(self, keys=json.loads(json.dumps(self.keys).replace(old, json.dumps(new)[1:-1])))

    @property
    def family(self):
        return self.keys.get("mean.family", "binomial")

    @property
    def method(self):
        return self.keys.get("method", "orth")

    @property
    def config(self):
        return in_sections(self.keys)

    def has(self, *keys):
        return any(key in self.keys for key in keys)

    def as_given(self):
        """Return the config and the table that a user would bring."""
        keys, table = self._widened() if self.wide else (self.keys, self.data)
        if "imputation" in keys:  # as mice does, give a row the same .id in every imputation
            repeat = table.groupby([table[".imp"].to_numpy(), table.index]).cumcount()
            table = table.assign(**{".id": 10 * table.index + repeat.to_numpy()})
        return in_sections(keys), table

    def _widened(self):
        data, cluster, time = self.data, self.keys["cluster"], self.keys.get("time", "visit")
        unit = [cluster, *([self.keys["imputation"]] if "imputation" in self.keys else [])]
        varies = data.drop(columns=time).groupby(unit).nunique(dropna=False).max() > 1
        times = sorted(set(data[time]))
        stacked = {name: [f"{name}{visit}" for visit in times] for name in varies.index[varies]}
        spread = data.pivot(index=unit, columns=time, values=list(stacked)).infer_objects()
        spread.columns = [f"{name}{visit}" for name, visit in spread.columns]
        fixed = data.drop(columns=[time, *stacked]).drop_duplicates(unit)
        table = fixed.join(spread, on=unit).set_axis(fixed.index // 10 * 10)
        return self.keys | {"data.wide": {"time": time, "times": times, "columns": stacked}}, table


def in_sections(keys):
    config = {}
    for key, value in keys.items():
        section, _, name = key.rpartition(".")
        (config.setdefault(section, {}) if section else config)[name] = value
    return config


def outcome(column):
    return lambda data: data.assign(y=data[column])


def left_blank(data):
    return data.assign(y=data.y.where(data.visit <= data.last_visit))


def left_absent(data):
    return data[data.visit <= data.last_visit]


def imputed(data):
    """Two data sets, which differ in a third of the doses."""
    return stacked_imputations(data, data.assign(dose=data.dose + 0.3 * (data.index % 3 == 0)))


def with_imputed_level(data):
    return imputed(data).assign(level=lambda stacked: stacked.dose)


def stacked_imputations(*each):
    return pd.concat([one.assign(**{".imp": number}) for number, one in enumerate(each, 1)])


def drug_first(data):
    return data.assign(arm=pd.Categorical(data.arm, ["drug", "control"]))


def with_holes(data):
    return data.assign(y=data.y.mask(data.index % 17 == 0), dose=data.dose.mask(data.index % 19 == 0))


def effects(over):
    entries = [
        {"compare": "arm", "pairs": "poly"},
        {"compare": "arm", "by": "old", "scale": "ratio", "adjust": "tukey"},
        {"compare": ["arm", "old"], "scale": "difference"},
        {"compare": ["dose", "arm"], "scale": "difference"},
    ]
    return [entry | {"over": over} for entry in entries]


def feature(keys=None, prepare=lambda data: data, wide=False):
    return lambda count: Study(BASE, prepare(people(count))).where(keys, wide=wide)


def estimator(keys, prepare=lambda data: data):
    return lambda count: Study(BASE, prepare(people(count)), of_the_estimator=True).where(keys)


GEE = {"method": "gee"}
INDEPENDENCE = {"association.structure": "independence"}
DROPOUT = {"dropout.formula": "~ previous(y)"}
GAUSSIAN = {"mean.family": "gaussian"}
COUNTS = GEE | {"mean.offset": "log(weeks)"}
SHARES = GEE | {"mean.family": "quasibinomial"}
PRECISION = {"precision_weights": "weeks"}
LEVELS = {"mean.levels": [0, 1, 2]}
PRODUCT = {"association.structure": "product"}
MEMBERS = {"association.within": "half", "association.between": "unstructured", "association.over_time": "markov"}
PENALTY = {"mean.penalty": "firth"}
NO_TIME = {"time": None}

FEATURES = {
    "plain": feature(),
    # The rows
    "missing values": feature({}, with_holes),
    "subset": feature({"subset": "eligible == 1"}),
    "wide": feature(wide=True),
    "derive": feature({"derive.area": "cluster_max(region)", "association.formula": "~ both(area == 1)"}),
    "declared order": feature({}, drug_first),
    "dropout by observation": feature(DROPOUT, left_blank),
    "dropout by cluster": feature(DROPOUT | {"dropout.weighting": "cluster"}, left_absent),
    "sampling weights": feature({"sampling_weights": "copies"}),
    "row weights": feature(INDEPENDENCE | NO_TIME | {"sampling_weights": "row_weight"}),
    "strata": feature({"strata": "region"}),
    "inverse-size": feature(INDEPENDENCE | {"sampling_weights": "inverse-size"}, left_absent),
    "frequency weights": feature({"frequency_weights": "copies"}),
    "precision weights": feature(GAUSSIAN | GEE | PRECISION, outcome("pressure")),
    "precision under yan-fine": estimator(PRECISION | {"method": "yan-fine"}),
    "imputations": feature({"imputation": ".imp"}, imputed),
    "imputations without time": feature(NO_TIME | {"imputation": ".imp"}, imputed),
    "subset on an imputed column": feature({"imputation": ".imp", "subset": "level > 0.8"}, with_imputed_level),
    # The outcome
    "trials": feature({"mean.trials": "tries"}, outcome("successes")),
    "share": feature(SHARES, lambda data: data.assign(y=expit(data.pressure))),
    "shares of trials": feature(
        SHARES | {"mean.trials": "tries", "association.structure": "ar1"}, outcome("successes")
    ),
    "modified Poisson": estimator(GEE | {"mean.family": "quasipoisson"}),
    "ordinal": feature(LEVELS | {"mean.family": "ordinal"}, outcome("grade")),
    "nominal": feature(LEVELS | GEE | {"mean.family": "nominal"}, outcome("grade")),
    "ordinal gee without time": feature(LEVELS | GEE | NO_TIME | {"mean.family": "ordinal"}, outcome("grade")),
    "counts": feature(COUNTS | {"mean.family": "poisson"}, outcome("attacks")),
    "negative binomial": estimator(COUNTS | {"mean.family": "negative-binomial"}, outcome("attacks")),
    "gaussian": feature(GAUSSIAN | GEE, outcome("pressure")),
    "scale model": estimator(GAUSSIAN | {"method": "yan-fine", "scale.formula": "~ arm"}, outcome("pressure")),
    "fixed scale": estimator(COUNTS | {"mean.family": "poisson", "scale.fixed": 2}, outcome("attacks")),
    "maee for counts": estimator(
        COUNTS | {"mean.family": "poisson", "method": "yan-fine", "bias_correction": "maee"}, outcome("attacks")
    ),
    # The association
    "pair formula under gee": feature(GEE | {"association.formula": "~ lag(visit)"}),
    "tetrachoric": estimator({"association.link": "tetrachoric"}),
    "pair formula": feature({"association.formula": "~ lag(visit)"}),
    "nested": feature({"association.structure": "nested", "association.within": "half"}),
    "ar1": feature({"association.structure": "ar1", "association.link": "correlation"}),
    "exponential decay": estimator(PRODUCT),
    "product": feature(PRODUCT | MEMBERS | {"time": "period"}),
    # The method
    "alr": estimator({"method": "alr"}),
    "lipsitz": estimator({"method": "lipsitz"}),
    "prentice": estimator({"method": "prentice"}),
    "pairwise-likelihood": estimator({"method": "pairwise-likelihood"}),
    "gee": estimator(GEE),
    "gee2": estimator({"method": "gee2"}),
    "qls": estimator({"method": "qls"}),
    "yan-fine": estimator({"method": "yan-fine"}),
    "frailty": estimator({"method": "frailty"}),
    "frailty-ml": estimator({"method": "frailty-ml"}),
    "penalty": feature(PENALTY, lambda data: data.assign(y=data.y * ((data.arm == "drug") | (data.old == 0)))),
    "penalty for counts": estimator(COUNTS | PENALTY | {"mean.family": "poisson"}, outcome("attacks")),
    # Inference
    "model": estimator({"inference.covariance": "model"}),
    "kauermann-carroll": estimator({"inference.covariance": "kauermann-carroll"}),
    "mancl-derouen": estimator({"inference.covariance": "mancl-derouen", "inference.df": "clusters"}),
    "fay-graubard": estimator({"inference.covariance": "fay-graubard"}),
    "jackknife": estimator(INDEPENDENCE | {"inference.covariance": "jackknife"}),
    "bootstrap": estimator(INDEPENDENCE | {"inference.covariance": "bootstrap", "inference.replicates": 20}),
    "groups": feature({"inference.sandwich_by": "clinic", "inference.df": "clusters"}),
    "crossed groups": feature(INDEPENDENCE | {"inference.sandwich_by": ["person", "reader"]}),
    "small_sample": estimator({"inference.small_sample": True}),
    "profile interval": estimator(GAUSSIAN | GEE | {"inference.association_interval": "profile"}, outcome("pressure")),
    "design effect": feature(
        {"pair_weights": "design-effect", "association.structure": "nested", "association.within": "part"}
    ),
    "contrasts": feature({"contrasts": [{"compare": "arm"}, {"compare": "dose", "by": "arm", "adjust": "holm"}]}),
    "effects on the grid": feature({"contrasts": effects("grid")}),
    "effects over the rows": feature({"contrasts": effects("rows")}),
    "tests": feature({"tests": ["dose = 0", "dose = 0, arm:dose = 0"], "inference.score_tests": True}),
}
