"""Numerical derivatives, so that the oracle shares no algebra with the engine."""

import numpy as np


def complex_step(function, point):
    """The Jacobian of an analytic function, exact to rounding."""
    columns = [np.imag(function(point + 1e-30j * unit)) / 1e-30 for unit in np.eye(len(point))]
    return np.stack(columns, axis=-1) if columns else np.zeros((*np.shape(function(point)), 0))


def differences(function, point, step=1e-4):
    """The Jacobian by fourth-order central differences, for a function that itself takes a complex step."""

    def along(h):
        near, far = function(point + h) - function(point - h), function(point + 2 * h) - function(point - 2 * h)
        return (8 * near - far) / (12 * step)

    return np.stack([along(step * unit) for unit in np.eye(len(point))], axis=-1)
