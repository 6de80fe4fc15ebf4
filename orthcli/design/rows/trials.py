"""Events out of trials. A row becomes at most two, its events and its failures, each with a count."""

from dataclasses import replace

import numpy as np

from orthcli import limits
from orthcli.arrays import Array
from orthcli.design.rows.rows import Rows, Selected
from orthcli.design.specification import Specification
from orthcli.errors import InputError
from orthcli.formula.evaluate.evaluator import Evaluator
from orthcli.formula.node import Node
from orthcli.formula.values import label


def with_trials(selected: Selected, spec: Specification) -> Selected:
    """Split each row into its events and its failures, if the outcome counts trials."""
    if not spec.has_trials:
        return selected
    rows = selected.rows.split(_events_and_failures, spec)
    if rows.is_empty():
        raise InputError(f"No row of {selected.record.name} has any trial. Check the columns of {spec.mean.place}.")
    return replace(selected, rows=rows)


def _events_and_failures(rows: Rows, spec: Specification) -> list[Rows]:
    """The rows with their outcomes and counts, or nothing if they hold no trial."""
    events = _whole_numbers(spec.response, rows, spec.mean.place)
    if spec.mean.failures:
        failures = _whole_numbers(spec.mean.failures, rows, spec.mean.place)
    else:
        assert spec.trials is not None
        totals = _whole_numbers(spec.trials, rows, spec.place("mean.trials"))
        failures = totals - events
        if len(bad := np.flatnonzero(failures < 0)):
            raise InputError(
                f'Row {rows.ids[bad[0]] + 1} has more events than trials: "{spec.response.text}" is '
                f'{label(events[bad[0]])}, and "{spec.trials.text}" in {spec.place("mean.trials")} is '
                f"{label(totals[bad[0]])}. Correct it. If that column counts failures, write "
                f"cbind({spec.response.text}, {spec.trials.text}) ~ … instead."
            )
    in_cluster = np.add.reduceat(events + failures, rows.starts)
    if in_cluster.max() > limits.TRIALS:
        raise InputError(
            f"Cluster {rows.cluster_name(rows.starts[in_cluster.argmax()])} has {in_cluster.max():,.0f} trials, and "
            f"the limit is {limits.TRIALS:,}. Check the columns of {spec.mean.place}."
        )
    counts = np.column_stack([events, failures]).ravel()
    kept = np.flatnonzero(counts)
    return [replace(rows.taken(kept // 2), y=1.0 - kept % 2, count=counts[kept])] if len(kept) else []


def _whole_numbers(node: Node, rows: Rows, place: str) -> Array:
    values = Evaluator(place, {}).single(node, rows.scope())
    whole = values.round()
    if len(bad := np.flatnonzero((np.abs(values - whole) > 1e-7) | (whole < 0))):
        value = values[bad[0]]
        cause = "Check that there are not more events than trials" if value < 0 else "Give counts, and not proportions"
        raise InputError(
            f'{place} needs a count from "{node.text}", which is {label(value)} in row {rows.ids[bad[0]] + 1}. {cause}.'
        )
    return whole
