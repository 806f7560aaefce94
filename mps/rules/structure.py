"""Tests of structure that several topics share."""

from collections.abc import Collection, Iterable, Iterator

from mps.rules.wording import name_of, quoted
from mps.saml.facts import extensions
from mps.saml.names import EXTENSIONS, MDUI, XML_LANG
from mps.saml.parse import Element

ROLES = "md:IDPSSODescriptor md:SPSSODescriptor md:AttributeAuthorityDescriptor"
OTHER_ROLES = "md:AuthnAuthorityDescriptor md:PDPDescriptor md:RoleDescriptor"


def extended(element: Element) -> Element | None:
    """The element whose md:Extensions holds this one, if any."""
    parent = element.getparent()
    return parent.getparent() if parent is not None and parent.tag == EXTENSIONS else None


def misplaced(element: Element, holders: Collection[str], *, once: bool = True) -> Iterator[str]:
    """The cause, if an extension is not in the md:Extensions of one of `holders`, or is there a second time."""
    holder = extended(element)
    if holder is None:
        yield f"{name_of(element)} is in {name_of(element.getparent())}, not in Extensions"
    elif holder.tag not in holders:
        yield f"{name_of(element)} is in the Extensions of {name_of(holder)}"
    elif once and next(element.itersiblings(str(element.tag), preceding=True), None) is not None:
        yield f"{name_of(element)} appears more than once in {name_of(holder)}"


def repeated_languages(parent: Element, tags: Collection[str]) -> Iterator[tuple[Element, str]]:
    seen = set()
    for child in parent:
        key = child.tag, child.get(XML_LANG, "").lower()
        if key in seen and key[1] and key[0] in tags:
            yield child, f"{name_of(child)} appears more than once in the language {quoted(key[1])}"
        seen.add(key)


def repeated_indexes(siblings: Iterable[Element]) -> Iterator[tuple[Element, str]]:
    seen = set()
    for element in siblings:
        index = element.get("index", "").strip()
        key = element.tag, index.lstrip("+0")
        if key in seen and index:
            yield element, f"more than one {name_of(element)} has the index {quoted(index)}"
        seen.add(key)


def ui_elements(role: Element, name: str, language: str | None = None) -> list[Element]:
    """A role's mdui elements of one name, in any language or in one."""
    found = [element for info in extensions(role, MDUI + "UIInfo") for element in info.iterchildren(MDUI + name)]
    return [element for element in found if language in (None, element.get(XML_LANG))]
