"""The parameters as users know them: their names, their terms, and both in words."""

from dataclasses import dataclass

from orthcli.formula.coding import Coding
from orthcli.formula.labels import Words, with_value_labels
from orthcli.model.structures import Structure


@dataclass(frozen=True)
class Parameter:
    """One line of the table of coefficients."""

    block: str  # cutpoint, mean, association, scale or dropout
    name: str  # the column `term`, such as C(arm)[T.b]
    label: str  # the same in words
    term: str  # the term of the formula that it belongs to, such as C(arm)
    term_label: str
    power: float = 1.0  # to which its estimate is raised when it is shown
    is_power: bool = False  # it is a Markov parameter, and so cannot be negative
    alias: str = ""  # the name with value labels for its codes, such as C(arm)[T.Placebo]

    @property
    def equation(self) -> str:
        """The block of θ that holds it. Cut-points lead the mean's."""
        return "mean" if self.block == "cutpoint" else self.block


def coded_parameters(block: str, coding: Coding, words: Words) -> list[Parameter]:
    """List the parameters of a formula."""
    term_labels = coding.term_labels(words)
    columns = zip(coding.names, coding.labels(words), coding.terms, strict=True)
    return [
        Parameter(block, name, label, term, term_labels[term], alias=with_value_labels(name, coding.factors, words))
        for name, label, term in columns
    ]


def structure_parameters(structure: Structure) -> list[Parameter]:
    """List the parameters of a named structure."""
    columns = structure.names, structure.labels, structure.terms, structure.term_labels, structure.powers
    return [
        Parameter("association", name, label, term, term_label, power or 1, bool(power))
        for name, label, term, term_label, power in zip(*columns, strict=True)
    ]
