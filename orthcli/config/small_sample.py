"""The corrections for few clusters: which models allow each, and `small_sample: true`, which takes all that it can."""

from dataclasses import dataclass, field
from typing import Any

from orthcli.config.schema import Config
from orthcli.covariance import COVARIANCES
from orthcli.errors import InputError, listing
from orthcli.estimation.choices import Choices
from orthcli.estimation.methods import METHODS
from orthcli.model.structures import Linear


@dataclass(frozen=True)
class Preset:
    """What `small_sample: true` chose, and what it had to leave out."""

    values: dict[str, Any] = field(default_factory=dict)  # by key
    left_out: list[str] = field(default_factory=list)  # each a sentence

    def notes(self) -> list[str]:
        """Say what applied, and what did not."""
        chosen = listing(f"{key.removeprefix('inference.')}: {value}" for key, value in self.values.items())
        return [f"small_sample chose {chosen}.", *self.left_out] if self.values else self.left_out


def why_no_satterthwaite(config: Config) -> str | None:
    """Give the reason why a model cannot have Satterthwaite's degrees of freedom, or None if it can."""
    if config.weighting:
        return f"that is not derived for the weights of {config.weighting}"
    if not METHODS[config.method].generalized_least_squares:
        return f"that is for a β that solves the usual GEE, which method {config.method}'s does not"
    if not config.inference.estimator.power_is_exact:
        suited = [name for name, one in COVARIANCES.items() if one.power_is_exact]
        return f"that is for covariance {listing(suited, last='or')}, and not {config.inference.covariance}"
    return None


def why_no_score_interval(config: Config, choices: Choices) -> str | None:
    """Give the reason why a model's association cannot have the score interval, or None if it can."""
    if config.association.structure == "independence":
        return "there is no association under independence"
    if not choices.family.binary:
        return f"that is for family binomial, and the family is {choices.family.name}"
    if choices.structure and not issubclass(choices.structure, Linear):
        return f"that is for an association that is linear in α, which {choices.structure.name} is not"
    if choices.link.has_region:
        return f"that does not keep to the limits of the {choices.link.name} link"
    if config.weighting:
        return f"that is not derived for the weights of {config.weighting}"
    if config.imputation:
        return "that cannot be pooled over imputations"
    return None


def small_sample_preset(config: Config, choices: Choices, written: set[str]) -> Preset:
    """Choose each correction that the model allows. A key that the user wrote is left as it is."""
    preset = Preset()
    if not config.inference.small_sample:
        return preset

    def choose(key: str, value: str, reason: str | None, otherwise: str | None = None) -> None:
        if key in written:
            return
        if reason:
            preset.left_out.append(
                f"small_sample leaves out {key.removeprefix('inference.')}: {value}, since {reason}."
            )
        if chosen := otherwise if reason else value:
            preset.values[key] = chosen

    weighted = config.weighting and f"that is not derived for the weights of {config.weighting}"
    choose("inference.covariance", "kauermann-carroll", weighted)
    choose("inference.df", "satterthwaite", why_no_satterthwaite(config), otherwise="clusters")
    choose("inference.association_interval", "score", why_no_score_interval(config, choices))
    choose("bias_correction", "curvature", METHODS[config.method].why_no_bias_correction(choices))
    return preset


def check_by_name(config: Config, choices: Choices) -> None:
    """Refuse a correction that the config names and the model does not allow."""
    inference = config.inference
    if inference.df == "satterthwaite" and (reason := why_no_satterthwaite(config)):
        raise InputError(f"{choices.place('inference.df')} is satterthwaite, but {reason}. Use df: clusters.")
    if inference.association_interval == "score" and (reason := why_no_score_interval(config, choices)):
        raise InputError(f"{choices.place('inference.association_interval')} is score, but {reason}. Use wald.")
