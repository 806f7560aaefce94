"""A source's bytes, not yet verified."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property


@dataclass(frozen=True)
class Download:
    data: bytes
    conditions: dict[str, str] = field(default_factory=dict)
    """The request headers that ask whether it has changed."""

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()
