"""Alternating logistic regressions, in the form of ORTH with λ = 0 (Qaqish, Zink and Preisser, 2012)."""

from typing import Any

from orthcli.arrays import Array
from orthcli.estimation.method import METHODS
from orthcli.estimation.methods.orth.level_scores import SummedResiduals
from orthcli.estimation.methods.orth.orth import PairResiduals


@METHODS.add
class Alr(PairResiduals):
    """Q is orthogonal to y_j and y_k, and R = I. For an ordinal outcome, a pair's residuals are simply added."""

    name = "alr"
    title = "alternating logistic regressions (ALR)"
    sources = ("qaqish2012",)
    special_case_of = "orth"
    takes_weights = True
    takes_bias_correction = True
    ordinal_score = SummedResiduals
    interpolates = True

    @property
    def model_based_association(self) -> bool:
        """Whether L₂₂⁻¹ is a covariance of α, as it is for two levels only."""
        # With more than two levels a pair has several residuals, whose correlation L leaves out.
        return self.model.mean.indicators == 1

    def summary(self, theta: Array) -> dict[str, Any]:
        """Record λ = 0."""
        return {"lambda": 0.0}
