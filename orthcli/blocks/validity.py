"""The ways in which a model can fail to exist at some parameters."""

from dataclasses import dataclass
from enum import Enum


class Fault(Enum):
    """What is wrong with a model at some parameters, in words that fit into a message."""

    MEAN = "a fitted mean is outside the range that the family allows"
    CROSSING = "the fitted cumulative probabilities of two levels cross"
    CELLS = "a pair's fitted association is beyond what its two means allow"
    COVARIANCE = "the fitted correlation matrix is not positive definite"
    SCALE = "a fitted scale is not positive"
    POWER = "the markov correlation is not positive"
    MOMENTS = "the fitted associations fit no joint distribution of three or four rows"
    CANCELLATION = "a response pattern is too improbable for its probability to be computed accurately"
    CONSTRAINTS = "the limits on the frailties' correlations contradict each other"
    ROUGH = "the pairs are too near the edge of the model to be summed accurately without visiting each"
    LEVERAGE = "one cluster alone determines a parameter, so that the maee correction divides by zero"
    OVERFLOW = "the estimating equations overflow"


@dataclass
class Invalid(Exception):
    """The model does not exist at these parameters. The solver answers with a shorter step."""

    fault: Fault
    cluster: int | None = None

    def __reduce__(self) -> tuple[type, tuple[Fault, int | None]]:
        return Invalid, (self.fault, self.cluster)
