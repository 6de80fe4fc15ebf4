"""`small_sample: true`, which takes every correction for few clusters that the model allows."""

from dataclasses import dataclass, field
from typing import Any

from orthcli.config.compatibility import why_not
from orthcli.config.schema import Config
from orthcli.errors import listing

# Each key with its best value, and the one to fall back on.
CORRECTIONS = [
    ("inference.covariance", "kauermann-carroll", None),
    ("inference.df", "satterthwaite", "clusters"),
    ("inference.association_interval", "score", None),
    ("bias_correction", "curvature", None),
]


@dataclass(frozen=True)
class Preset:
    """What `small_sample: true` chose, and what it had to leave out."""

    values: dict[str, Any] = field(default_factory=dict)  # by key
    left_out: list[str] = field(default_factory=list)  # each a sentence

    def notes(self) -> list[str]:
        """Say what applied, and what did not."""
        chosen = listing(f"{key.removeprefix('inference.')}: {value}" for key, value in self.values.items())
        return [f"small_sample chose {chosen}.", *self.left_out] if self.values else self.left_out


def small_sample_preset(config: Config, written: set[str]) -> Preset:
    """Choose each correction that the model allows. A key that the user wrote is left as it is."""
    preset = Preset()
    for key, best, otherwise in CORRECTIONS if config.inference.small_sample else ():
        if key in written:
            continue
        if reason := why_not(config.given(), key, best):
            preset.left_out.append(f"small_sample leaves out {key.removeprefix('inference.')}: {best}, since {reason}.")
        if chosen := otherwise if reason else best:
            preset.values[key] = chosen
    return preset
