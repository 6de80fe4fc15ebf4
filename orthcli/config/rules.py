"""Which keys go together, and the defaults that depend on other keys."""

from dataclasses import dataclass, field
from typing import Any

from orthcli.config.base import validate
from orthcli.config.document import Document, plain
from orthcli.config.schema import Config, Scale
from orthcli.errors import InputError, listing

CORRELATION_LINKS = ("correlation", "fisher-z")


@dataclass(frozen=True)
class MethodRules:
    links: tuple[str, ...]  # the first is the default
    own: dict[str, Any] = field(default_factory=dict)  # its own keys, with their defaults
    binary_only: bool = True


# The frailty link needs its boundary looked after, which only the frailty methods do.
_PAIR_LINKS = ("log-odds-ratio", "correlation", "fisher-z", "kappa")
METHODS = {
    "orth": MethodRules(_PAIR_LINKS, {"lambda": "moment"}),
    "alr": MethodRules(_PAIR_LINKS),
    "lipsitz": MethodRules(_PAIR_LINKS),
    "prentice": MethodRules(("correlation", "fisher-z", "kappa", "log-odds-ratio")),
    "pairwise-likelihood": MethodRules(_PAIR_LINKS, {"pair_weights": "kuk-nott"}),
    "gee2": MethodRules(_PAIR_LINKS, {"higher_moments": "zero-contrasts"}, binary_only=False),
    "gee": MethodRules(("correlation",), binary_only=False),
    "qls": MethodRules(("correlation",), binary_only=False),
    "yan-fine": MethodRules(CORRELATION_LINKS, {"scale": Scale.model_construct()}, binary_only=False),
    "frailty": MethodRules(("frailty",), {"steps": None}),
    "frailty-ml": MethodRules(("frailty",)),
}
OWNERS = {key: method for method, rules in METHODS.items() for key in rules.own}
MEAN_LINKS = {  # the first is the default
    "binomial": ("logit", "probit", "cloglog", "log", "identity"),
    "gaussian": ("identity", "log", "inverse"),
    "poisson": ("log", "identity", "inverse"),
    "gamma": ("inverse", "log", "identity"),
}
ORDERED = ("unstructured", "toeplitz", "ar1", "markov", "nested-ar1")
STRUCTURE_KEYS = {
    "within": ("nested", "nested-ar1"),
    "bands": ("toeplitz",),
    "role": ("familial",),
    "zero": ("familial",),
}
GEE_STRUCTURES = ("independence", "exchangeable", "nested", "unstructured", "toeplitz", "ar1", "familial")


def load_config(document: Document) -> Config:
    """The document's config, checked, with every default filled in."""
    config = validate(Config, document)
    rules, mean, association = METHODS[config.method], config.mean, config.association
    for key, owner in OWNERS.items():
        if key in document.content and owner != config.method:
            raise InputError(
                f"{document.place(key)} belongs to method {owner}, and method {config.method} would ignore it. "
                f"Remove it (on the command line, --set {key}=), or use method: {owner}."
            )
    mean = mean.model_copy(update={"link": mean.link or MEAN_LINKS[mean.family][0]})
    structure = association.structure or (None if association.formula or association.pairs else "exchangeable")
    association = association.model_copy(update={"link": association.link or rules.links[0], "structure": structure})
    inference = config.inference
    for key, default in {"replicates": 1000, "seed": 1}.items():
        if inference.covariance == "bootstrap" and getattr(inference, key) is None:
            inference = inference.model_copy(update={key: default})
        elif inference.covariance != "bootstrap" and getattr(inference, key) is not None:
            raise InputError(
                f"{document.place('inference.' + key)} is for covariance: bootstrap. Remove one or set the other."
            )
    own = {key.replace("lambda", "lambda_"): value for key, value in rules.own.items() if key not in document.content}
    config = config.model_copy(update={"mean": mean, "association": association, "inference": inference, **own})
    _check_family(config, document)
    _check_association(config, document)
    return config


def _check_family(config: Config, document: Document) -> None:
    mean, rules, link = config.mean, METHODS[config.method], config.association.link
    if mean.link not in MEAN_LINKS[mean.family]:
        choices = listing(MEAN_LINKS[mean.family], last="or")
        raise InputError(f"{document.place('mean.link')} is {mean.link}, but family {mean.family} takes {choices}.")
    if rules.links == ("frailty",) and mean.family == "binomial" and mean.link != "logit":
        raise InputError(
            f"{document.place('mean.link')} is {mean.link}, but the frailty model needs logit. Use logit, or method: "
            "orth."
        )
    if mean.family == "binomial":
        return
    if mean.event is not None:
        raise InputError(
            f"{document.place('mean.event')} is for binary outcomes, and the family is {mean.family}. Remove it."
        )
    if rules.binary_only:
        raise InputError(
            f"Method {config.method} is for binary outcomes, and {document.place('mean.family')} is {mean.family}. "
            "Use method: gee, yan-fine or qls."
        )
    if config.method == "gee2" and (link not in CORRELATION_LINKS or config.higher_moments == "zero-contrasts"):
        raise InputError(
            f"{document.place('method')} is gee2, whose odds ratios, kappa and zero-contrasts are for binary outcomes. "
            f"For family {mean.family}, set association.link: correlation and higher_moments: gaussian, or use "
            "method: gee."
        )


def _check_association(config: Config, document: Document) -> None:
    association, method = config.association, config.method
    structure = association.structure

    def place(key: str) -> str:
        return document.place(f"association.{key}")

    if association.link not in METHODS[method].links:
        others = listing((name for name, rules in METHODS.items() if association.link in rules.links), 9, "or")
        raise InputError(
            f"{place('link')} is {association.link}, but method {method} takes "
            f"{listing(METHODS[method].links, last='or')}. Remove the link, or use method {others}."
        )
    if structure and (association.formula or association.pairs):
        other = "formula" if association.formula else "pairs"
        raise InputError(f"{place('structure')} and {place(other)} both define the association. Keep one of them.")
    for key, structures in STRUCTURE_KEYS.items():
        given = getattr(association, key) is not None
        if given and structure not in structures:
            raise InputError(
                f"{place(key)} is for structure {listing(structures, last='or')}. Remove it, or use that structure."
            )
        if not given and structure in structures and key in ("within", "role"):
            raise InputError(f"{place('structure')} is {structure}, which needs a column. Add {key}: COLUMN under it.")
    if structure == "nested-ar1" and len(association.within or []) > 1:
        raise InputError(f"{place('within')} has several columns, and nested-ar1 takes one. Keep one, or use nested.")
    if structure in ORDERED and not config.time:
        raise InputError(
            f"{place('structure')} is {structure}, which needs the order of a cluster's rows. "
            "Add time: COLUMN; the file's row order is never used."
        )
    if association.pair_times is not None and not (association.pairs and len(association.pair_times) in (0, 2)):
        raise InputError(f"{place('pair_times')} names two columns of a pairs file, or is []. Give both, or remove it.")
    if association.pair_times and not config.time:
        raise InputError(
            f"{place('pair_times')} names pairs by their times, and the config has no time. Add time: COLUMN."
        )
    if method == "gee" and structure not in GEE_STRUCTURES:
        raise InputError(
            f"{document.place('method')} is gee, which has no moment estimator for "
            f"{structure or 'a pair formula or file'}. Use method: yan-fine or qls."
        )


def variant(document: Document, changes: dict[str, Any], origin: str) -> Document:
    """The document under `changes`, less the keys that only what they replace could use.

    Comparing methods or structures must not trip over the `lambda` or `within` that one of them needs.
    """
    changed = document.replaced(changes.items(), origin)
    content, keys = plain(changed.content), changes.keys()
    association, method = content.get("association"), str(content.get("method", "orth")).lower()
    association = association if isinstance(association, dict) else {}
    unused = []
    if "method" in keys and method in METHODS:
        unused += [key for key, owner in OWNERS.items() if owner != method]
        unused += ["association.link"] * (association.get("link") not in METHODS[method].links)
    if "lambda" in keys and method == "alr":
        unused += ["method"]
    if "association.structure" in keys:
        unused += ["association.formula", "association.pairs", "association.pair_times"]
        unused += [
            f"association.{key}" for key, used in STRUCTURE_KEYS.items() if association.get("structure") not in used
        ]
    if "association.formula" in keys:
        unused += [f"association.{key}" for key in ("structure", *STRUCTURE_KEYS)]
    if "inference.covariance" in keys and content["inference"].get("covariance") != "bootstrap":
        unused += ["inference.replicates", "inference.seed"]
    return changed.replaced([(key, None) for key in unused if key not in keys], origin)
