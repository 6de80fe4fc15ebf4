"""ζ for each pair of a cluster, as a function of α."""

from functools import cache, partial
from itertools import combinations

import numpy as np


def _same(names, cluster):
    return np.all([np.equal(*cluster.ends(name)) for name in names], axis=0)


def _lag(cluster, name):
    return np.abs(np.subtract(*cluster.ends(name)))


def _are_apart(steps, cluster):
    return _lag(cluster, "step") == steps


def _is_pair(name, one, other, cluster):
    first, second = cluster.ends(name)
    return (first == one) & (second == other) | (first == other) & (second == one)


PAIR_TERMS = {
    "same(ward)": lambda cluster: _same(["ward"], cluster),
    "lag(time)": lambda cluster: _lag(cluster, "time"),
    "average(x)": lambda cluster: np.add(*cluster.ends("x")) / 2,
    "both(x > 0)": lambda cluster: np.minimum(*cluster.ends("x")) > 0,
    "either(x > 0)": lambda cluster: np.maximum(*cluster.ends("x")) > 0,
    "arm": lambda cluster: cluster.ends("arm")[0],
    "size": lambda cluster: cluster.ends("size")[0],
}


def _pair_terms(association, frame):
    """For each element of α, a function of a cluster that gives its column."""

    def one(cluster):
        return np.ones(len(cluster.pairs[0]))

    structure = association.get("structure")
    if "formula" in association:
        return [one, *(PAIR_TERMS[term.strip()] for term in association["formula"].lstrip("~").split("+"))]
    if structure == "nested":
        within = np.atleast_1d(association["within"]).tolist()
        return [one, *(partial(_same, within[: depth + 1]) for depth in range(len(within)))]
    if structure == "unstructured":
        return [partial(_is_pair, "time", *times) for times in combinations(np.unique(frame.time), 2)]
    if structure == "toeplitz":
        bands = association.get("bands", frame.time.nunique() - 1)
        return [partial(_are_apart, steps) for steps in range(1, bands + 1)]
    if structure == "familial":
        return [partial(_is_pair, "role", *roles) for roles in _role_pairs(association, frame)]
    return {"independence": [], "exchangeable": [one]}[structure]


def _role_pairs(association, frame):
    families = [sorted(frame.role.to_numpy()[rows]) for rows in frame.groupby("id").indices.values()]
    occurring = {pair for roles in families for pair in combinations(roles, 2)}
    return sorted(occurring - {tuple(sorted(pair)) for pair in association.get("zero", [])})


def _product(association, frame):
    """Each pair looks up A in a matrix of the members, and B in a matrix of the times."""
    within, over_time = association.get("within"), association.get("over_time", "ar1")
    times = np.unique(frame.time)
    named = np.unique(frame[within]) if association.get("between") == "unstructured" else None
    steps = np.abs(np.subtract.outer(range(len(times)), range(len(times))))

    def unstructured(values, size):
        upper = np.zeros((size, size), values.dtype)
        upper[np.triu_indices(size, 1)] = values
        return upper + upper.T + np.eye(size)

    def zeta(cluster, alpha):
        a, b = np.split(alpha, [1 if named is None else len(named) * (len(named) - 1) // 2])
        if named is None:
            A = np.where(_same([within], cluster), 1, a[0]) if within else a[0]
        else:
            A = unstructured(a, len(named))[cluster.ends(np.searchsorted(named, cluster[within]))]
        B = {
            "ar1": lambda: b[0] ** steps,
            "markov": lambda: b[0] ** np.abs(np.subtract.outer(times, times)),
            "exchangeable": lambda: np.where(steps, b[0], 1),
            "toeplitz": lambda: np.append(1, b)[steps],
            "unstructured": lambda: unstructured(b, len(times)),
        }[over_time]()
        return A * B[cluster.ends("step")]

    return zeta


def structure_of(association, frame):
    """A function of a cluster and α."""
    structure, designs = association.get("structure"), {}
    if structure == "product":
        return _product(association, frame)
    terms = cache(lambda: _pair_terms(association, frame))

    def linear(cluster, alpha):
        key = cluster["row"].tobytes()
        if key not in designs:
            columns = [term(cluster) for term in terms()]
            designs[key] = np.array(columns, float).reshape(len(columns), len(cluster.pairs[0]))
        return alpha @ designs[key]

    return {
        "ar1": lambda cluster, alpha: alpha[0] ** _lag(cluster, "step"),
        "markov": lambda cluster, alpha: alpha[0] ** _lag(cluster, "time"),
        "nested-ar1": lambda cluster, alpha: (
            alpha[0] + _same([association["within"]], cluster) * alpha[1] ** _lag(cluster, "step")
        ),
    }.get(structure, linear)
