"""Suggesting Firth's penalty, where a config could have it."""

from orthcli.config.compatibility import PENALTY, clashes, given_by
from orthcli.design.specification import Specification
from orthcli.errors import listing


def penalty_advice(spec: Specification, block: str) -> str:
    """Return a sentence that suggests it for a block of θ, with the keys that must then go; or "" if it cannot help."""
    own = {key: value for key, value in spec.config.given().items() if key not in spec.preset.values}
    found = clashes(given_by({}) | own | {PENALTY.key: "firth"})
    if spec.choices.penalized or block not in spec.method.penalizes or not all(clash.gives_way for clash in found):
        return ""
    without = listing(dict.fromkeys(clash.setting.key for clash in found), last="or")
    return f" Or keep the model, and add penalty: firth under mean{f', with no {without}' if without else ''}."
