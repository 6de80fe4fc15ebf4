"""What goes with what, declared once.

The refusals, `small_sample`, the keys that `compare` drops, the manual's table and the tests' matrix all read
`clashes()`. It is made from what the registered parts say of themselves, so a new part needs no line here.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from orthcli.config.document import dotted
from orthcli.covariance import COVARIANCES
from orthcli.errors import KINDS_OF_WEIGHT, InputError, listing
from orthcli.estimation.choices import Place
from orthcli.estimation.method import DESIGN_EFFECT
from orthcli.estimation.methods import METHODS
from orthcli.estimation.methods.orth.bias_correction import BIAS_CORRECTIONS
from orthcli.estimation.penalty import ROW_SLOPES
from orthcli.model.families import FAMILIES
from orthcli.model.links import LINKS
from orthcli.model.mean_links import MEAN_LINKS
from orthcli.model.named_structures import Hierarchy, Independent
from orthcli.model.structures import STRUCTURES, Linear

INVERSE_SIZE = "inverse-size"
WEIGHTINGS = ("dropout", "sampling_weights", "strata")  # the keys that ask for weighted equations
WEIGHT_KEYS = {"weights", "frequency_weights", "sampling_weights", "precision_weights"}

# The keys that choose a part.
PARTS: dict[str, Mapping[str, Any]] = {
    "method": METHODS,
    "mean.family": FAMILIES,
    "association.structure": STRUCTURES,
    "association.link": LINKS,
    "inference.covariance": COVARIANCES,
}

_AS_SHARES = "To take each row as one share, as geepack and SAS do, use family: quasibinomial with method: gee"

Given = dict[str, str]  # each key that a config has, such as mean.family, with its value as text


@dataclass(frozen=True)
class Setting:
    """A key of the config: with any value, with one of `values`, or with anything but those of `other_than`."""

    key: str
    values: tuple[str, ...] = ()
    other_than: tuple[str, ...] = ()

    def holds(self, given: Given) -> bool:
        """Say whether a config has it."""
        if self.other_than:
            return given.get(self.key) not in self.other_than
        return self.key in given and (not self.values or given[self.key] in self.values)


@dataclass(frozen=True)
class Clash:
    """A setting that cannot be had beside an obstacle.

    In `why` and `refusal`, {setting} and {obstacle} are the two keys, and {value} and {other} are their values.
    """

    setting: Setting
    obstacle: Setting
    why: str
    refusal: str = "{setting} cannot be combined with {obstacle}: {why}. Remove one of them."
    gives_way: bool = False  # a variant that brings the obstacle drops the setting
    unless: Setting | None = None  # beside this, the two do go together
    beside: Setting | None = None  # without this, they do too

    def holds(self, given: Given) -> bool:
        """Say whether a config has it."""
        needed = filter(None, (self.setting, self.obstacle, self.beside))
        return all(one.holds(given) for one in needed) and not (self.unless and self.unless.holds(given))

    def reason(self, given: Given, place: Place = str) -> str:
        """Say why, as a clause."""
        return self.why.format(obstacle=place(self.obstacle.key), other=given.get(self.obstacle.key, "a pair formula"))

    def error(self, given: Given, place: Place) -> InputError:
        """Refuse a config that has both."""
        keys = {"setting": place(self.setting.key), "obstacle": place(self.obstacle.key)}
        values = {"value": given[self.setting.key], "other": given.get(self.obstacle.key)}
        kinds = KINDS_OF_WEIGHT if {self.setting.key, self.obstacle.key} & WEIGHT_KEYS else ""
        return InputError(self.refusal.format(why=self.reason(given, place), **keys, **values) + kinds)


PENALTY = Setting("mean.penalty", ("firth",))
CROSSED = Setting("inference.sandwich_by", ("two columns",))  # `given_by` counts its columns


def _any(key: str, condition: Callable[[Any], object]) -> Setting:
    """The setting of any part that meets a condition."""
    return Setting(key, tuple(name for name, part in PARTS[key].items() if condition(part)))


def _unless(key: str, condition: Callable[[Any], object]) -> Setting:
    """The setting of anything but such a part."""
    return Setting(key, other_than=_any(key, condition).values)


def _shares() -> Setting:
    """The families under which a row with trials is still one observation."""
    return _any("mean.family", lambda one: one.is_share())


def _either(names: tuple[str, ...]) -> str:
    return listing(names, most=12, last="or")


def _option_refusal(remedy: str) -> str:
    return f"{{setting}} is {{value}}, but {{why}}. {remedy}."


def keys_of_other_parts() -> Iterator[Clash]:
    """A key that belongs to some parts, and that any other would ignore."""
    refusals = {
        "method": "belongs to method {owners}, and method {{other}} would ignore it. Remove it (on the command line, "
        "--set {key}=), or use method: {owners}.",
        "mean.family": "is for family {owners}, and the family is {{other}}. Remove it, or change the family.",
        "association.structure": "is for structure {owners}. Remove it, or use that structure.",
        "inference.covariance": "is for covariance: {owners}. Remove one or set the other.",
    }
    refusal = "{setting} is not for a product, whose over_time: toeplitz has every band. Remove it."
    yield Clash(Setting("association.bands"), Setting("association.structure", ("product",)), "", refusal, True)
    for chooser, refusal in refusals.items():
        registry, section = PARTS[chooser], "".join(chooser.rpartition(".")[:2])
        keys = {name: _keys_of(part) for name, part in registry.items()}
        for key in dict.fromkeys(key for own in keys.values() for key in own):
            owners = tuple(name for name, own in keys.items() if key in own)
            sentence = "{setting} " + refusal.format(key=key, owners=_either(owners))
            # Without its trials, a count of events would become another outcome.
            yield Clash(Setting(section + key), Setting(chooser, other_than=owners), "", sentence, key != "trials")


def pair_weights_of_other_methods() -> Iterator[Clash]:
    """A value of `pair_weights` that belongs to some methods."""
    for value in dict.fromkeys(value for one in METHODS.values() for value in one.pair_weights):
        owners = tuple(name for name, one in METHODS.items() if value in one.pair_weights)
        why = f"that is for method {_either(owners)}, and not {{other}}"
        refusal = _option_refusal("Remove it (on the command line, --set pair_weights=), or change the method")
        yield Clash(Setting("pair_weights", (value,)), Setting("method", other_than=owners), why, refusal, True)


def beyond_the_scale(given: Given) -> Iterator[Clash]:
    """A scale for an outcome that has none, and a model of the scale under a method that has none."""
    remove = "it (on the command line, --set scale=)"
    refusal = f"{{setting}} is given, but {{why}}. Remove {remove}."
    categorical = _any("mean.family", lambda one: one.categorical)
    method = _unless("method", lambda one: one.models_scale)
    if method.holds(given):  # any other has a scale by default, and is itself refused for these families
        yield Clash(Setting("scale"), categorical, "family {other} has no scale", refusal, gives_way=True)
    for key in (key for key in ("scale.formula", "scale.link") if key in given):
        refusal = f"{{setting}} has {key}, but {{why}}. Use method: {_either(method.other_than)}, or remove {remove}."
        yield Clash(Setting("scale"), method, "method {other} has no model of the scale", refusal, gives_way=True)


def _keys_of(part: Any) -> list[str]:
    return [key for kind in ("keys", "required_keys", "optional_keys") for key in getattr(part, kind, ())]


def exclusive_keys() -> Iterator[Clash]:
    """Two keys that cannot be combined, whatever their values. mean.trials also stands for cbind() in the formula."""
    in_a_survey = "the sandwich for estimated weights within a survey's design is not derived"
    no_copies = "a survey's design samples clusters, and not copies of them"
    for one, others, why in [
        ("weights", ["frequency_weights"], "they mean the same"),
        ("dropout", ["sampling_weights", "strata"], in_a_survey),
        ("dropout", ["imputation"], "they are two answers to the same missing values"),
        ("weights", ["sampling_weights", "strata"], no_copies),
        ("frequency_weights", ["sampling_weights", "strata"], no_copies),
        ("association.pairs", ["dropout"], "a pairs file has no lines for the rows that were not seen"),
        ("association.pairs", ["imputation"], "a pairs file describes one copy of the rows"),
        ("mean.event", ["mean.trials"], "a count of events needs no value to stand for one"),
        ("scale.fixed", ["scale.formula", "scale.link"], "a fixed scale has no model"),
    ]:
        yield from (Clash(Setting(one), Setting(other), why) for other in others)
    for one, why in [
        ("dropout", "a row of several trials is not one visit"),
        ("association.pairs", "a pairs file has no lines for the pairs of trials"),
    ]:
        refusal = f"{{setting}} cannot be combined with {{obstacle}}: {{why}}. Remove one of them. {_AS_SHARES}."
        yield Clash(Setting(one), Setting("mean.trials"), why, refusal, unless=_shares())


def beyond_the_method(name: str, family: str) -> Iterator[Clash]:
    """A family that one method cannot model, and the links that it cannot use for that family."""
    method, outcome, chosen = METHODS[name], FAMILIES[family], Setting("method", (name,))
    suitable = _any("method", lambda one: one.takes_family(outcome)).values
    if name not in suitable:
        why = "is for binary outcomes" if outcome.has_scale() else "is for other outcomes"
        refusal = f"Method {name} {{why}}, and {{obstacle}} is {family}. Use method: {_either(suitable)}."
        yield Clash(chosen, Setting("mean.family", (family,)), why, refusal)
    own = _any("association.link", lambda link: method.takes_link(link, outcome)).values
    for link in (link for link in LINKS if link not in own):
        others = tuple(other for other in suitable if METHODS[other].takes_link(LINKS[link], outcome))
        remedy = f"Remove the link, or use method {_either(others)}" if others else "Remove the link"
        why = f"method {name} takes {_either(own)} for family {family}"
        yield Clash(Setting("association.link", (link,)), chosen, why, _option_refusal(remedy), gives_way=True)


def beyond_the_structure(family: str | None = None) -> Iterator[Clash]:
    """What a structure cannot have. With a `family`, the advice names only the methods that take it."""
    for name, structure in STRUCTURES.items():
        chosen = Setting("association.structure", (name,))
        if link := structure.only_link:
            levels = _any("mean.family", lambda one: one.categorical)
            why = f"that is a model of the {link}, which family {{other}} does not have"
            yield Clash(chosen, levels, why, _option_refusal("Use structure: exchangeable"))
            why = f"structure {name} takes only {link}"
            others = Setting("association.link", tuple(other for other in LINKS if other != link))
            yield Clash(others, chosen, why, _option_refusal("Remove the link"), gives_way=True)
        if methods := structure.only_methods:
            if families := _never_penalized_by(methods):
                why = f"no method has both that and structure {name} for family {{other}}"
                refusal = _option_refusal("Use another structure with method: gee, or remove the penalty")
                yield Clash(PENALTY, Setting("mean.family", families), why, refusal, beside=chosen)
            suitable = tuple(one for one in methods if not family or METHODS[one].takes_family(FAMILIES[family]))
            why, remedy = "method {other} has no estimator for that", f"Use method: {_either(suitable or methods)}"
            yield Clash(chosen, Setting("method", other_than=methods), why, _option_refusal(remedy))
    members, crossed = Setting("association.within"), _any("association.structure", lambda one: one.shares_times)
    why = "a member of a product has each time once, and the trials of a row share its time"
    refusal = (
        "{setting} cannot be combined with {obstacle}: {why}. Remove within, so that each trial is a member. To take "
        "each row as one share, use family: quasibinomial with method: yan-fine or qls."
    )
    yield Clash(members, Setting("mean.trials"), why, refusal, unless=_shares(), beside=crossed)
    why = "the members of a product share their times, and a model of dropout needs each time once in a cluster"
    refusal = (
        "{setting} cannot be combined with {obstacle}: {why}. Remove dropout; imputation allows for missed visits too."
    )
    yield Clash(members, Setting("dropout"), why, refusal, beside=crossed)


def _never_penalized_by(methods: tuple[str, ...]) -> tuple[str, ...]:
    """The families that can have the penalty, but under none of these methods."""
    able = [METHODS[name] for name in methods if METHODS[name].penalizes]
    return _any("mean.family", lambda one: one.name in ROW_SLOPES and not any(m.takes_family(one) for m in able)).values


def unsupported_values(family: str | None = None) -> Iterator[Clash]:
    """A value that some models cannot have. With a `family`, the advice names only the methods that take it."""

    def needs(setting: Setting, remedy: str, *obstacles: tuple[Setting, str], gives_way: bool = False) -> list[Clash]:
        return [Clash(setting, obstacle, why, _option_refusal(remedy), gives_way) for obstacle, why in obstacles]

    def weights(why: str = "that is not derived for the weights of {obstacle}") -> list[tuple[Setting, str]]:
        return [(Setting(key), why) for key in WEIGHTINGS]

    binary = _unless("mean.family", lambda one: one.binary)
    independence = Setting("association.structure", ("independence",))
    suitable = _any("method", lambda one: one.takes_weights and (not family or one.takes_family(FAMILIES[family])))
    yield from needs(
        _unless("method", lambda one: one.takes_weights),
        f"Use method: {_either(suitable.values)}",
        *weights("that does not have the weighted equations that {obstacle} needs"),
    )
    method, precision = _unless("method", lambda one: one.takes_precision), Setting("precision_weights")
    levels = _any("mean.family", lambda one: one.categorical)
    yield from needs(precision, "Remove it", (levels, "family {other} has no one variance for it to divide"))
    yield from needs(method, f"Use method: {_either(method.other_than)}", (precision, "that cannot use {obstacle}"))
    why = "that cannot use the trials of a share as its precision"
    counts_trials = Setting("mean.family", other_than=_shares().values)
    refusal = _option_refusal(f"Use method: {_either(method.other_than)}")
    yield Clash(method, Setting("mean.trials"), why, refusal, unless=counts_trials)
    *by_weights, by_strata = weights()
    covariance = _unless("inference.covariance", lambda one: one.takes_strata)
    yield from needs(covariance, f"Use {_either(covariance.other_than)}", by_strata)
    covariance = _unless("inference.covariance", lambda one: one.takes_weights)
    yield from needs(covariance, f"Use {_either(covariance.other_than)}", *by_weights)
    yield from needs(
        Setting("sampling_weights", (INVERSE_SIZE,)),
        "Add association: {{structure: independence}}",
        (
            Setting("association.structure", other_than=("independence",)),
            "that describes a typical member of a typical cluster only if the rows are taken as independent",
        ),
    )
    yield Clash(
        _any("association.structure", lambda one: one.needs_order() and not one.shares_times),
        Setting("mean.trials"),
        "that needs each time once in a cluster, and the trials of a row share its time",
        _option_refusal(f"Use exchangeable, nested, product, or a formula such as ~ lag(time). {_AS_SHARES}"),
        unless=_shares(),
    )
    yield from needs(
        Setting("inference.score_tests", ("True",)),
        "Remove it",
        *((Setting(key), "there is no score test under {obstacle}") for key in (*WEIGHTINGS, "imputation")),
        gives_way=True,
    )
    covariance = _unless("inference.covariance", lambda one: one.power_is_exact)
    yield from needs(
        Setting("inference.df", ("satterthwaite",)),
        "Use df: clusters",
        by_strata,
        (
            _unless("method", lambda one: one.generalized_least_squares),
            "that is for a β that solves the usual GEE, which method {other}'s does not",
        ),
        (covariance, f"that is for covariance {_either(covariance.other_than)}, and not {{other}}"),
    )
    yield from needs(
        Setting("inference.association_interval", ("score",)),
        "Use wald",
        (independence, "there is no association under independence"),
        (binary, "that is for family binomial, and the family is {other}"),
        (
            _any("association.structure", lambda one: not issubclass(one, Linear)),
            "that is for an association that is linear in α, which {other} is not",
        ),
        (_any("association.link", lambda one: one.has_region), "that does not keep to the limits of the {other} link"),
        *weights(),
        (precision, "that is not derived for the weights of {obstacle}"),
        (Setting("imputation"), "that cannot be pooled over imputations"),
        gives_way=True,
    )
    for correction, families, outcomes in (
        ("curvature", binary, "binary outcomes"),
        ("maee", levels, "binary outcomes, counts and measurements"),
    ):
        owners = tuple(name for name, one in METHODS.items() if correction in one.bias_corrections)
        yield from needs(
            Setting("bias_correction", (correction,)),
            "Remove it" if correction == "maee" else "Remove it, or under method yan-fine use maee",
            (Setting("method", other_than=owners), f"that is for method {_either(owners)}, and not {{other}}"),
            (families, f"that is for {outcomes}, and the family is {{other}}"),
            gives_way=True,
        )
    yield from needs(
        Setting("bias_correction", tuple(BIAS_CORRECTIONS)),
        "Remove it",
        *weights(),
        (independence, "there is no association to correct under independence"),
        gives_way=True,
    )
    yield from _by_restricted_likelihood()
    yield from _beside_the_penalty()
    yield from _beside_groups()


def _by_restricted_likelihood() -> Iterator[Clash]:
    """The models that cannot have the profile interval, or the design-effect weights."""
    profile = Setting("inference.association_interval", ("profile",))
    design_effect = Setting("pair_weights", (DESIGN_EFFECT,))
    structure = _unless("association.structure", lambda one: issubclass(one, Hierarchy) and one is not Independent)
    for obstacle, why in [
        (Setting(structure.key, (Independent.name,)), "there is no association under independence"),
        (structure, f"that is for structure {_either(structure.other_than)}, and not {{other}}"),
        (
            _any("mean.family", lambda one: one.categorical),
            "that is for one number in each row, and the family is {other}",
        ),
        *((Setting(key), "that is not derived for the weights of {obstacle}") for key in WEIGHTINGS),
        (PENALTY, "that is not derived for the {other} penalty of {obstacle}"),
    ]:
        yield Clash(profile, obstacle, why, _option_refusal("Use wald"), gives_way=True)
        yield Clash(design_effect, obstacle, why, _option_refusal("Remove it"), gives_way=True)
    for obstacle, why in [
        (_any("association.link", lambda one: one.has_region), "that does not keep to the limits of the {other} link"),
        (Setting("imputation"), "that cannot be pooled over imputations"),
    ]:
        yield Clash(profile, obstacle, why, _option_refusal("Use wald"), gives_way=True)
    why, refusal = "that takes the place of λ, and {obstacle} is {other}", _option_refusal("Remove one of them")
    yield Clash(design_effect, Setting("lambda"), why, refusal, True, unless=Setting("lambda", ("0", "0.0")))
    why = "that holds a binary outcome's variance, which {obstacle} would change"
    other = _unless("mean.family", lambda one: one.binary)
    yield Clash(profile, Setting("precision_weights"), why, _option_refusal("Use wald"), True, unless=other)


def _beside_the_penalty() -> Iterator[Clash]:
    """The models that cannot have Firth's penalty, and the options that are not derived for it."""
    change = _option_refusal("Change that, or remove the penalty")
    families, methods = (
        _any("mean.family", lambda one: one.name in ROW_SLOPES),
        _any("method", lambda one: one.penalizes),
    )
    for taken in (families, methods):
        why = f"that is for {_either(taken.values)}, and {{obstacle}} is {{other}}"
        yield Clash(PENALTY, Setting(taken.key, other_than=taken.values), why, change)
    for_binary, for_counts = tuple(ROW_SLOPES["binomial"]), tuple(ROW_SLOPES["poisson"])
    why = f"that is for {_either(for_binary)}, or for poisson with {_either(for_counts)}, and {{obstacle}} is {{other}}"
    others = tuple(name for name in MEAN_LINKS if name not in for_binary + for_counts)
    yield Clash(PENALTY, Setting("mean.link", others), why, change)
    counts = _any("mean.family", lambda one: one.name == "poisson")
    yield Clash(PENALTY, Setting("mean.link", for_counts), why, change, unless=counts)
    for key in (*WEIGHTINGS, "precision_weights", "imputation"):
        yield Clash(PENALTY, Setting(key), "that is not derived for {obstacle}", _option_refusal("Remove one of them"))
    why = "that is not derived for the {other} penalty of {obstacle}"
    covariance = _unless("inference.covariance", lambda one: one.takes_penalty)
    yield Clash(covariance, PENALTY, why, _option_refusal(f"Use {_either(covariance.other_than)}"))
    for setting in [
        Setting("bias_correction", tuple(BIAS_CORRECTIONS)),
        Setting("inference.score_tests", ("True",)),
        Setting("inference.association_interval", ("score",)),
    ]:
        yield Clash(setting, PENALTY, why, _option_refusal("Remove it"), gives_way=True)
    refusal = "{setting} is given, but {why}. Remove it (on the command line, --set scale=)."
    yield Clash(Setting("scale"), PENALTY, "{obstacle} is {other}, which has its own scale", refusal, gives_way=True)


def _beside_groups() -> Iterator[Clash]:
    """The weights and the options that are not derived for the groups of `sandwich_by`."""
    groups, why = Setting(CROSSED.key), "that is not derived for the groups of {obstacle}"
    for key in ("weights", "frequency_weights"):
        yield Clash(Setting(key), groups, "the copies of a cluster have no groups of their own")
    for key in WEIGHTINGS:
        yield Clash(Setting(key), groups, "the weighted sandwich is over clusters, though cluster may name the groups")
    covariance = _unless("inference.covariance", lambda one: one.takes_groups)
    yield Clash(covariance, groups, why, _option_refusal(f"Use {_either(covariance.other_than)}"))
    interval = Setting("inference.association_interval", ("score", "profile"))
    yield Clash(interval, groups, why, _option_refusal("Use wald"), gives_way=True)
    why = "that is for one kind of group, and {obstacle} has {other}"
    yield Clash(Setting("inference.df", ("satterthwaite",)), CROSSED, why, _option_refusal("Use df: clusters"))


def given_by(content: Mapping[str, Any]) -> Given:
    """List the keys of a config's content, with its sections among them, and the parts that it has by default."""
    defaults = {"method": "orth", "mean.family": "binomial", "inference.covariance": "robust"}
    content = {key: value for key, value in content.items() if value != ""}  # as in strata: "", which names no column
    values = {key: value for key, value in dotted(content).items() if value is not None}
    if not values.keys() & {"association.formula", "association.pairs"}:
        defaults["association.structure"] = "exchangeable"
    if columns := values.get(CROSSED.key):
        values[CROSSED.key] = "two columns" if isinstance(columns, list) and len(columns) > 1 else "one column"
    return defaults | dict.fromkeys(content, "") | {key: str(value) for key, value in values.items()}


def clashes(given: Given) -> list[Clash]:
    """List the clashes that a config has, with the plainest first."""
    method, family = given["method"], given["mean.family"]
    if method not in METHODS or family not in FAMILIES:  # the schema says so
        return []
    every = [
        *beyond_the_scale(given),
        *pair_weights_of_other_methods(),
        *keys_of_other_parts(),
        *exclusive_keys(),
        *beyond_the_structure(family),
    ]
    every += [*beyond_the_method(method, family), *unsupported_values(family)]
    return [one for one in every if one.holds(given)]


def refuse_clashes(given: Given, place: Place) -> None:
    """Refuse the first two settings that do not go together, by name."""
    for clash in clashes(given):
        raise clash.error(given, place)


def why_not(given: Given, key: str, value: str) -> str | None:
    """Give the reason why a config could not have this value at a key, or None if it could."""
    with_it = given | {key: value}
    return next((one.reason(with_it) for one in clashes(with_it) if one.setting.key == key), None)
