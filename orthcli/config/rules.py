"""From a document to a config: the defaults that depend on other keys, `small_sample` among them."""

from dataclasses import dataclass
from typing import Any

from orthcli.config.base import validate
from orthcli.config.compatibility import CROSSED, Given, clashes, given_by, refuse_clashes
from orthcli.config.document import Document, plain
from orthcli.config.schema import Config, Scale
from orthcli.config.small_sample import Preset, small_sample_preset
from orthcli.errors import InputError, listing
from orthcli.estimation.choices import Choices, Place
from orthcli.estimation.method import DESIGN_EFFECT
from orthcli.estimation.methods import METHODS
from orthcli.model.families import FAMILIES
from orthcli.model.links import LINKS
from orthcli.model.mean_links import MEAN_LINKS
from orthcli.model.structures import STRUCTURES

# The keys that decide what a block's parameters are.
_DEFINING = {
    "mean": ("mean.formula", "mean.family", "mean.link"),
    "association": (
        *(f"association.{key}" for key in ("structure", "formula", "link", "between", "over_time")),
        "method",
    ),
}


@dataclass(frozen=True)
class Resolved:
    """A config that is checked and has every default, with what `small_sample` chose for it."""

    config: Config
    preset: Preset


def load_config(document: Document) -> Config:
    """Check a document, and return its config with every default filled in."""
    return resolve(document).config


def resolve(document: Document, hard: str = "", is_nested: bool = False) -> Resolved:
    """Check a document, and fill in its defaults. The others are what the data showed, for `small_sample`."""
    config = _with_defaults(validate(Config, document), document)
    _check_groups(config.inference.sandwich_by or [], document.place(CROSSED.key))
    refuse_clashes(config.given(), document.place)
    _check_association(config, document.place)
    METHODS[config.method].check_choices(choices_of(config, document.place))
    if config.dropout and not config.time:
        raise InputError(f"{document.place('dropout')} needs the order of a cluster's visits. Add time: COLUMN.")
    preset = small_sample_preset(config, document, hard, is_nested)
    for key, value in preset.values.items():
        config = config.with_value(key, value)
    return Resolved(_with_default_lambda(config, document), preset)


def choices_of(config: Config, place: Place) -> Choices:
    """Look up the parts that a config names."""
    method, family = METHODS[config.method], FAMILIES[config.mean.family]
    named, values = config.association.structure, config.as_dict()
    return Choices(
        family=family,
        mean_link=str(config.mean.link),
        link=LINKS[str(config.association.link)],
        structure=method.structure_for(STRUCTURES[named], family, bool(config.time)) if named else None,
        options={key: values.get(key) for key in method.keys},
        weighting=config.weighting,
        bias_correction=None if config.bias_correction == "none" else config.bias_correction,
        place=place,
        penalized=config.mean.penalty == "firth",
    )


def _with_defaults(config: Config, document: Document) -> Config:
    method, family = METHODS[config.method], FAMILIES[config.mean.family]
    association, inference = config.association, config.inference
    link = config.mean.link or family.links[0]
    if not family.takes_link(MEAN_LINKS[link]):
        choices = listing((name for name, one in MEAN_LINKS.items() if family.takes_link(one)), last="or")
        raise InputError(f"{document.place('mean.link')} is {link}, but family {family.name} takes {choices}.")
    structure = STRUCTURES[association.structure or "exchangeable"]
    defaults: dict[str, Any] = {"mean.link": link}
    defaults["association.link"] = association.link or structure.only_link or method.link_for(family)
    defaults |= {f"association.{key}": getattr(association, key) or value for key, value in structure.defaults}
    if not (association.structure or association.formula or association.pairs):
        defaults["association.structure"] = "exchangeable"
    own = inference.estimator.keys
    defaults |= {f"inference.{key}": value for key, value in own.items() if getattr(inference, key) is None}
    defaults |= {key: value for key, value in method.keys.items() if key not in document.content}
    scale = config.scale or Scale.model_construct()
    if method.models_scale and scale.fixed is None:
        defaults["scale"] = Scale.model_construct(formula=scale.formula or "~ 1", link=scale.link or "identity")
    for key, value in defaults.items():
        config = config.with_value(key, value)
    return _with_default_lambda(config, document)


def _with_default_lambda(config: Config, document: Document) -> Config:
    """The design-effect weights do λ's job, so beside them its default is 0."""
    is_default = config.lambda_ is not None and "lambda" not in document.content
    return config.with_value("lambda", 0.0) if is_default and config.pair_weights == DESIGN_EFFECT else config


def _check_association(config: Config, place_of: Place) -> None:
    association = config.association
    name = association.structure

    def place(key: str) -> str:
        return place_of(f"association.{key}")

    if name and (association.formula or association.pairs):
        other = "formula" if association.formula else "pairs"
        raise InputError(f"{place('structure')} and {place(other)} both define the association. Keep one of them.")
    if association.pair_times is not None and not (association.pairs and len(association.pair_times) in (0, 2)):
        raise InputError(f"{place('pair_times')} names two columns of a pairs file, or is []. Give both, or remove it.")
    if association.pair_times and not config.time:
        raise InputError(
            f"{place('pair_times')} names pairs by their times, and the config has no time. Add time: COLUMN."
        )
    if not name:
        return
    structure = STRUCTURES[name]
    for key in structure.required_keys:
        if getattr(association, key) is None:
            raise InputError(f"{place('structure')} is {name}, which needs a column. Add {key}: COLUMN under it.")
    if association.between == "unstructured" and not association.within:
        raise InputError(
            f"{place('between')} is unstructured, which needs the names of a cluster's members. Add within: COLUMN."
        )
    if structure.needs_order() and len(association.within or []) > 1:
        raise InputError(f"{place('within')} has several columns, and {name} takes one. Keep one, or use nested.")
    if structure.needs_order() and not config.time:
        raise InputError(
            f"{place('structure')} is {name}, which needs the order of a cluster's rows. "
            "Add time: COLUMN; the file's row order is never used."
        )


def _check_groups(columns: list[str], place: str) -> None:
    if len(columns) > 2:
        raise InputError(
            f"{place} has {len(columns)} columns, and takes one or two. Of levels that lie within each other, name "
            "only the highest."
        )
    if len({name.strip().casefold() for name in columns}) < len(columns):
        raise InputError(f'{place} has "{columns[0]}" twice. Name it once, or name the column that it is crossed with.')


def variant(document: Document, changes: dict[str, Any], origin: str) -> tuple[Document, list[str]]:
    """Return the document under `changes`, less the keys that it can then no longer use; and those keys.

    Comparing methods or structures must not trip over the `lambda` or `within` that one of them needs.
    """
    changed = document.replaced(changes.items(), origin)
    written, given = _unchecked_keys(document), _unchecked_keys(changed)
    method, family = METHODS.get(given["method"]), FAMILIES.get(given["mean.family"])
    unused = []
    if "lambda" in changes and method and method.special_case_of and "lambda" in METHODS[method.special_case_of].keys:
        unused.append("method")
    if "association.structure" in changes:
        unused += ["association.formula", "association.pairs", "association.pair_times"]
    elif "association.formula" in changes:
        unused.append("association.structure")
    mean_link = MEAN_LINKS.get(given.get("mean.link", ""))
    if "mean.family" in changes and family and mean_link and not family.takes_link(mean_link):
        unused.append("mean.link")
    for block, keys in _DEFINING.items():  # starting values are for the parameters of the model as written
        if any(given.get(key) != written.get(key) for key in keys):
            unused.append(f"solver.start.{block}")
    altered = {*changes, *unused, *(key.partition(".")[0] for key in changes)}
    defaults = {key: value for key, value in given_by({}).items() if key != "association.structure"}
    if "method" in changes and method and family:  # it brings its own link
        altered.add("association.link")
        defaults["association.link"] = method.link_for(family)
    for _ in range(2):  # a key that is dropped leaves its default, which may clash in turn
        left = defaults | {key: value for key, value in given.items() if key in changes or key not in unused}
        unused += [one.setting.key for one in clashes(left) if one.gives_way and one.obstacle.key in altered]
    unused = [key for key in dict.fromkeys(unused) if key in given and key not in changes]
    return changed.replaced([(key, None) for key in unused], origin), unused


def _unchecked_keys(document: Document) -> Given:
    """The keys of a document that may not be valid, spelt as those of a checked config would be."""
    texts = {key: value.strip().lower() for key, value in given_by(plain(document.content)).items()}
    return {key: "True" if text == "true" else text for key, text in texts.items()}
