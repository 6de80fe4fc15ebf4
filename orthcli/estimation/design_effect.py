"""`pair_weights: design-effect`, under which a large cluster counts for what it knows, and not for its n² pairs.

In the equation for α a pair has the weight a_j·a_k, where

    a_j = 1/(1 + (n_j − 1)·max(ρ̂, 0)).

n_j is the size of row j's cell: its innermost subgroup, or else its cluster. ρ̂ is the restricted likelihood's
correlation within a cell, which is found first and then held.
"""

from dataclasses import replace

from orthcli.caveats import Caveat
from orthcli.estimation.independence import IndependenceFit
from orthcli.estimation.method import DESIGN_EFFECT, Model
from orthcli.estimation.reml.likelihood import fit_at_beta, restricted_fit

AT_INDEPENDENCE = Caveat(
    "design-effect-fallback",
    "The restricted likelihood has no joint solution here, so the design-effect weights take their correlation from "
    "the residuals of the independence fit. The estimates are as valid.",
)


def with_design_effect(independence: IndependenceFit) -> Model:
    """Return the model with its ρ̂, if it has these weights. Any other is returned as it is."""
    model = independence.model
    if model.options.get("pair_weights") != DESIGN_EFFECT:
        return model
    arguments = independence.blocks, model.mean, model.structure.size, independence.exact_beta
    fit = restricted_fit(*arguments)
    rho = (fit or fit_at_beta(*arguments)).correlations[-1]
    return replace(model, cell_correlation=max(float(rho), 0.0), warnings=() if fit else (AT_INDEPENDENCE,))
