"""Which keys go together, and the defaults that depend on other keys. The parts themselves say what they take."""

from dataclasses import dataclass
from typing import Any

from orthcli.config.base import validate
from orthcli.config.document import Document, dotted, plain
from orthcli.config.schema import Config, Scale
from orthcli.config.small_sample import Preset, check_by_name, small_sample_preset
from orthcli.errors import InputError, listing
from orthcli.estimation.choices import Choices, Place
from orthcli.estimation.methods import METHODS
from orthcli.model.families import FAMILIES
from orthcli.model.links import LINKS
from orthcli.model.mean_links import MEAN_LINKS
from orthcli.model.structures import STRUCTURES

INVERSE_SIZE = "inverse-size"
# Pairs of keys that cannot be combined, and why. "trials" also stands for cbind() in the formula.
CONFLICTS = [
    ("weights", "frequency_weights", "they mean the same"),
    ("dropout", "sampling_weights", "the sandwich for estimated weights within a survey's design is not derived"),
    ("dropout", "strata", "the sandwich for estimated weights within a survey's design is not derived"),
    ("dropout", "imputation", "they are two answers to the same missing values"),
    ("dropout", "mean.trials", "a row of several trials is not one visit"),
    ("weights", "sampling_weights", "a survey's design samples clusters, and not copies of them"),
    ("weights", "strata", "a survey's design samples clusters, and not copies of them"),
    ("frequency_weights", "sampling_weights", "a survey's design samples clusters, and not copies of them"),
    ("frequency_weights", "strata", "a survey's design samples clusters, and not copies of them"),
    ("association.pairs", "dropout", "a pairs file has no lines for the rows that were not seen"),
    ("association.pairs", "imputation", "a pairs file describes one copy of the rows"),
    ("association.pairs", "mean.trials", "a pairs file has no lines for the pairs of trials"),
    ("mean.event", "mean.trials", "a count of events needs no value to stand for one"),
    ("scale.fixed", "scale.formula", "a fixed scale has no model"),
    ("scale.fixed", "scale.link", "a fixed scale has no model"),
]


@dataclass(frozen=True)
class Resolved:
    """A config that is checked and has every default, with what `small_sample` chose for it."""

    config: Config
    preset: Preset


def load_config(document: Document) -> Config:
    """Check a document, and return its config with every default filled in."""
    return resolve(document).config


def resolve(document: Document) -> Resolved:
    """Check a document, and fill in its defaults."""
    config = validate(Config, document)
    written = set(dotted(plain(document.content)))
    _check_own_keys(config, document)
    refuse_conflicts(config, document.place)
    config = _with_defaults(config, document)
    _check_association(config, document.place)
    choices = choices_of(config, document.place)
    METHODS[config.method].check_choices(choices)
    _check_weighting(config, document.place)
    preset = small_sample_preset(config, choices, written)
    for key, value in preset.values.items():
        config = config.with_value(key, value)
    check_by_name(config, choices)
    return Resolved(config, preset)


def choices_of(config: Config, place: Place) -> Choices:
    """Look up the parts that a config names."""
    method, family = METHODS[config.method], FAMILIES[config.mean.family]
    named, values = config.association.structure, config.as_dict()
    return Choices(
        family=family,
        mean_link=str(config.mean.link),
        link=LINKS[str(config.association.link)],
        structure=method.structure_for(STRUCTURES[named], family) if named else None,
        options={key: values.get(key) for key in method.keys},
        weighting=config.weighting,
        bias_correction=None if config.bias_correction == "none" else config.bias_correction,
        place=place,
    )


def refuse_conflicts(config: Config, place: Place, also: tuple[str, ...] = ()) -> None:
    """Refuse two keys that cannot be combined. `also` holds keys that the formula implies."""
    given = {key for key, value in dotted(config.as_dict()).items() if value is not None} | set(also)
    given |= {key.partition(".")[0] for key in given}
    for one, other, why in CONFLICTS:
        if one in given and other in given:
            raise InputError(f"{place(one)} cannot be combined with {place(other)}: {why}. Remove one of them.")


def _method_keys() -> dict[str, str]:
    return {key: name for name, method in METHODS.items() for key in method.keys}


def _owners(key: str, registry: dict[str, Any], attributes: tuple[str, ...]) -> list[str]:
    return [name for name, part in registry.items() if any(key in getattr(part, one) for one in attributes)]


def _family_keys() -> dict[str, list[str]]:
    return {key: _owners(key, FAMILIES, ("keys",)) for family in FAMILIES.values() for key in family.keys}


def _structure_keys() -> dict[str, list[str]]:
    keys = [key for structure in STRUCTURES.values() for key in (*structure.required_keys, *structure.optional_keys)]
    return {key: _owners(key, STRUCTURES, ("required_keys", "optional_keys")) for key in keys}


def _check_own_keys(config: Config, document: Document) -> None:
    """A key that the chosen part would ignore is an error."""
    for key, owner in _method_keys().items():
        if key in document.content and key not in METHODS[config.method].keys:
            raise InputError(
                f"{document.place(key)} belongs to method {owner}, and method {config.method} would ignore it. "
                f"Remove it (on the command line, --set {key}=), or use method: {owner}."
            )
    for key, families in _family_keys().items():
        if getattr(config.mean, key) is not None and config.mean.family not in families:
            raise InputError(
                f"{document.place('mean.' + key)} is for family {listing(families, last='or')}, and the family is "
                f"{config.mean.family}. Remove it, or change the family."
            )
    for key in ("replicates", "seed"):
        if config.inference.covariance != "bootstrap" and getattr(config.inference, key) is not None:
            raise InputError(
                f"{document.place('inference.' + key)} is for covariance: bootstrap. Remove one or set the other."
            )


def _with_defaults(config: Config, document: Document) -> Config:
    method, family = METHODS[config.method], FAMILIES[config.mean.family]
    association, inference = config.association, config.inference
    link = config.mean.link or family.links[0]
    if not family.takes_link(MEAN_LINKS[link]):
        choices = listing((name for name, one in MEAN_LINKS.items() if family.takes_link(one)), last="or")
        raise InputError(f"{document.place('mean.link')} is {link}, but family {family.name} takes {choices}.")
    defaults: dict[str, Any] = {"mean.link": link, "association.link": association.link or method.link_for(family)}
    if not (association.structure or association.formula or association.pairs):
        defaults["association.structure"] = "exchangeable"
    own = inference.estimator.keys
    defaults |= {f"inference.{key}": value for key, value in own.items() if getattr(inference, key) is None}
    defaults |= {key: value for key, value in method.keys.items() if key not in document.content}
    scale = config.scale or Scale.model_construct()
    if "scale" in method.keys and scale.fixed is None:
        defaults["scale"] = Scale.model_construct(formula=scale.formula or "~ 1", link=scale.link or "identity")
    for key, value in defaults.items():
        config = config.with_value(key, value)
    return config


def _check_association(config: Config, place_of: Place) -> None:
    association = config.association
    name = association.structure

    def place(key: str) -> str:
        return place_of(f"association.{key}")

    if name and (association.formula or association.pairs):
        other = "formula" if association.formula else "pairs"
        raise InputError(f"{place('structure')} and {place(other)} both define the association. Keep one of them.")
    for key, structures in _structure_keys().items():
        if getattr(association, key) is not None and name not in structures:
            raise InputError(
                f"{place(key)} is for structure {listing(structures, last='or')}. Remove it, or use that structure."
            )
    if association.pair_times is not None and not (association.pairs and len(association.pair_times) in (0, 2)):
        raise InputError(f"{place('pair_times')} names two columns of a pairs file, or is []. Give both, or remove it.")
    if association.pair_times and not config.time:
        raise InputError(
            f"{place('pair_times')} names pairs by their times, and the config has no time. Add time: COLUMN."
        )
    if not name:
        return
    family = FAMILIES[config.mean.family]
    structure = METHODS[config.method].structure_for(STRUCTURES[name], family)
    for key in structure.required_keys:
        if getattr(association, key) is None:
            raise InputError(f"{place('structure')} is {name}, which needs a column. Add {key}: COLUMN under it.")
    if structure.needs_order() and len(association.within or []) > 1:
        raise InputError(f"{place('within')} has several columns, and {name} takes one. Keep one, or use nested.")
    if structure.needs_order() and not config.time:
        measure = structure.measure(LINKS[str(association.link)], family.ordered)
        what = name if structure is STRUCTURES[name] else f"{name} with {measure.title}s"
        raise InputError(
            f"{place('structure')} is {what}, which needs the order of a cluster's rows. "
            "Add time: COLUMN; the file's row order is never used."
        )


def _check_weighting(config: Config, place: Place) -> None:
    inference = config.inference
    if config.dropout and not config.time:
        raise InputError(f"{place('dropout')} needs the order of a cluster's visits. Add time: COLUMN.")
    if config.weighting and not inference.estimator.takes_weights:
        raise InputError(
            f"{place('inference.covariance')} is {inference.covariance}, which does not allow for the weights of "
            f"{place(config.weighting)}. Use robust."
        )
    if config.sampling_weights == INVERSE_SIZE and config.association.structure != "independence":
        raise InputError(
            f"{place('sampling_weights')} is {INVERSE_SIZE}, which describes a typical member of a typical cluster "
            "only if the rows are taken as independent. Add association: {structure: independence}."
        )
    if inference.score_tests and (key := config.weighting or (config.imputation and "imputation")):
        raise InputError(
            f"{place('inference.score_tests')} is true, but there is no score test under {place(key)}. Remove it."
        )


def variant(document: Document, changes: dict[str, Any], origin: str) -> Document:
    """Return the document under `changes`, less the keys that only what they replace could use.

    Comparing methods or structures must not trip over the `lambda` or `within` that one of them needs.
    """
    changed = document.replaced(changes.items(), origin)
    values = {key: str(value).lower() for key, value in dotted(plain(changed.content)).items()}
    method = METHODS.get(values.get("method", "orth"))
    family = FAMILIES.get(values.get("mean.family", "binomial"))
    link = LINKS.get(values.get("association.link", ""))
    unused = []
    if "method" in changes and method and family:
        unused += [key for key in _method_keys() if key not in method.keys]
        if link and not method.takes_link(link, family):
            unused.append("association.link")
    if "lambda" in changes and method and method.special_case_of == _method_keys()["lambda"]:
        unused.append("method")
    if "mean.family" in changes and family:
        unused += [f"mean.{key}" for key in _family_keys() if key not in family.keys and key != "trials"]
    if "association.structure" in changes:
        unused += ["association.formula", "association.pairs", "association.pair_times"]
        structure = values.get("association.structure")
        unused += [f"association.{key}" for key, owners in _structure_keys().items() if structure not in owners]
    if "association.formula" in changes:
        unused += [f"association.{key}" for key in ("structure", *_structure_keys())]
    if "inference.covariance" in changes and values.get("inference.covariance") != "bootstrap":
        unused += ["inference.replicates", "inference.seed"]
    return changed.replaced([(key, None) for key in unused if key not in changes], origin)
