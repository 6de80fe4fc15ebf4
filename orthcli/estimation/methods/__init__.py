"""One file for each estimator. Importing it adds the estimator to `METHODS`, in the order that messages list them."""

# isort: off
from orthcli.estimation.methods.orth import orth, alr, prentice, pairwise_likelihood  # noqa: F401
from orthcli.estimation.methods.gee import gee, yan_fine, qls  # noqa: F401
from orthcli.estimation.methods.gee2 import gee2  # noqa: F401
from orthcli.estimation.methods.frailty import frailty, likelihood  # noqa: F401
from orthcli.estimation.method import METHODS

__all__ = ["METHODS"]
