"""Which pairings the package refuses. The matrix knows this from here alone."""

TAKE_WEIGHTS = {"orth", "alr", "gee", "yan-fine"}
TAKE_ORDINAL = {"orth", "alr", "gee", "frailty"}


def refused_pairs(keys):
    """Return the pairs in a config that cannot go together, each as the two words that the message must hold."""
    given = {key.partition(".")[0] for key in keys} | set(keys)
    method, family = keys.get("method", "orth"), keys.get("mean.family", "binomial")
    covariance = keys.get("inference.covariance", "robust")
    weights = [key for key in ("dropout", "sampling_weights", "strata") if key in given]
    conflicts = [
        ("dropout", "sampling_weights"),
        ("dropout", "strata"),
        ("dropout", "imputation"),
        ("dropout", "mean.trials"),
        ("frequency_weights", "sampling_weights"),
        ("frequency_weights", "strata"),
    ]
    pairs = [pair for pair in conflicts if given >= set(pair)]
    if method not in TAKE_WEIGHTS:
        pairs += [(key, method) for key in weights]
    if covariance != "robust":
        pairs += [(key, covariance) for key in weights]
    if keys.get("inference.score_tests"):
        pairs += [(key, "score_tests") for key in [*weights, "imputation"] if key in given]
    if "mean.trials" in given and method in ("gee2", "qls"):
        pairs.append(("trials", method))
    if "mean.trials" in given and family != "binomial":
        pairs.append(("trials", family))
    if "mean.trials" in given and keys.get("association.structure") == "ar1":
        pairs.append(("trials", "ar1"))
    if family == "ordinal" and method not in TAKE_ORDINAL:
        pairs.append((family, method))
    if family == "ordinal" and keys.get("association.link") == "correlation":
        pairs.append((family, "correlation"))
    return pairs
