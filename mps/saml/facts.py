"""The plain facts of an entity. Each is read from its proper place, so a vendor's extension cannot stand in for it."""

from collections.abc import Iterator
from dataclasses import dataclass

from mps.saml.names import (
    ENTITY_CATEGORY,
    EXTENSIONS,
    HIDE_FROM_DISCOVERY,
    MD,
    MDATTR,
    MDRPI,
    SAML,
    SHIBMD,
    WAYF,
    XSI,
)
from mps.saml.parse import Element

_ROLE_TAGS = tuple(
    MD + name + "Descriptor" for name in ("IDPSSO", "SPSSO", "AttributeAuthority", "AuthnAuthority", "PDP", "Role")
)


@dataclass(frozen=True, slots=True)
class Scope:
    value: str
    regexp: bool


def text_of(element: Element) -> str:
    return (element.text or "").strip()


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def is_true(value: str | None) -> bool:
    """Whether an xs:boolean is true."""
    return value is not None and value.strip() in ("true", "1")


def xsi_type(element: Element) -> str | None:
    """The element's xsi:type as `{namespace}name`, whatever its prefix."""
    value = element.get(XSI + "type")
    if value is None:
        return None
    prefix, _, name = value.strip().rpartition(":")
    return "{" + element.nsmap.get(prefix or None, "") + "}" + name


def roles(entity: Element) -> Iterator[Element]:
    return entity.iterchildren(*_ROLE_TAGS)


def protocols(role: Element) -> list[str]:
    return role.get("protocolSupportEnumeration", "").split()


def extensions(holder: Element, tag: str) -> Iterator[Element]:
    """The `tag` children of an entity's, role's or group's own md:Extensions."""
    for container in holder.iterchildren(EXTENSIONS):
        yield from container.iterchildren(tag)


def registrar(entity: Element) -> str | None:
    for info in extensions(entity, MDRPI + "RegistrationInfo"):
        return info.get("registrationAuthority", "").strip()
    return None


def entity_attributes(entity: Element) -> dict[str, list[str]]:
    """The values of each entity attribute, by name."""
    found: dict[str, list[str]] = {}
    for container in extensions(entity, MDATTR + "EntityAttributes"):
        for attribute in container.iterchildren(SAML + "Attribute"):
            values = found.setdefault(attribute.get("Name", "").strip(), [])
            values.extend(text_of(value) for value in attribute.iterchildren(SAML + "AttributeValue"))
    return found


def scopes(holder: Element) -> list[Scope]:
    """The scopes that an entity or a role declares at its own level."""
    return [Scope(text_of(scope), is_true(scope.get("regexp"))) for scope in extensions(holder, SHIBMD + "Scope")]


def is_hidden(entity: Element) -> bool:
    """Whether discovery should leave this IdP out of its usual list."""
    labelled = next(extensions(entity, WAYF + "HideFromWAYF"), None) is not None
    return labelled or HIDE_FROM_DISCOVERY in entity_attributes(entity).get(ENTITY_CATEGORY, ())


def default_of(indexed: list[Element]) -> Element | None:
    """The default among indexed endpoints or services: isDefault true, else the first not false, else the first."""
    marked = [element for element in indexed if is_true(element.get("isDefault"))]
    unmarked = [element for element in indexed if element.get("isDefault") is None]
    return next(iter(marked + unmarked + indexed), None)
