"""The keys of a model's config, and their JSON Schema. None stands for a default that `rules` fills in."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field
from pydantic_core import PydanticKnownError, core_schema

from orthcli.config.base import Keyword, OneOrMore, Section, Text
from orthcli.config.compatibility import WEIGHTINGS, Given, given_by
from orthcli.config.reading import JSON_ONE_OR_MORE, JSON_SCALAR, Data
from orthcli.covariance import COVARIANCES, CovarianceEstimator
from orthcli.estimation.methods import METHODS
from orthcli.estimation.methods.orth.bias_correction import BIAS_CORRECTIONS
from orthcli.estimation.methods.orth.lambdas import ESTIMATED
from orthcli.model.families import FAMILIES
from orthcli.model.links import LINKS
from orthcli.model.mean_links import MEAN_LINKS
from orthcli.model.mixtures import MIXTURES
from orthcli.model.product import BETWEEN, OVER_TIME
from orthcli.model.structures import STRUCTURES

_SINGLE_OR_LIST = {"cluster", "within", "categorical", "tests", "nonproportional", "by", "sandwich_by"}


@dataclass(frozen=True)
class OneOf:
    """The name of a registered part. The names are looked up at each use, so a part may be added at any time."""

    names: Callable[[], Iterable[str]]

    def _checked(self, value: Any) -> str:
        name = value.strip().lower() if isinstance(value, str) else value
        if name not in list(self.names()):
            raise PydanticKnownError("literal_error", {"expected": ", ".join(map(repr, self.names()))})
        return str(name)

    def __get_pydantic_core_schema__(self, *_: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_before_validator_function(self._checked, core_schema.str_schema())

    def __get_pydantic_json_schema__(self, *_: Any) -> dict[str, Any]:
        return {"type": "string", "enum": list(self.names())}


Positive = Annotated[float, Field(gt=0)]


class Mean(Section):
    """The regression for the outcome's mean."""

    formula: str = Field(description="outcome ~ covariates, as in R")
    family: Annotated[str, OneOf(FAMILIES.keys)] = "binomial"
    link: Annotated[str, OneOf(MEAN_LINKS.keys)] | None = None
    event: Text | None = Field(None, description="The outcome value that counts as 1")
    offset: str | None = Field(None, description="A column or an expression, such as log(weeks)")
    trials: str | None = Field(None, description="The total that a count of events is out of")
    levels: list[Text] | None = Field(None, description="An ordinal or nominal outcome's levels, the lowest first")
    nonproportional: OneOrMore[str] | None = Field(None, description="Terms with their own slope at each cut-point")
    dispersion: Positive | None = Field(None, description="The negative binomial's k, held fixed")
    penalty: Annotated[Literal["none", "firth"], Keyword] | None = Field(
        None, description="firth keeps the estimates finite where a group has no events"
    )


class Association(Section):
    """The regression for the association between two rows of a cluster."""

    formula: str | None = Field(None, description="A formula over pairs of rows, such as ~ same(doctor) + lag(visit)")
    structure: Annotated[str, OneOf(STRUCTURES.keys)] | None = None
    pairs: str | None = Field(None, description="A file with the cluster column and one row for each pair")
    link: Annotated[str, OneOf(LINKS.keys)] | None = None
    within: OneOrMore[str] | None = Field(None, min_length=1, description="Subgroup columns, outermost first")
    bands: int | None = Field(None, ge=1, le=10**6, description="For toeplitz: no association past this many steps")
    role: str | None = Field(None, description="For familial: the column of family roles")
    zero: list[tuple[Text, Text]] | None = Field(None, description="For familial: pairs of roles fixed at 0")
    pair_times: list[str] | None = Field(None, description="The two columns of the pairs file that hold times, or []")
    between: Annotated[str, OneOf(BETWEEN.keys)] | None = Field(None, description="For product: A, between members")
    over_time: Annotated[str, OneOf(OVER_TIME.keys)] | None = Field(None, description="For product: B, between times")


class Scale(Section):
    """The regression for the scale φ, or its fixed value."""

    formula: str | None = None
    link: Annotated[Literal["identity", "log"], Keyword] | None = None
    fixed: Annotated[Literal["initial"], Keyword] | Positive | None = Field(
        None, description="A number, or initial for the independence fit's"
    )


class Dropout(Section):
    """The model of who stays in the study, which gives inverse-probability weights."""

    formula: str = Field(description="What predicts being seen again, such as ~ previous(y) + arm")
    weighting: Annotated[Literal["observation", "cluster"], Keyword] = "observation"
    gaps: Annotated[Literal["truncate"], Keyword] | None = Field(None, description="Discard rows after a missed visit")


class Contrast(Section):
    """A comparison of the levels of one column, within each level of others."""

    compare: str | Annotated[list[str], Field(min_length=1)] = Field(description="A column; several for an interaction")
    by: OneOrMore[str] = Field([])
    pairs: Annotated[Literal["reference", "all", "consecutive", "poly"], Keyword] = "reference"
    adjust: Annotated[Literal["none", "holm", "bonferroni", "tukey"], Keyword] = "none"
    scale: Annotated[Literal["link", "difference", "ratio"], Keyword] = Field("link", description="Of the means")
    over: Annotated[Literal["grid", "rows"], Keyword] = Field("grid", description="What the means are averaged over")

    @property
    def compared(self) -> list[str]:
        """The names under `compare`."""
        return [self.compare] if isinstance(self.compare, str) else self.compare


class Inference(Section):
    """How standard errors, intervals and tests are made."""

    covariance: Annotated[str, OneOf(COVARIANCES.keys)] = "robust"
    df: Annotated[Literal["normal", "clusters", "satterthwaite"], Keyword] | Positive = Field(
        "normal", description="clusters is t on the number of clusters less the block's parameters"
    )
    level: float = Field(0.95, gt=0, lt=1)
    replicates: int | None = Field(None, ge=20, le=10**6, description="Bootstrap resamples (default 1000)")
    seed: int | None = Field(None, ge=0, description="The bootstrap's seed (default 1)")
    score_tests: bool | None = Field(None, description="A score test of each term. By default, where they are quick")
    association_interval: Annotated[Literal["wald", "score", "profile"], Keyword] | None = None
    small_sample: bool | None = Field(None, description="Every correction for few clusters that the model allows")
    sandwich_by: OneOrMore[Annotated[str, Field(min_length=1)]] | None = Field(
        None, min_length=1, description="The sandwich's groups: a column above the clusters, or two that are crossed"
    )

    @property
    def estimator(self) -> type[CovarianceEstimator]:
        """The covariance that `covariance` names."""
        return COVARIANCES[self.covariance]

    @property
    def estimator_keys(self) -> dict[str, Any]:
        """The values of that covariance's own keys."""
        return {key: getattr(self, key) for key in self.estimator.keys}


class Start(Section):
    """Starting values, in the order of the printed table."""

    mean: OneOrMore[float] = Field([])
    association: OneOrMore[float] = Field([])


class Solver(Section):
    """When the iterations stop, and where they start."""

    tolerance: float = Field(1e-8, ge=1e-14, le=1e-2)
    max_iterations: int = Field(100, ge=1, le=10**6)
    start: Start = Field(default_factory=Start.model_construct)


class Config(Section):
    """An orth model."""

    cluster: OneOrMore[str] = Field(min_length=1, description="The column, or columns, that identify a cluster")
    time: str | None = Field(None, description="The column that orders a cluster's rows")
    derive: dict[str, Text] | None = Field(None, max_length=1000, description="New columns, such as base: baseline(y)")
    subset: str | None = Field(None, description="The rows to use, such as eligible == 1 & age >= 18")
    weights: str | None = Field(None, description="The same as frequency_weights, with a warning that says so")
    frequency_weights: str | None = Field(None, description="How many identical clusters each one stands for")
    sampling_weights: str | None = Field(None, description="A column of survey weights, or inverse-size")
    precision_weights: str | None = Field(None, description="A column by which each row's variance is divided")
    strata: str | None = Field(None, description="The column of a survey's strata")
    imputation: str | None = Field(None, description="The column that numbers the imputations of a stacked file")
    dropout: Dropout | None = None
    mean: Mean
    association: Association = Field(default_factory=Association.model_construct)
    method: Annotated[str, OneOf(METHODS.keys)] = "orth"
    lambda_: Annotated[str, OneOf(lambda: [*ESTIMATED, *MIXTURES])] | float | None = Field(
        None, alias="lambda", description="For orth: the correlation among a cluster's pair residuals"
    )
    pair_weights: Annotated[Literal["kuk-nott", "le-cessie", "equal", "design-effect"], Keyword] | None = None
    higher_moments: Annotated[Literal["zero-contrasts", "gaussian", "independence"], Keyword] | None = None
    scale: Scale | None = None
    steps: Annotated[Literal["four"], Keyword] | None = None
    bias_correction: Annotated[str, OneOf(lambda: ["none", *BIAS_CORRECTIONS])] | None = None
    tests: OneOrMore[Annotated[str, Field(max_length=20_000)]] = Field(
        [], max_length=1000, description="Hypotheses, such as 'a = 0, b = 0' or 'a - b = 0'"
    )
    contrasts: OneOrMore[Contrast] | None = Field(None, max_length=1000)
    inference: Inference = Field(default_factory=Inference.model_construct)
    solver: Solver = Field(default_factory=Solver.model_construct)
    data: Data = Field(default_factory=Data.model_construct)

    @property
    def copies(self) -> str | None:
        """The column of frequency weights, under either of its keys."""
        return self.frequency_weights or self.weights

    @property
    def copies_key(self) -> str:
        """The key that names that column."""
        return "weights" if self.weights else "frequency_weights"

    @property
    def weighting(self) -> str | None:
        """The key that asks for weighted equations, if any does."""
        return next((key for key in WEIGHTINGS if getattr(self, key)), None)

    def as_dict(self) -> dict[str, Any]:
        """Return the config as YAML would hold it, without the keys that have no value."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def given(self) -> Given:
        """Return its keys, as the declaration of what goes with what reads them."""
        return given_by(self.as_dict())

    def with_value(self, key: str, value: Any) -> "Config":
        """Return a copy with a new value at a key such as `method` or `inference.df`."""
        section, _, name = key.rpartition(".")
        if section:
            return self.model_copy(update={section: getattr(self, section).model_copy(update={name: value})})
        return self.model_copy(update={"lambda_" if name == "lambda" else name: value})


def json_schema() -> dict[str, Any]:
    """Return the config's JSON Schema.

    Pydantic describes the values after loading. An editor sees them before, as YAML types them.
    """
    schema = Config.model_json_schema(by_alias=True)
    for section in (schema, *schema["$defs"].values()):
        for name, entry in section["properties"].items():
            entry.pop("title", None)
            if name in _SINGLE_OR_LIST:
                shape: dict[str, Any] = JSON_ONE_OR_MORE
            elif name == "levels" and "family" in section["properties"]:
                shape = {"type": "array", "items": JSON_SCALAR}
            elif name == "derive":
                shape = {"type": "object", "additionalProperties": JSON_SCALAR}
            elif name == "contrasts":
                shape = {
                    "anyOf": [{"$ref": "#/$defs/Contrast"}, {"type": "array", "items": {"$ref": "#/$defs/Contrast"}}]
                }
            elif name in ("event", "sheet", "offset", "trials"):
                shape = JSON_SCALAR
            elif name == "tolerance":  # YAML 1.1 takes 1e-6 for text
                shape = {"anyOf": [dict(entry), {"type": "string", "pattern": r"^[0-9.]+[eE]-[0-9]+$"}]}
            else:
                continue
            section["properties"][name] = {key: entry[key] for key in ("description",) if key in entry} | shape
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "orth model"}
