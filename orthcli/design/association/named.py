"""Making a named structure for a data set: the row variables that it reads, and the facts that it is made from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from orthcli import limits
from orthcli.arrays import Array
from orthcli.caveats import Caveat
from orthcli.data.types.column import loose
from orthcli.design.association.product import with_members
from orthcli.design.rows.outcome import Outcome
from orthcli.design.rows.rows import Rows, Selected, scan_rows
from orthcli.design.specification import Specification, specify
from orthcli.errors import InputError, counted, listing, nearest
from orthcli.execution.parts import Parts
from orthcli.execution.quantiles import Summary, summarize
from orthcli.formula.evaluate.evaluator import Evaluator
from orthcli.formula.factor import Factor, learn_levels
from orthcli.formula.labels import pair_in_words
from orthcli.formula.node import column
from orthcli.formula.values import as_number, equality_key, label, label_at
from orthcli.model.product import OVER_TIME
from orthcli.model.structures import Facts, Structure

FEW_NEIGHBOURS = 1 / 3  # of consecutive rows one step apart: below this, the steps are not those of the visits


def named_structure(
    rows: Parts[Rows], spec: Specification, selected: Selected, outcome: Outcome
) -> tuple[Parts[Rows], Structure, list[Caveat]]:
    """Return the rows with the variables that the config's structure reads, the structure, and any warnings."""
    association, time, kind = spec.config.association, spec.config.time or "", spec.choices.structure
    assert kind is not None
    facts = Facts(
        time=time,
        within=association.within or (),
        bands=association.bands,
        levels=outcome.levels,
        ordered=spec.choices.family.ordered,
    )
    warnings: list[Caveat] = []
    if facts.within:
        rows = rows.transform(_with_groups, facts.within)
    timing = kind  # the structure that reads the time
    if association.over_time:
        timing = OVER_TIME[association.over_time]
        rows, facts = with_members(rows, facts, spec, selected)
    if kind.needs_order():
        _check_times(spec, selected, timing)
        if facts.within or not kind.shares_times:
            rows.map(_refuse_repeated_visits, time, kind.name, facts.within if kind.shares_times else ())
        unit = selected.units.get(time)
        facts = replace(facts, time_unit=unit.removesuffix("s") if unit else f"unit of {time}")
    if "step" in timing.reads:
        times = selected.times
        rows = rows.transform(lambda part: part.with_variables(step=np.searchsorted(times, part.numbers(time))))
        facts = replace(facts, times=[label(value) for value in times], step=_step_in_words(selected, time))
        warnings += _step_warnings(rows, spec, selected, facts, timing.name)
    if "time" in timing.reads:
        rows = rows.transform(lambda part: part.with_variables(time=part.numbers(time)))
        facts = replace(facts, typical_gap=_typical_gap(rows))
    if "time code" in timing.reads or "role code" in kind.reads:
        rows, facts = _with_codes(rows, facts, spec, selected, by_time="time code" in timing.reads)
    structure = kind.of(facts)
    if structure.size > limits.PARAMETERS:
        name, values = (facts.coded_by, facts.codes) if facts.codes else (time, facts.times)
        raise InputError(
            f"{spec.place('association.structure')} would have {structure.size:,} parameters, since {name} has "
            f"{counted(len(values), 'value')}; the limit is {limits.PARAMETERS}. Use a structure with fewer."
            + (_for_real_gaps(spec, selected) if kind.needs_order() else "")
        )
    return rows, structure, warnings


def _with_groups(rows: Rows, within: list[str]) -> Rows:
    """A subgroup lies within those named before it, so ids may be reused from one to the next."""
    codes = rows.cluster
    groups = {}
    for level, name in enumerate(within, 1):
        inner = rows.labels[name]
        codes = groups[f"group{level}"] = pd.factorize(codes * len(inner.levels) + inner.codes)[0]
    return rows.with_variables(**groups)


def _check_times(spec: Specification, selected: Selected, kind: type[Structure]) -> None:
    time, times, place = str(spec.config.time), selected.times, spec.place("time")
    if levels := selected.text_levels.get(time):
        if "time" in kind.reads:
            raise InputError(
                f'{place} is "{time}", which holds text such as "{levels[0]}", so {kind.name} cannot know how far '
                f"apart two rows are. Use a column of numbers or dates, or {_key_of_timing(spec)}: ar1."
            )
        if "step" in kind.reads and not selected.time_is_ordered:
            raise InputError(
                f'{place} is "{time}", which holds text such as "{levels[0]}", so {kind.name} cannot know its order. '
                f"Give it with data: {{levels: {{{time}: [first, second, …]}}}}."
            )
    if "time" not in kind.reads and len(close := np.flatnonzero(np.diff(times) <= 1e-14 * np.abs(times[1:]))):
        raise InputError(
            f'{place} is "{time}", whose values {label(times[close[0]])} and {label(times[close[0] + 1])} '
            f"differ only by rounding, and {kind.name} would take them for two visits. Round the column."
        )


def _key_of_timing(spec: Specification) -> str:
    return "over_time" if spec.config.association.over_time else "structure"


def _spacing(selected: Selected, time: str) -> Array:
    """The gaps between the times. A factor has them only if its levels are rising numbers."""
    if not (levels := selected.text_levels.get(time)):
        return np.diff(selected.times)
    gaps = np.diff([as_number(levels[int(code)]) for code in selected.times])
    return gaps if (gaps > 0).all() else np.empty(0)


def _equally_spaced(selected: Selected, time: str) -> bool:
    spacing = _spacing(selected, time)
    allowance = 1.12 if time in selected.record.dates else 1 + 1e-6  # months are 28 to 31 days
    return not len(spacing) or bool(spacing.max() <= spacing.min() * allowance)


def _step_in_words(selected: Selected, time: str) -> str:
    if time in selected.text_levels or len(selected.times) < 2 or not _equally_spaced(selected, time):
        return f"to the next {time} in the file"
    gap, unit = np.median(np.diff(selected.times)), selected.units.get(time)
    return f"{gap:.4g} {unit.removesuffix('s') if gap == 1 else unit}" if unit else f"{gap:.4g} in {time}"


def _consecutive_gaps(rows: Rows, variable: str) -> tuple[Array, Array]:
    """The gap from each time to the one before it in a cluster or subgroup, and how many copies there are of it."""
    group = rows.variables.get("group1", rows.cluster)
    order = np.argsort(group, kind="stable")
    gaps = np.diff(rows.variables[variable][order])
    follows = (np.diff(group[order]) == 0) & (gaps > 0)
    return gaps[follows], replace(rows, count=None).frequencies()[order][1:][follows]


def _step_warnings(
    rows: Parts[Rows], spec: Specification, selected: Selected, facts: Facts, structure: str
) -> Iterator[Caveat]:
    def counts(part: Rows) -> Array:
        gaps, frequencies = _consecutive_gaps(part, "step")
        return np.array([frequencies @ (gaps == 1), frequencies.sum()])

    time, spacing = facts.time, _spacing(selected, facts.time)
    is_listed = any(loose(name) == loose(time) for name, _ in spec.read_options.levels)  # the user chose these steps
    neighbours, consecutive = rows.total(counts)
    if neighbours < FEW_NEIGHBOURS * consecutive:
        yield Caveat(
            "steps-are-not-visits",
            '{structure} counts steps along all {values:,} values of "{time}" in the file, and only {share:percentage} '
            "of a cluster's consecutive rows are one step apart. So its parameter is per step ({step}), and not "
            "from visit to visit. For that, make time the visit's number.{remedy}",
            structure=structure,
            values=len(selected.times),
            time=time,
            share=float(neighbours / consecutive),
            step=facts.step,
            remedy=_for_real_gaps(spec, selected),
        )
    elif not is_listed and not _equally_spaced(selected, time):
        yield Caveat(
            "unequal-steps",
            'The values of "{time}" are unequally spaced, from {least:g} to {most:g} apart, and {structure} counts '
            "each gap as one step.{remedy}",
            time=time,
            least=float(spacing.min()),
            most=float(spacing.max()),
            structure=structure,
            remedy=_for_real_gaps(spec, selected),
        )


def _for_real_gaps(spec: Specification, selected: Selected) -> str:
    """Advise the models of the gaps in time that this config can have, with another method if its own has none."""
    time, association = str(spec.config.time), spec.config.association
    if time in selected.text_levels:
        return f' A model of the real gaps needs "{time}" stored as numbers or dates.'
    if association.over_time:
        return " For the real gaps, use over_time: markov."
    term, *groups = (name if name.isidentifier() else f"`{name}`" for name in (time, *(association.within or ())))
    formula = " + ".join([f"~ lag({term})", *(f"same({name})" for name in groups)])
    models = {"formula": formula} if groups else {"structure": "markov", "formula": formula}
    own_keys = [key for key in ("bands", "within") if getattr(association, key) is not None]
    without = {f"association.{key}": None for key in ("structure", *own_keys)}
    for method in (spec.config.method, "yan-fine", "orth"):
        ways = [
            f"{key}: {value}"
            for key, value in models.items()
            if _is_accepted(spec, without | {"method": method, f"association.{key}": value})
        ]
        if ways:
            changes = [] if method == spec.config.method else [f"with method: {method}"]
            changes += [f"without {listing(own_keys)}"] if own_keys else []
            return f" For the real gaps{''.join(f', {one}' for one in changes)}, use {', or '.join(ways)}."
    return ""


def _is_accepted(spec: Specification, changes: dict[str, Any]) -> bool:
    with suppress(InputError):
        specify(spec.document.replaced(changes.items(), "the advice"))
        return True
    return False


def _typical_gap(rows: Parts[Rows]) -> float:
    """The median gap between consecutive rows, which changes with the unit of time just as the times do."""

    def gaps(parts: Parts[Rows]) -> Summary | None:
        return summarize(lambda function: parts.map(lambda part: function(*_consecutive_gaps(part, "time"))))

    # Where no member of a product is seen twice, the gaps are those of the clusters.
    summary = gaps(rows) or gaps(rows.transform(lambda part: part.with_variables(group1=part.cluster)))
    return float(f"{summary.quantile(0.5):.12g}") if summary else 1.0


def _with_codes(
    rows: Parts[Rows], facts: Facts, spec: Specification, selected: Selected, by_time: bool
) -> tuple[Parts[Rows], Facts]:
    """The rows with the place of their time or role among all; and the facts with the pairs that have a parameter."""
    name = facts.time if by_time else str(spec.config.association.role)
    evaluator = Evaluator(spec.place("association.structure"), {})
    levels = learn_levels(column(name), evaluator, scan_rows(rows), least=1)
    factor = Factor(column(name), levels)
    rows = rows.transform(lambda part: part.with_variables(code=factor.codes(evaluator, part.scope())))
    codes = [selected.value_as_text(name, level) for level in levels]
    pairs = list(combinations(range(len(codes)), 2)) if by_time else _role_pairs(spec, rows, codes)
    words = [pair_in_words(name, codes[one], codes[other], selected.words) for one, other in pairs[: limits.PARAMETERS]]
    return rows, replace(facts, coded_by=name, codes=codes, code_pairs=pairs, code_pairs_in_words=words)


def _role_pairs(spec: Specification, rows: Parts[Rows], roles: list[str]) -> list[tuple[int, int]]:
    """The pairs of roles that occur, less those that the config fixes at 0."""
    association, place = spec.config.association, spec.place("association.zero")
    occurs = rows.total(_count_role_pairs, len(roles)) > 0
    for pair in association.zero or []:
        for name in pair:
            if name not in roles:
                raise InputError(f'{place} names "{name}", which "{association.role}" never is. {nearest(name, roles)}')
        one, other = sorted(map(roles.index, pair))
        occurs[one, other] = False
    pairs = [(one, other) for one, other in np.argwhere(np.triu(occurs)).tolist()]
    if not pairs and association.zero:
        raise InputError(f"{place} fixes every pair of roles at 0. Use structure: independence.")
    return pairs


def _count_role_pairs(rows: Rows, roles: int) -> Array:
    from scipy import sparse  # 0.05 s to import, for this structure alone

    members = sparse.csr_array(
        (rows.frequencies(with_copies=False), (rows.cluster, rows.variables["code"])), (len(rows.sizes), roles)
    )
    return (members.T @ members).toarray() - np.diag(members.sum(axis=0))


def _repeated_visits(rows: Rows, time: str) -> tuple[Array, Array]:
    """The rows that share a time with an earlier row of their cluster, or subgroup; and those earlier rows."""
    values, group = rows.numbers(time), rows.variables.get("group1")
    order = np.arange(len(values)) if group is None else np.argsort(group, kind="stable")
    repeats = np.diff(values if group is None else values[order]) == 0
    if group is None:
        repeats[rows.starts[1:] - 1] = False
    else:
        repeats &= np.diff(group[order]) == 0
    found = np.flatnonzero(repeats)
    return order[found + 1], order[found]


def _refuse_repeated_visits(rows: Rows, time: str, structure: str, members: Sequence[str]) -> None:
    later, earlier = _repeated_visits(rows, time)
    if len(later):
        each = "".join(f' for each "{name}"' for name in members)
        raise InputError(
            f'A visit is entered twice: "{time}" is {label_at(rows.columns[time], later[0])} in two rows of '
            f"{rows.describe_pair(later[0], earlier[0])}, and structure {structure} needs each time once{each}. "
            "Remove the repeated row; or, if the rows are of different subjects, check cluster and within."
        )


def repeat_warnings(rows: Parts[Rows], spec: Specification) -> Iterator[Caveat]:
    """Warn of repeated times that look like visits entered twice: they are the exception, or all exact copies."""
    time = spec.config.time
    if not time or spec.has_trials or spec.config.association.over_time:
        return

    def repeats(part: Rows) -> tuple[int, int, bool, str]:
        later, earlier = _repeated_visits(part, time)
        columns = map(equality_key, [*part.columns.values(), *part.labels.values()])
        copies = not len(later) or all(np.array_equal(values[later], values[earlier]) for values in columns)
        return len(part.ids), len(later), copies, part.describe_pair(later[0], earlier[0]) if len(later) else ""

    used, counts, copies, places = zip(*rows.map(repeats), strict=True)
    if not any(counts) or (sum(counts) > max(1, sum(used) // 4) and not all(copies)):
        return
    yield Caveat(
        "repeated-visits",
        '"{time}" repeats within a cluster in {rows:count {noun}}, as in {example}{alike}. Check for a visit '
        "entered twice.",
        time=time,
        rows=sum(counts),
        noun=spec.row_noun,
        example=next(filter(None, places)),
        alike=", with the same value in every column of the model" if all(copies) else "",
    )
