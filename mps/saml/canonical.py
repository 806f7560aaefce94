"""An entity's content in exclusive canonical form, ready to be dated and signed without another XML pass.

Canonical form depends on the entity alone, not on the document it came in. It is also the form that goes on the wire,
with one addition: canonicalization drops a prefix that only an xsi:type value uses, so those are declared on the
start tag, where they change no digest.
"""

import hashlib
import re
from dataclasses import dataclass

from lxml import etree

from mps.saml.names import NAMESPACES, XSI
from mps.saml.parse import Element

_START_TAG = re.compile(rb'(<[^ >]+(?: xmlns(?::[^=]+)?="[^"]*")*)((?: [^=]+="[^"]*")*)>')
_ATTRIBUTE = re.compile(rb' ([^=]+)="([^"]*)"')
_INDENTATION = re.compile(rb">\s+<")
_TYPED = etree.XPath("descendant-or-self::*[@xsi:type]", namespaces={"xsi": NAMESPACES["xsi"]})
_AMPERSAND_IN_NAMESPACE = re.compile(rb' xmlns[^ =]*="[^"&]*&')
_INNER_IDS = etree.XPath(
    "(.//md:*/@ID | .//ds:*/@Id | .//@xml:id)[not(ancestor::saml:Assertion)]", namespaces=NAMESPACES
)
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", '"': "&quot;", "\t": "&#x9;", "\n": "&#xA;", "\r": "&#xD;"})


@dataclass(frozen=True, slots=True)
class StartTag:
    opening: bytes
    """`<name` and the namespace declarations of canonical form."""
    attributes: bytes
    """All attributes but ID, validUntil and cacheDuration."""
    type_declarations: bytes = b""

    def render(self, added: dict[bytes, bytes]) -> tuple[bytes, bytes]:
        """The tag with further attributes (already escaped): in canonical form, and for the wire."""
        own = _ATTRIBUTE.findall(self.attributes)
        plain = sorted([pair for pair in own if b":" not in pair[0]] + list(added.items()))
        attributes = b"".join([b' %b="%b"' % pair for pair in plain + [pair for pair in own if b":" in pair[0]]])
        return self.opening + attributes + b">", self.opening + self.type_declarations + attributes + b">"


@dataclass(frozen=True, slots=True)
class CanonicalEntity:
    start: StartTag
    rest: bytes
    """Everything after the start tag."""

    def digest(self) -> str:
        """Equal for two entities exactly when they say the same, their ID, validity and indentation aside."""
        return hashlib.sha256(_INDENTATION.sub(b"><", self.start.render({})[1] + self.rest)).hexdigest()


def escape_attribute(value: str) -> bytes:
    return value.translate(_ESCAPES).encode()


def canonicalize(entity: Element) -> CanonicalEntity:
    """Take a detached entity (see `groups.detach`), which loses its IDs and validity. Raises lxml's C14NError."""
    for name in ("ID", "validUntil", "cacheDuration"):
        entity.attrib.pop(name, None)
    data = exclusive_form(entity)
    if (b' ID="' in data or b' Id="' in data or b' xml:id="' in data) and _drop_inner_ids(entity):
        data = exclusive_form(entity)
    needed: dict[str, str] = {}
    if b':type="' in data and _settle_type_prefixes(entity, data, needed):
        data = exclusive_form(entity)
    match = _START_TAG.match(data)
    assert match is not None  # canonical form has one spelling
    declarations = b"".join(
        b' xmlns:%b="%b"' % (prefix.encode(), escape_attribute(uri))
        for prefix, uri in sorted(needed.items())
        if b" xmlns:%b=" % prefix.encode() not in match[1]
    )
    return CanonicalEntity(StartTag(match[1], match[2], declarations), data[match.end() :])


def exclusive_form(root: Element) -> bytes:
    """Of the root of a document. Raises lxml's C14NError."""
    data = etree.tostring(root, method="c14n", exclusive=True, with_comments=False)
    if _AMPERSAND_IN_NAMESPACE.search(data) and any("&" in uri for each in root.iter() for uri in each.nsmap.values()):
        raise etree.C14NError("a namespace holds an ampersand, which libxml2 would write unescaped")
    return data


def _drop_inner_ids(entity: Element) -> bool:
    """No signature is left to refer to them, and two that clash would spoil every collection that held both."""
    found = _INNER_IDS(entity)
    for attribute in found:
        del attribute.getparent().attrib[attribute.attrname]
    return bool(found)


def _settle_type_prefixes(entity: Element, data: bytes, needed: dict[str, str]) -> bool:
    """Fill `needed` with the prefixes of xsi:type values. True if one was renamed, to keep its meaning at the top."""
    renamed = False
    for element in _TYPED(entity):
        prefix, _, name = element.get(XSI + "type").strip().rpartition(":")
        uri = element.nsmap.get(prefix or None)
        if not uri or (prefix or None) == element.prefix or needed.get(prefix) == uri:
            continue
        if not prefix or prefix in needed or _has_other_meaning(prefix, uri, data):
            prefix = "t" + hashlib.sha256(data + uri.encode()).hexdigest()[:8]
            element.set(XSI + "type", f"{prefix}:{name}")
            renamed = True
        needed[prefix] = uri
    return renamed


def _has_other_meaning(prefix: str, uri: str, data: bytes) -> bool:
    declaration = b' xmlns:%b="' % prefix.encode()
    return data.count(declaration) != data.count(declaration + escape_attribute(uri) + b'"')
