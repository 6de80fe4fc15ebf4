"""Marginal regression for clustered and longitudinal data.

result = orthcli.fit("model.yaml", "data.csv")
result.coefficients
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from orthcli.errors import EstimationError, InputError, OrthError
from orthcli.version import __version__

if TYPE_CHECKING:
    from orthcli.fitting import fit
    from orthcli.result import Result

__all__ = ["EstimationError", "InputError", "OrthError", "Result", "__version__", "fit"]

_HOMES = {"fit": "orthcli.fitting", "Result": "orthcli.result"}


def __getattr__(name: str) -> Any:
    """NumPy and pandas load on first use, so that `orth --help` does not wait for them."""
    if name not in _HOMES:
        raise AttributeError(f"module 'orthcli' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)
