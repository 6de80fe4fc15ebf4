"""The keys of a simulation, an efficiency calculation and a batch."""

from collections import Counter
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from orthcli.config.base import Keyword, OneOrMore, Section, Text

Share = Annotated[float, Field(gt=0)]
Probability = Annotated[float, Field(gt=0, lt=1)]


def _as_shares(value: Any) -> Any:
    """`5`, `[5, 6, 7]` (equally likely) or `{2: 0.8, 3: 0.2}`."""
    if isinstance(value, dict):
        return value
    texts = [str(item) for item in (value if isinstance(value, list) else [value])]
    return dict(Counter(texts))


Mix = Annotated[dict[Annotated[int, Field(ge=1, le=10**7)], Share], BeforeValidator(_as_shares), Field(min_length=1)]


class Covariate(Section):
    """The distribution of one simulated column."""

    normal: tuple[float, Share] | None = None  # the mean and the standard deviation
    uniform: tuple[float, float] | None = None
    bernoulli: Probability | None = None
    choice: Annotated[dict[str, Share], BeforeValidator(_as_shares), Field(min_length=1)] | None = None
    balanced: list[Text] | None = Field(None, min_length=1)  # dealt in turn
    level: Annotated[Literal["row", "subgroup", "cluster"], Keyword] = "row"


class StudyDesign(Section):
    """The rows of a simulated study: drawn, or read from a file."""

    file: str | None = None
    clusters: int | None = Field(None, ge=1)
    subgroups: Mix | None = None
    size: Mix | None = None  # rows in a cluster, or in a subgroup
    times: list[float] | None = Field(None, min_length=1)
    missed: float = Field(0, ge=0, lt=1)
    covariates: dict[str, Covariate] = Field(default_factory=dict)


class TrueParameters(Section):
    """The true values, each block in the order of the printed table."""

    cutpoint: OneOrMore[float] = Field(default_factory=list)
    mean: OneOrMore[float] = Field(default_factory=list)
    association: OneOrMore[float] = Field(default_factory=list)
    scale: Share | None = None
    dropout: OneOrMore[float] = Field(default_factory=list)


class Simulation(Section):
    """The config of `orth simulate`."""

    seed: int = Field(ge=0)
    design: StudyDesign
    model: dict[str, Any] | str
    parameters: TrueParameters
    generator: Annotated[str, Keyword] | None = None
    replicates: int | None = Field(None, ge=2, le=10**6)
    analyses: dict[str, dict[str, Any] | str] | list[str] | None = Field(None, max_length=1000)
    scenarios: dict[str, dict[str, Any]] | None = Field(None, max_length=1000)


class Range(Section):
    """Evenly spaced correlations."""

    start: Probability = Field(alias="from")
    to: Probability
    step: float = Field(0.01, ge=1e-4)


class EstimatorEfficiency(Section):
    """The config of `orth efficiency` without data."""

    mean: Probability
    sizes: Mix
    correlations: Range | OneOrMore[Probability]
    lambdas: OneOrMore[Annotated[float, Field(ge=0, lt=1)]] = Field(default_factory=list)


class WorkingEfficiency(Section):
    """The config of `orth efficiency` with data."""

    model: dict[str, Any] | str
    parameters: TrueParameters
    working: OneOrMore[dict[str, Any] | str] = Field(min_length=1)


class Manifest(Section):
    """The manifest of `orth batch`."""

    configs: OneOrMore[str] = Field(min_length=1)
    files: OneOrMore[str] = Field(min_length=1)
    outcomes: OneOrMore[str] = Field(default_factory=list)
    by: OneOrMore[str] = Field(default_factory=list)
