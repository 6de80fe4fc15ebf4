"""Which pairings the package refuses, read from its own declaration."""

from orthcli.config.compatibility import clashes, given_by
from orthcli.estimation.methods import METHODS
from orthcli.model.families import FAMILIES
from orthcli.model.links import LINKS

NEED_A_ROW_FOR_EACH_TRIAL = ("gee2", "qls")  # not declared: the package finds this out as it lays out the rows


def refused_pairs(study):
    """Return the pairs in a config that cannot go together, each as the two words that the message must hold."""
    given = given_by(study.config)
    method, family, link = METHODS[study.method], FAMILIES[study.family], given.get("association.link")
    pairs = [(_word(clash.setting, given), _word(clash.obstacle, given)) for clash in clashes(given)]
    if not method.takes_family(family):
        pairs.append((family.name, method.name))
    if link and not method.takes_link(LINKS[link], family):
        pairs.append((link, family.name if method.takes_link(LINKS[link], FAMILIES["binomial"]) else method.name))
    if "mean.trials" in given and not family.is_share() and method.name in NEED_A_ROW_FOR_EACH_TRIAL:
        pairs.append(("trials", method.name))
    return pairs


def _word(setting, given):
    """A choice among several goes by its value, and anything else by the last part of its key."""
    if setting.key == "association.structure" and setting.key not in given:
        return "pair formula"
    is_a_choice = (setting.values or setting.other_than) and given.get(setting.key, "true") != "true"
    return given[setting.key] if is_a_choice else setting.key.rpartition(".")[2]
