"""The ways to estimate θ's covariance. Importing a file adds its own to `COVARIANCES`, in the order of messages."""

# isort: off
from orthcli.covariance import sandwich, leverage, resampling  # noqa: F401
from orthcli.covariance.estimator import COVARIANCES, CovarianceEstimator

__all__ = ["COVARIANCES", "CovarianceEstimator"]
