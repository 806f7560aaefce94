"""What discovery needs from a snapshot."""

from collections.abc import Sequence
from typing import NamedTuple

from mps.saml.parse import Element


class Listed(NamedTuple):
    entity_id: str
    source: str
    valid_until: int
    description: bytes


class Listings(NamedTuple):
    feeds: dict[str, bytes]
    """Documents to serve, which get an ETag and a gzip form: `DirectoryLayout.feeds`."""
    tables: dict[str, bytes]
    """Data for the workers: `DirectoryLayout.tables`."""


def describe(entity: Element) -> bytes:
    """All that pages and feeds say about an entity. It is kept for as long as the entity does not change."""
    return b""


def make_listings(entities: Sequence[Listed]) -> Listings:
    """From the unexpired entities of one directory."""
    return Listings({}, {})
