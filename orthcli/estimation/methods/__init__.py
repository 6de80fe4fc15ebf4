"""One file for each estimator."""

from importlib import import_module

from orthcli.estimation.method import Method, Model

# Loaded on demand, since a command pays for every import.
_CLASSES = {
    "orth": ("orth", "Orth"),
    "alr": ("pair_residuals", "Alr"),
    "prentice": ("pair_residuals", "Prentice"),
    "lipsitz": ("pair_residuals", "Lipsitz"),
    "pairwise-likelihood": ("pairwise_likelihood", "PairwiseLikelihood"),
    "gee2": ("gee2", "Gee2"),
    "gee": ("gee", "Gee"),
    "yan-fine": ("yan_fine", "YanFine"),
    "qls": ("qls", "Qls"),
    "frailty": ("frailty", "Frailty"),
    "frailty-ml": ("frailty_ml", "FrailtyMl"),
}
_SAME_UNDER_INDEPENDENCE = {"orth", "alr", "prentice", "lipsitz", "frailty"}


def method_class(model: Model) -> type[Method]:
    module, name = _CLASSES[model.method]
    if model.structure.size == 0 and model.method in _SAME_UNDER_INDEPENDENCE:
        module, name = "independence", "Independence"
    found: type[Method] = getattr(import_module(f"{__name__}.{module}"), name)
    return found
