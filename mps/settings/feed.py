"""A signed document that mps takes from elsewhere, for serving or for import."""

from pydantic import Field

from mps.errors import ConfigError
from mps.settings.base import ConfiguredPath, ConfiguredPaths, Table


class FeedSettings(Table):
    trust: ConfiguredPaths = Field(default_factory=list)
    allow_sha1: bool = False
    allow_no_expiry: bool = False
    ca_file: ConfiguredPath | None = None
    timeout: float = Field(default=300, gt=0, le=86400)
    """Seconds for a whole download."""


def untrusted(where: object) -> ConfigError:
    remedy = "Name its publisher's certificate with --trust (or trust)."
    return ConfigError(where, "has no trusted key, and mps takes nothing unverified", remedy)
