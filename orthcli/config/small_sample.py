"""What `small_sample: true` chooses. Part of that depends on the data, so it chooses again once they are read."""

from dataclasses import dataclass, field
from typing import Any

from orthcli.config.compatibility import CROSSED, Given, why_not
from orthcli.config.document import Document, dotted, plain
from orthcli.config.schema import Config
from orthcli.errors import listing
from orthcli.estimation.method import DESIGN_EFFECT
from orthcli.estimation.methods import METHODS
from orthcli.model.families import FAMILIES

# Past these the score interval fails, and the profile interval takes its place. They are a judgement.
LARGE_CLUSTER = 100  # rows
RARE = 0.1  # the share of rows with the rarer outcome

INTERVAL = "inference.association_interval"
KEYS = ("inference.covariance", "inference.df", INTERVAL, "bias_correction", "pair_weights")


@dataclass(frozen=True)
class Preset:
    """What `small_sample: true` chose, and what it had to leave out."""

    values: dict[str, Any] = field(default_factory=dict)  # by key
    left_out: list[str] = field(default_factory=list)  # each a sentence
    hard: str = ""  # why the study is one for the profile interval and the design-effect weights, as a clause

    def notes(self) -> list[str]:
        """Say what applied, and what did not."""
        chosen = listing(map(_setting, self.values, self.values.values()))
        since = [_setting(key, value) for key, value in self.values.items() if value in ("profile", DESIGN_EFFECT)]
        why = f" It chose {listing(since)} since {self.hard}." if since and self.hard else ""
        return [f"small_sample chose {chosen}.{why}", *self.left_out] if self.values else self.left_out


def _setting(key: str, value: str) -> str:
    return f"{key.removeprefix('inference.')}: {value}"


def why_hard(largest_cluster: float, rarer_share: float) -> str:
    """Say what puts a binary study beyond the score interval, or nothing."""
    if largest_cluster > LARGE_CLUSTER:
        return f"a cluster has over {LARGE_CLUSTER} observations"
    return f"under {RARE:.0%} of the observations have the rarer outcome" if rarer_share < RARE - 1e-12 else ""


def small_sample_preset(config: Config, document: Document, hard: str = "", is_nested: bool = False) -> Preset:
    """Choose each correction that the model allows. A key that the user wrote is left as it is."""
    if not config.inference.small_sample:
        return Preset()
    if document.recorded_preset is not None:
        return Preset(dict(document.recorded_preset))
    written, given = set(dotted(plain(document.content))), config.given()
    preset = Preset(hard=hard if FAMILIES[config.mean.family].binary else f"the family is {config.mean.family}")
    if is_nested:
        given[CROSSED.key] = "one column"
    if "lambda" not in written:  # its default gives way to the weights
        given["lambda"] = "0"
    for key, (best, *others) in _candidates(config, given, bool(preset.hard)).items():
        if key in written:
            continue
        reason = why_not(given, key, best)
        if not reason and best == DESIGN_EFFECT and "lambda" in written:
            reason = "lambda is given"
        if reason:
            preset.left_out.append(f"small_sample leaves out {_setting(key, best)}, since {reason}.")
        if chosen := next((other for other in others if not why_not(given, key, other)), None) if reason else best:
            preset.values[key] = chosen
    return preset


def _candidates(config: Config, given: Given, is_hard: bool) -> dict[str, list[str]]:
    """Each key with its best value, and any to fall back on."""
    is_crossed = CROSSED.holds(given)  # the wider correction makes up for the lack of Satterthwaite's df
    candidates = {
        "inference.covariance": ["mancl-derouen" if is_crossed else "kauermann-carroll"],
        "inference.df": ["satterthwaite", "clusters"],
        INTERVAL: ["profile", "score"] if is_hard else ["score"],
        "bias_correction": list(METHODS[config.method].bias_corrections[:1] or ["curvature"]),
    }
    has_pairs = config.association.structure != "independence"
    return candidates | ({"pair_weights": [DESIGN_EFFECT]} if is_hard and has_pairs else {})
