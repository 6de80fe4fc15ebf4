"""ζ for each pair of a cluster, as a function of α."""

from itertools import combinations

import numpy as np


def _same(cluster, *names):
    return np.all([np.equal(*cluster.ends(name)) for name in names], axis=0)


def _lag(cluster, name):
    return np.abs(np.subtract(*cluster.ends(name)))


def _is_pair(cluster, name, one, other):
    first, second = cluster.ends(name)
    return (first == one) & (second == other) | (first == other) & (second == one)


PAIR_TERMS = {
    "same(ward)": lambda cluster: _same(cluster, "ward"),
    "lag(time)": lambda cluster: _lag(cluster, "time"),
    "average(x)": lambda cluster: np.add(*cluster.ends("x")) / 2,
    "both(x > 0)": lambda cluster: np.minimum(*cluster.ends("x")) > 0,
    "either(x > 0)": lambda cluster: np.maximum(*cluster.ends("x")) > 0,
    "arm": lambda cluster: cluster.ends("arm")[0],
    "size": lambda cluster: cluster.ends("size")[0],
}


def _pair_columns(association, frame, cluster):
    structure, one = association.get("structure"), np.ones(len(cluster.pairs[0]))
    if "formula" in association:
        return [one, *(PAIR_TERMS[term.strip()](cluster) for term in association["formula"].lstrip("~").split("+"))]
    if structure == "nested":
        within = np.atleast_1d(association["within"]).tolist()
        return [one, *(_same(cluster, *within[: depth + 1]) for depth in range(len(within)))]
    if structure == "unstructured":
        return [_is_pair(cluster, "time", *times) for times in combinations(np.unique(frame.time), 2)]
    if structure == "toeplitz":
        bands = association.get("bands", frame.time.nunique() - 1)
        return [_lag(cluster, "step") == steps for steps in range(1, bands + 1)]
    if structure == "familial":
        return [_is_pair(cluster, "role", *roles) for roles in _role_pairs(association, frame)]
    return {"independence": [], "exchangeable": [one]}[structure]


def _role_pairs(association, frame):
    families = [sorted(frame.role.to_numpy()[rows]) for rows in frame.groupby("id").indices.values()]
    occurring = {pair for roles in families for pair in combinations(roles, 2)}
    return sorted(occurring - {tuple(sorted(pair)) for pair in association.get("zero", [])})


def structure_of(association, frame):
    """A function of a cluster and α."""
    structure, designs = association.get("structure"), {}

    def linear(cluster, alpha):
        key = cluster["row"].tobytes()
        if key not in designs:
            columns = _pair_columns(association, frame, cluster)
            designs[key] = np.array(columns, float).reshape(len(columns), len(cluster.pairs[0]))
        return alpha @ designs[key]

    return {
        "ar1": lambda cluster, alpha: alpha[0] ** _lag(cluster, "step"),
        "markov": lambda cluster, alpha: alpha[0] ** _lag(cluster, "time"),
        "nested-ar1": lambda cluster, alpha: (
            alpha[0] + _same(cluster, association["within"]) * alpha[1] ** _lag(cluster, "step")
        ),
    }.get(structure, linear)
