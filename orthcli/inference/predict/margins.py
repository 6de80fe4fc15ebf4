"""Population-averaged means with some columns set to chosen values, and their differences and ratios."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from orthcli.arrays import Array
from orthcli.design.design import Design
from orthcli.errors import InputError, nearest
from orthcli.formula.evaluate.scope import RowScope
from orthcli.formula.values import Values, label
from orthcli.inference.estimates import Inferred
from orthcli.inference.predict.new_rows import mean_columns, setting
from orthcli.inference.predict.prediction import Predictor, Quantities, from_link_scale
from orthcli.pooling.rubin import pooled_quantities

COLUMNS = ["quantity", "at", "versus", "estimate", "std_error", "conf_low", "conf_high", "p_value"]


def margin_table(predictors: list[Predictor], at: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """Average the fitted rows' means with the columns of `at` set to each combination of its values.

    Each value of the first column is compared with its first value, at every combination of the others.
    """
    design = predictors[0].design
    at = _checked(design, at)
    cases = [dict(zip(at, values[::-1], strict=True)) for values in product(*reversed(list(at.values())))]
    texts = [", ".join(f"{name}={label(value)}" for name, value in case.items()) for case in cases]
    # By case, and then by imputation.
    averages = [[_average(one, case, text) for one in predictors] for case, text in zip(cases, texts, strict=True)]

    def pooled(quantities: list[Quantities]) -> Inferred:
        each = [predictor.infer(*own) for predictor, own in zip(predictors, quantities, strict=True)]
        return pooled_quantities(each, predictors[0].estimates.level)

    def lines(quantity: str, index: int, first: int | None, *numbers: Array | float) -> pd.DataFrame:
        names = quantity, texts[index] or "as observed", "" if first is None else texts[first]
        table = pd.DataFrame(dict(zip(COLUMNS, (*names, *numbers), strict=True)))
        if design.outcome.levels:
            table["level"] = design.outcome.levels
        return table.assign(label=_in_words(design, cases[index], {} if first is None else cases[first]))

    tables = []
    for index, own in enumerate(averages):
        plain = pooled(own)
        linked = from_link_scale(predictors[0].link, pooled([predictors[0].on_link_scale(*one) for one in own]))
        limits = linked["conf_low"], linked["conf_high"]
        tables.append(lines("mean", index, None, plain.estimate, plain.std_error, *limits, np.nan))
    group = len(next(iter(at.values()))) if at else 1
    for index, own in enumerate(averages):
        first = index - index % group
        if index == first:
            continue
        both = list(zip(own, averages[first], strict=True))
        found = pooled([(mean - base, slope - base_slope) for (mean, slope), (base, base_slope) in both])
        numbers = found.estimate, found.std_error, found.low, found.high, _p(found)
        tables.append(lines("difference", index, first, *numbers))
        if all((mean * base > 0).all() for (mean, _), (base, _) in both):
            found = pooled([_log_ratio(one, other) for one, other in both])
            ratio, low, high = np.exp([found.estimate, found.low, found.high])
            tables.append(lines("ratio", index, first, ratio, ratio * found.std_error, low, high, _p(found)))
    return pd.concat(tables, ignore_index=True)


def _in_words(design: Design, case: dict[str, Any], versus: dict[str, Any]) -> str:
    """Such as "arm: drug vs placebo, visit: 2"."""
    words, parts = design.words, []
    for name, value in case.items():
        values = dict.fromkeys(words.value(name, one) for one in (value, versus.get(name, value)))
        parts.append(f"{words.variable(name)}: {' vs '.join(values)}")
    return ", ".join(parts) or "as observed"


def _p(found: Inferred) -> Array:
    return np.where(found.std_error > 0, found.p_value, np.nan)


def _log_ratio(one: Quantities, other: Quantities) -> Quantities:
    (mean, slope), (base, base_slope) = one, other
    return np.log(mean / base), slope / mean[:, None] - base_slope / base[:, None]


def _checked(design: Design, at: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    wanted = mean_columns(design)
    used = wanted.values | wanted.categories
    known = {name.casefold(): name for name in used}
    checked = {}
    for given, values in at.items():
        name = given if given in used else known.get(given.casefold())
        if name is None:
            raise InputError(f'--at names "{given}", which the mean does not use. {nearest(given, used)}')
        checked[name] = list(values) if pd.api.types.is_list_like(values) else [values]
        if not checked[name]:
            raise InputError(f"--at gives {name} no values. Write it like --at {name}=0,1.")
    return checked


def _average(predictor: Predictor, case: dict[str, Any], text: str) -> Quantities:
    design = predictor.design
    settings = {name: setting(design, name, value) for name, value in case.items()}
    try:
        sums, weight = zip(*design.population.map(_sums, predictor, settings), strict=True)
    except InputError as error:
        raise InputError(f"With --at {text} in every row: {error}") from None
    average = np.sum(sums, axis=0) / sum(weight)
    return average[:, 0], average[:, 1:]


def _sums(rows: RowScope, predictor: Predictor, settings: dict[str, Values]) -> tuple[Array, float]:
    weights = rows.weights()
    everywhere = np.zeros(len(rows.ids), int)
    columns = rows.columns | {name: value[everywhere] for name, value in settings.items()}
    return predictor.sums(RowScope(columns, rows.ids), weights, everywhere, 1)[0], float(weights.sum())
