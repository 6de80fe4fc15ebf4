"""A fitted model, as Python sees it. Its tables are made when they are first asked for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from orthcli import limits
from orthcli.caveats import Caveat
from orthcli.config.schema import Config
from orthcli.design.build import design_on
from orthcli.design.design import Design
from orthcli.diagnostics.association_fit import association_fit
from orthcli.diagnostics.collinearity import collinearity
from orthcli.diagnostics.diagnose import Diagnostics, diagnose
from orthcli.diagnostics.residual_correlations import residual_correlations
from orthcli.errors import OrthError
from orthcli.estimation.estimate import Solution
from orthcli.execution.progress import SILENT, listening
from orthcli.execution.threads import using_threads
from orthcli.inference import pair_kinds
from orthcli.inference.coefficients import coefficient_table, covariance_table
from orthcli.inference.contrasts.plan import PlannedContrast
from orthcli.inference.contrasts.tables import contrast_table, contrast_warnings, means_table
from orthcli.inference.estimates import Estimates, estimates_of
from orthcli.inference.fit import fit_design, in_the_users_terms
from orthcli.inference.limit_remarks import cut_note, empty_limit_warnings
from orthcli.inference.penalty_warnings import parameter_warnings, table_warnings
from orthcli.inference.predict import over_time
from orthcli.inference.predict.margins import margin_table, margin_warnings
from orthcli.inference.predict.means import has_exposure, range_warnings
from orthcli.inference.predict.rows import new_table, predict_fitted, predict_new, prediction_warnings
from orthcli.inference.questions import Questions
from orthcli.inference.summary import summary_of
from orthcli.inference.tests import hypotheses
from orthcli.inference.tests.significance import has_score_tests, scores_each_term, significance_table
from orthcli.lazy import lazy

T = TypeVar("T")


def _on_request(make: Callable[["Result"], T]) -> lazy[T]:
    """A `lazy` part of a result, which is made on the fit's threads and fails in the user's terms."""

    @wraps(make)
    def made(result: "Result") -> T:
        with result._working():
            return make(result)

    return lazy(made)


class Result:
    """A fitted marginal model, as `orthcli.fit` returns it.

    Every table is a pandas DataFrame with the columns of the output file of the same name. With imputations,
    every table is pooled.

        result = orthcli.fit("model.yaml", "data.csv")
        result.warnings                       # read these first
        result.coefficients                   # estimates, standard errors, intervals and ratios
        result.tests                          # each term's test, and the config's own
        result.margins({"arm": ["a", "b"]})   # average risks or means, with their difference and ratio
        result.diagnose().influential()       # the clusters that move the estimates most

    Attributes:
        warnings: Sentences about anything that may make the numbers misleading: all that the command line would
            print. `predict`, `margins` and a table that lacks a limit add theirs to this list.
        warning_codes: The kind of each warning, in the same order. Unlike the sentences, a code is never reworded.
        data_path: The file that was read, or None for a DataFrame or a pipe.
        estimates: The one value that every table is made from. It is internal, and may change between releases.
    """

    def __init__(self, estimates: Estimates, questions: Questions, data_path: Path | None) -> None:
        self.estimates = estimates
        self._questions = questions
        self.data_path = data_path
        self.warnings: list[str] = []
        self.warning_codes: list[str] = []
        self._warn([*estimates.warnings, *parameter_warnings(estimates)])
        self._warn([warning for one in questions.contrasts for warning in one.warnings])

    def __repr__(self) -> str:
        shown = self.coefficients[["block", "term", "estimate", "std_error", "p_value"]].to_string(index=False)
        warnings = "".join(f"\nWarning: {warning}" for warning in self.warnings)
        return f"{self.config.method}: {self.design.outcome}\n{shown}{warnings}"

    @property
    def design(self) -> Design:
        """The model as it is laid out on the data. It is internal, and may change between releases."""
        return self.estimates.design

    @property
    def solution(self) -> Solution:
        """The root of the equations, for the first imputation if there are several. It is internal too."""
        return self.estimates.fit.solution

    @property
    def planned_contrasts(self) -> list[PlannedContrast]:
        """The config's `contrasts` in the model's terms. They are internal too."""
        return self._questions.contrasts

    @property
    def config(self) -> Config:
        """The config, with every default filled in. `config.as_dict()` gives it as plain values."""
        return self.design.spec.config

    @contextmanager
    def _working(self) -> Iterator[None]:
        with using_threads(self.estimates.fit.resources.threads), in_the_users_terms(self.design):
            yield

    @property
    def notes(self) -> list[str]:
        """Sentences about how the file was read, what was dropped or left out, and any limit that is cut."""
        design, lines = self.design, self.coefficients
        if design.model.link.measure == "correlation" and (kinds := self.intracluster_correlation) is not None:
            lines = pd.concat([lines, kinds.rename(columns={"pair": "label"})[1:]])  # the first is a parameter
        notes = [*design.notes, *cut_note(lines, lines.label)]
        if self.config.inference.score_tests is not None or not has_score_tests(design) or scores_each_term(design):
            return notes
        skipped = (
            "Each term has a Wald test only, since its score test needs a refit. For both, set "
            "inference.score_tests: true."
        )
        return [*notes, skipped]

    @_on_request
    def summary(self) -> dict[str, Any]:
        """A dict of the numbers in fit.json, such as `n_rows`, `lambda`, `scale`, `qic` and `r_squared`."""
        return summary_of(self.estimates)

    @_on_request
    def coefficients(self) -> pd.DataFrame:
        """One line for each parameter.

        `block` is mean, association, scale, cutpoint or dropout. `term` is the parameter's name, and `label` the
        same in words. Then come `estimate`, `std_error`, `p_value`, `conf_low` and `conf_high`; and `ratio` with
        its limits, where exp(estimate) is an odds, risk or rate ratio.
        """
        return coefficient_table(self.estimates)

    @lazy
    def covariance(self) -> pd.DataFrame:
        """The chosen covariance of the estimates, labelled `block:term`. It is NaN for one with no standard error."""
        return covariance_table(self.estimates)

    @_on_request
    def tests(self) -> pd.DataFrame:
        """One line for each test of each term, and of each hypothesis under the config's `tests`.

        `test` is wald, score or type3. For a term inside an interaction, read the type3 line. A hypothesis of
        one row also has an `estimate`, with its limits and its `ratio`.
        """
        design = self.design
        every = [
            *hypotheses.term_hypotheses(design),
            *self._questions.hypotheses,
            *hypotheses.type3_hypotheses(design, self._questions.grid),
            *hypotheses.proportional_odds_hypotheses(design),
        ]
        return self._with_limits_checked(significance_table(every, self.estimates), "label")

    @_on_request
    def written_tests(self) -> pd.DataFrame:
        """The lines of `tests` for the config's own hypotheses alone, which spares the refits for each term."""
        return self._with_limits_checked(significance_table(self._questions.hypotheses, self.estimates), "label")

    @_on_request
    def contrasts(self) -> pd.DataFrame:
        """The config's `contrasts`: each `level` against its `versus`, within each `by`. It is empty without any."""
        table = self._with_penalty_checked(partial(contrast_table, self.planned_contrasts), "contrasts")
        self._warn([*contrast_warnings(table, self.design)])
        return table

    @_on_request
    def means(self) -> pd.DataFrame:
        """The means that each `entry` of the config's `contrasts` compares, on the outcome's scale."""
        table = self._with_penalty_checked(partial(means_table, self.planned_contrasts), "means")
        self._warn([] if has_exposure(self.design) else range_warnings(table.estimate.to_numpy(float), self.design))
        return table

    @lazy
    def _kinds(self) -> list[pair_kinds.PairKind]:
        return pair_kinds.fitted_kinds(self.estimates)

    @_on_request
    def associations(self) -> pd.DataFrame:
        """The fitted odds ratio or correlation for each kind of pair, with its interval."""
        return self._with_limits_checked(pair_kinds.association_table(self._kinds, self.estimates), "label")

    @_on_request
    def intracluster_correlation(self) -> pd.DataFrame | None:
        """The correlation of two rows of a cluster, with its interval. None unless exchangeable or nested."""
        model = self.design.model
        needs_pairs = model.link.measure != "correlation"
        if not model.structure.kinds or model.mean.family.categorical or (needs_pairs and not self._pairs_in_reach):
            return None
        return self._with_limits_checked(pair_kinds.intracluster_correlations(self._kinds, self.estimates), "pair")

    def predict(self, new: str | Path | pd.DataFrame | None = None) -> pd.DataFrame:
        """Return the mean, with its interval, for each fitted row or for each row of `new`.

        Args:
            new: A path or a DataFrame with the columns that the mean uses. A row that lacks one gets NaN.

        An ordinal or nominal outcome has a line for each `level` of each row, whose `mean` is its probability.
        An ordinal one also has the row's `mean_score`.
        """
        with self._working():
            make = predict_fitted if new is None else partial(predict_new, table=new_table(self.design, new))
            table = self._with_penalty_checked(make, "predictions")
        self._warn(prediction_warnings(table, self.design))
        return table

    def margins(self, at: Mapping[str, Sequence[Any]] | None = None) -> pd.DataFrame:
        """Return population-averaged means, and their differences and ratios.

        Args:
            at: Columns to set in every row of the population, such as `{"arm": ["placebo", "active"]}`. Each
                value of the first column is compared with its first value, at every combination of the others.
        """
        with self._working():
            table = self._with_penalty_checked(partial(margin_table, at=at or {}), "averages")
        self._warn(margin_warnings(table, self.design, at or {}))
        return table

    def _with_limits_checked(self, table: pd.DataFrame, names: str) -> pd.DataFrame:
        self._warn(empty_limit_warnings(table, table[names], self.estimates))
        return table

    def _with_penalty_checked(self, make: Callable[[Estimates], pd.DataFrame], noun: str) -> pd.DataFrame:
        table = make(self.estimates)
        self._warn([*table_warnings(table, make, self.estimates, noun)])
        return table

    def _warn(self, warnings: list[Caveat]) -> None:
        for warning in warnings:
            if (sentence := str(warning)) not in self.warnings:
                self.warnings.append(sentence)
                self.warning_codes.append(warning.code)

    def diagnose(self, level: str = "both", exact: int = 0, covariance: str | None = None) -> Diagnostics:
        """Find how far the estimates move when one cluster, or one row, is deleted.

        Args:
            level: What to delete: "cluster", "observation" or "both".
            exact: Also refit without each of this many of the most influential clusters.
            covariance: "robust" or "model", for Cook's distances. By default they use the fit's own.

        Returns:
            An object with the tables `clusters`, `observations` and `exact`, its own `warnings`, and
            `influential(count=5)`, which lists the units with the largest Cook's distances.
        """
        with self._working():
            return diagnose(self.estimates, level, exact, covariance)

    @property
    def _pairs_in_reach(self) -> bool:
        """The O(n) methods fit clusters whose pairs are too many to visit."""
        return self.design.counts.pairs > 0 and self.design.counts.work <= limits.SUMMARY_PAIRS

    @_on_request
    def residual_correlations(self) -> pd.DataFrame | None:
        """The correlations among the residuals, which show whether one λ is enough. For a binary outcome only."""
        if not (self.design.model.mean.family.binary and self._pairs_in_reach):
            return None
        return residual_correlations(self.estimates)

    @_on_request
    def association_fit(self) -> pd.DataFrame | None:
        """The observed and the fitted correlation, by lag and by kind of pair. None where there is none to show."""
        family, structure = self.design.model.mean.family, self.design.model.structure
        if not (self._pairs_in_reach and structure.gives_zeta) or (family.categorical and not family.ordered):
            return None
        return association_fit(self.estimates)

    @_on_request
    def collinearity(self) -> pd.DataFrame | None:
        """Each `term` of the mean, with its variance inflation `vif`. None if the mean is only a constant."""
        return collinearity(self.estimates)

    @_on_request
    def _cells(self) -> over_time.TimesByGroup | None:
        return over_time.times_by_group(self.design)

    @property
    def grouping(self) -> str | None:
        """The column or computed term, of a few values, that is the `group` of `means_over_time` and `attendance`."""
        return self._cells.group if self._cells else None

    @_on_request
    def means_over_time(self) -> pd.DataFrame | None:
        """The `observed` and `fitted` mean, or rate, in each `group` at each `time`. None with no group and no time."""
        return self._cells and over_time.means_over_time(self.estimates, self._cells)

    @_on_request
    def attendance(self) -> pd.DataFrame | None:
        """The number of `clusters` seen in each `group` at each `time`. None without a time."""
        return over_time.attendance(self.estimates, self._cells) if self._cells and self.config.time else None

    @_on_request
    def unweighted(self) -> pd.DataFrame | None:
        """Under dropout, the coefficients of the same rows without weights. None otherwise, or if there are none."""
        design = self.design
        if not design.selected.has_dropout:
            return None
        spec = replace(design.spec, config=self.config.with_value("dropout", None), dropout=None)
        with listening(SILENT):
            try:
                plain = estimates_of(
                    fit_design(design_on(spec, design.selected.only_seen()), self.estimates.fit.resources)
                )
            except OrthError:
                return None
            return coefficient_table(plain)
