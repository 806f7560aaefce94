"""The identifier in `/entities/{id}`."""

import re
from hashlib import sha1
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

_HASH_FORM = re.compile(rb"\{sha1\}([0-9a-fA-F]{40})(\.json)?")
_GROUP_FORMS = (b"{role}", b"{category}", b"{registrar}")


class Identifier(NamedTuple):
    digest: bytes
    """The SHA-1 of the entityID; empty for a group."""
    group: str = ""
    json_suffix: bool = False


def parse_identifier(segment: bytes) -> Identifier | None:
    """Decode once and leave `+` alone. None for a malformed hash."""
    # Most identifiers hold no escapes but these two, and replacing them is far quicker than a full decode.
    name = segment.replace(b"%2F", b"/").replace(b"%3A", b":")
    if b"%" in name:
        name = unquote_to_bytes(segment)
    if name.startswith(b"{"):
        if name.startswith(b"{sha1}"):
            match = _HASH_FORM.fullmatch(name)
            return Identifier(bytes.fromhex(match[1].decode()), "", bool(match[2])) if match else None
        if name.startswith(_GROUP_FORMS):
            return Identifier(b"", name.decode(errors="replace"))
    return Identifier(sha1(name, usedforsecurity=False).digest())
