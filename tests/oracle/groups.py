"""Sandwiches by groups: the oracle's clusters, or its rows, summed with a matrix of who is in which group."""

from copy import copy

import numpy as np
import pandas as pd

from tests.oracle.compare import oracle_at
from tests.oracle.studies import simulate


def readings(clusters=24):
    """Patients in eight clinics and five districts, whose rows are read by seven readers."""
    frame = simulate([4] * (clusters - 6) + [1, 2, 3, 3, 5, 5], [1, 2, 4, 5, 7], seed=5)
    reader = np.random.default_rng(0).integers(7, size=len(frame))
    return frame.assign(clinic=frame.id // 3 % 8, district=frame.id % 5, reader=reader, row=frame.index + 1)


def by_groups(solution, groups):
    """The solution with one line for each group. `groups` has each of the solution's clusters' group."""
    member = pd.get_dummies(pd.Series(list(groups))).to_numpy(float).T
    summed = copy(solution)
    summed.__dict__.pop("robust", None)
    summed.scores, summed.shares = member @ solution.scores, np.tensordot(member, solution.shares, 1)
    summed.weights = np.ones(len(member))
    return summed


def grouped_solutions(result, config, frame, columns):
    """One for each column, and of two also one for both. Under independence, each row is a cluster."""
    if config["association"].get("structure") == "independence":
        frame = frame.assign(id=frame.row, **{f"own {name}": frame[name] for name in columns})
        columns = [f"own {name}" for name in columns]
    solution, first_rows = oracle_at(result, config, frame), frame.sort_values("id").drop_duplicates("id")
    kinds = [[name] for name in columns] + [columns] * (len(columns) == 2)
    return [by_groups(solution, first_rows[kind].astype(str).agg(" ".join, axis=1)) for kind in kinds]


def grouped_covariance(solutions, kind, shown):
    """The covariance of the first `shown` parameters, and whether the overlap of two columns was left out."""
    first, *others = (solution.covariance(kind)[:shown, :shown] for solution in solutions)
    if not others:
        return first, False
    second, both = others
    values = np.linalg.eigvalsh(first + second - both)
    is_indefinite = values[0] < -1e-10 * values[-1]
    return first + second - both * (not is_indefinite), is_indefinite
