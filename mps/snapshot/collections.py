"""`/entities` and the named groups: flat, signed, and made of spans that the entities' own answers already store."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count

from mps.saml.canonical import escape_attribute
from mps.saml.names import NAMESPACES
from mps.snapshot.codings import GZIP_HEADER, gzip_end, stored_blocks
from mps.snapshot.entities import start_tag
from mps.snapshot.layout import Body, Span
from mps.snapshot.ledger import Prepared
from mps.snapshot.pack import Bytes, PackWriter, etag_of
from mps.trust.entity_answer import Stamp
from mps.trust.sign import XML_DECLARATION, signature_over
from mps.trust.signer import Signer


@dataclass(frozen=True, slots=True)
class Part:
    """An entity as the child of a collection."""

    canonical: tuple[Bytes, Bytes]
    plain: tuple[Bytes, Bytes]
    plain_spans: tuple[Span, Span]
    gzip_spans: tuple[Span, Span]
    mark: bytes
    """Differs whenever any of its bytes do."""


def make_part(entity: Prepared, stamp: Stamp, spans: dict[str, Span], pack: PackWriter) -> Part:
    assert entity.answer is not None
    canonical, wire = start_tag(entity.content).render(stamp.attributes())
    blocks = pack.add(stored_blocks(wire))
    rest = entity.content.rest
    plain_spans, gzip_spans = (pack.add(wire), spans["rest"]), (blocks, spans["rest_blocks"])
    return Part((canonical, rest), (wire, rest), plain_spans, gzip_spans, wire + entity.answer.gzip_etag)


def content_name(parts: Sequence[Part]) -> str:
    """A name that no entity can have taken for anything, since it depends on them all."""
    return hashlib.sha256(b"".join([part.mark for part in parts])).hexdigest()[:32]


def unused_prefix(parts: Sequence[Part]) -> bytes:
    """A prefix for the root that no entity declares. Each then has the same canonical form inside as alone."""
    salt = content_name(parts)[:8].encode()
    candidates = chain([b"mdq"], (b"md%b%d" % (salt, number) for number in count()))
    pieces = [piece for part in parts for piece in part.plain]
    return next(prefix for prefix in candidates if not any(b"xmlns:%b=" % prefix in bytes(piece) for piece in pieces))


def write_collection(
    name: str, parts: Sequence[Part], stamp: Stamp, prefix: bytes, signer: Signer, pack: PackWriter
) -> dict[str, Body]:
    attributes = stamp.attributes() | ({b"Name": escape_attribute(name)} if name else {})
    start = b'<%b:EntitiesDescriptor xmlns:%b="%b"' % (prefix, prefix, NAMESPACES["md"].encode())
    start += b"".join(b' %b="%b"' % pair for pair in sorted(attributes.items())) + b">"
    end = b"</%b:EntitiesDescriptor>" % prefix
    signature = signature_over(
        [start, *(piece for part in parts for piece in part.canonical), end], stamp.xml_id, signer
    )
    head = XML_DECLARATION + start + signature

    marks = b"".join([part.mark for part in parts])
    plain = [pack.add(head), *(span for part in parts for span in part.plain_spans), pack.add(end)]
    trailer = stored_blocks(end) + gzip_end([head, *(piece for part in parts for piece in part.plain), end])
    gzip_head = GZIP_HEADER + stored_blocks(head)
    gzipped = [pack.add(gzip_head), *(span for part in parts for span in part.gzip_spans), pack.add(trailer)]
    return {"identity": pack.body(etag_of(head, marks), plain), "gzip": pack.body(etag_of(gzip_head, marks), gzipped)}
