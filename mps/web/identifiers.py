"""The identifier in `/entities/{id}`."""

import re
from hashlib import sha1
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

_HASH_FORM = re.compile(rb"\{sha1\}([0-9a-fA-F]{40})(\.json)?")
_PERCENT = ord("%")
_GROUP_FORMS = (b"{role}", b"{category}", b"{registrar}")


class Identifier(NamedTuple):
    digest: bytes
    """The SHA-1 of the entityID; empty for a group."""
    group: str = ""
    json_suffix: bool = False


def decode_once(segment: bytes) -> bytes:
    """A `+` stays a plus."""
    # Most identifiers hold no escapes but these, and replacing them is far quicker than a full decode.
    name = segment.replace(b"%2F", b"/").replace(b"%3A", b":").replace(b"%7Bsha1%7D", b"{sha1}")
    return unquote_to_bytes(segment) if _PERCENT in name else name


def parse_identifier(segment: bytes) -> Identifier | None:
    """None for a malformed hash."""
    name = decode_once(segment)
    if name.startswith(b"{"):
        if name.startswith(b"{sha1}"):
            match = _HASH_FORM.fullmatch(name)
            return Identifier(bytes.fromhex(match[1].decode()), "", bool(match[2])) if match else None
        if name.startswith(_GROUP_FORMS):
            return Identifier(b"", name.decode(errors="replace"))
    return Identifier(sha1(name, usedforsecurity=False).digest())
