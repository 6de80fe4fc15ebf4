"""The estimators. Importing their files adds them to `METHODS`, in the order that messages list them."""

# isort: off
from orthcli.estimation.methods.orth import orth, pairwise_likelihood  # noqa: F401
from orthcli.estimation.methods.gee import gee, yan_fine, qls  # noqa: F401
from orthcli.estimation.methods import gee2  # noqa: F401
from orthcli.estimation.methods.frailty import frailty, likelihood  # noqa: F401
from orthcli.estimation.method import METHODS

__all__ = ["METHODS"]
