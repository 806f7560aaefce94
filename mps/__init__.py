"""mps, a Metadata Publication Service for SAML federations. What this module exports is the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mps.errors import ConfigError as ConfigError
    from mps.errors import InputError as InputError
    from mps.errors import MpsError as MpsError
    from mps.web.embed import create_app as create_app

__version__ = "0.1.0"

# Imported on first use, so that a web worker never loads the XML and key libraries.
_EXPORTS = {
    "ConfigError": "mps.errors",
    "InputError": "mps.errors",
    "MpsError": "mps.errors",
    "create_app": "mps.web.embed",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'mps' has no attribute {name!r}")
    return getattr(import_module(_EXPORTS[name]), name)
