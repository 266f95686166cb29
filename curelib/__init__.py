"""Multistate cure models for cancer and transplant registries.

The names listed here are the public interface; every module below is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from curelib.api import Result, compare, fit, load
    from curelib.base.errors import InputError
    from curelib.client import Client, ServiceError
    from curelib.simulation import simulate

__all__ = ["Client", "InputError", "Result", "ServiceError", "compare", "fit", "load", "simulate"]

# Loaded on first use, so that `curelib --help` does not wait for NumPy and pandas.
_MODULES = {
    "Client": "client",
    "InputError": "base.errors",
    "ServiceError": "client",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'curelib' has no attribute {name!r}")
    return getattr(import_module(f"curelib.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
