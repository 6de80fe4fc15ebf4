"""Whether a file has one row for each cluster, and how to stack it."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from orthcli.starter.guess import CLUSTER, OUTCOME, PERSON, TIME, free_name, is_named, numbers_the_rows

_UNIT = r"week|wk|w|month|mo|m|day|d|year|yr|hour|h|visit|v|time|t|wave"
_NUMBER = r"\d+(?:\.\d+)?"
_VISIT = rf"baseline|base|bl|pre|post|screening|final|(?:{_UNIT})[_. ]?{_NUMBER}|{_NUMBER}(?:{_UNIT})s?"

Series = dict[str, str]  # one measurement's column for each time


def guess_wide(frame: pd.DataFrame) -> tuple[str | None, dict[str, Any]] | None:
    """Return a wide file's id, if it has one, and its `data.wide` with the outcome first. A long file gives None."""
    unique = [name for name in frame if frame[name].nunique() == len(frame)]
    if any(is_named(PERSON, name) and name not in unique for name in frame):
        return None
    series = _series(frame)
    others = [name for name in frame if not any(name in columns.values() for columns in series.values())]
    ids = [name for name in others if name in unique and is_named(CLUSTER, name)]
    outcome = _outcome_stem(frame, series)
    if outcome is None or (not ids and _looks_long(others, outcome, series[outcome])):
        return None
    ids += [name for name in others[:1] if name == frame.columns[0] and numbers_the_rows(frame[name])]

    visits = list(series[outcome])
    unit, times = _times(visits)
    if times != visits:
        times, visits = map(list, zip(*sorted(zip(times, visits, strict=True)), strict=True))
    stems = dict.fromkeys([outcome, *(stem for stem in series if series[stem].keys() >= set(visits))])
    columns = {stem: [series[stem][visit] for visit in visits] for stem in stems}
    if is_named(_UNIT, outcome):  # week1, week2: the heading is the time alone
        unit = outcome
        columns = {free_name(["y", "outcome"], [*frame, *columns]): columns.pop(outcome)} | columns
    taken = [*frame, *columns]
    wide = {
        "time": free_name([unit if len(unit) > 2 else "visit", "occasion"], taken),
        "times": times,
        "columns": columns,
    }
    return (ids[0] if ids else None), wide


def _series(frame: pd.DataFrame) -> dict[str, Series]:
    """The stems that several columns of one type share, as y4, pain_week4 and pain_baseline have."""
    found: dict[str, Series] = {}
    for name in frame:
        parts = re.fullmatch(rf"(.+?)[_. ]({_VISIT})", name, re.IGNORECASE)
        if parts := parts or re.fullmatch(rf"(.*?[^\W\d_])[_. ]?({_NUMBER})", name):
            found.setdefault(parts[1], {})[parts[2]] = name

    def is_one_thing(columns: Series) -> bool:
        return len({frame[name].dtype.kind for name in columns.values() if frame[name].notna().any()}) == 1

    return {stem: own for stem, own in found.items() if len(own) > 1 and stem not in frame and is_one_thing(own)}


def _outcome_stem(frame: pd.DataFrame, series: dict[str, Series]) -> str | None:
    """One that is named like an outcome, or else the last of the longest. x1 and x2 beside a y are covariates."""
    has_own_outcome = any(is_named(OUTCOME, name) for name in frame)
    stems = [
        stem
        for stem, columns in series.items()
        if (is_named(OUTCOME, stem) or not (has_own_outcome or is_named("x|age", stem)))
        and not any(frame[name].dtype.kind == "M" for name in columns.values())
    ]
    return max(reversed(stems), key=lambda stem: (is_named(OUTCOME, stem), len(series[stem])), default=None)


def _looks_long(others: list[str], stem: str, columns: Series) -> bool:
    """With no id to go by, a time, a cluster or a mere pair of columns speaks for a long file."""
    is_doubtful = len(columns) < 3 and not is_named(OUTCOME, stem)
    return is_doubtful or any(is_named(TIME, name) or is_named(CLUSTER, name) for name in others)


def _times(visits: list[str]) -> tuple[str, list[Any]]:
    """The unit and the numbers, if every visit is a number in one unit. Otherwise the visits stay text."""
    parts = [re.fullmatch(rf"(\D*?)[_. ]?({_NUMBER})(\D*)", visit) for visit in visits]
    units = {one[1] + one[3] for one in parts if one}
    numbers = [float(one[2]) for one in parts if one]
    if len(units) != 1 or len(set(numbers)) < len(visits):
        return "", visits
    return units.pop(), [int(number) if number.is_integer() else number for number in numbers]
