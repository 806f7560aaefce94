"""Conditional requests and ranges (RFC 9110, sections 13 and 14)."""

import re
from datetime import UTC
from email.utils import formatdate, parsedate_to_datetime
from functools import lru_cache

from mps.web.messages import Headers

CONDITIONS = frozenset({b"if-match", b"if-none-match", b"if-modified-since", b"if-unmodified-since", b"range"})

_ENTITY_TAG = re.compile(rb'(W/)?("[^"]*")')
_SINGLE_RANGE = re.compile(rb"bytes=\s*([0-9]{0,100})-([0-9]{0,100})\s*", re.IGNORECASE)


@lru_cache(maxsize=64)
def http_date(instant: int) -> bytes:
    return formatdate(instant, usegmt=True).encode()


def parse_http_date(value: bytes | None) -> float | None:
    """None for a missing or malformed date, which a server must ignore."""
    if value is None or value.count(b",") > 1:
        return None
    try:
        moment = parsedate_to_datetime(value.decode("latin-1"))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def precondition_status(headers: Headers, etag: bytes, last_modified: int) -> int | None:
    """412 or 304, in the order of section 13.2.2; None if the request goes ahead."""
    if (tags := headers.get(b"if-match")) is not None:
        if tags != b"*" and (b"", etag) not in _ENTITY_TAG.findall(tags):
            return 412
    elif (date := parse_http_date(headers.get(b"if-unmodified-since"))) is not None and last_modified > date:
        return 412
    if (tags := headers.get(b"if-none-match")) is not None:
        return 304 if tags in (etag, b"*") or any(tag == etag for _, tag in _ENTITY_TAG.findall(tags)) else None
    date = parse_http_date(headers.get(b"if-modified-since"))
    return 304 if date is not None and last_modified <= date else None


def requested_range(headers: Headers, etag: bytes, last_modified: int, length: int) -> range | None:
    """The bytes asked for; empty if there are none such. None for the whole body, as for several ranges."""
    match = _SINGLE_RANGE.fullmatch(headers.get(b"range", b""))
    if not match or headers.get(b"if-range", etag) not in (etag, http_date(last_modified)):
        return None
    first, last = match.groups()
    if not first:
        return range(max(length - int(last), 0), length) if last else None
    if last and int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1, length) if last else length)
