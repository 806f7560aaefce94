"""Naming elements and quoting values in a cause."""

from mps.saml.names import NAMESPACES
from mps.saml.parse import Element

_PREFIXES = {uri: "" if prefix == "md" else prefix + ":" for prefix, uri in NAMESPACES.items()}


def name_of(element: Element | None) -> str:
    """`mdui:Logo`, whatever prefix the file uses. The core elements go without one."""
    if element is None:
        return "the document"
    namespace, brace, local = str(element.tag).rpartition("}")
    return _PREFIXES.get(namespace[1:], namespace + brace) + local


def quoted(value: str | None) -> str:
    value = value or ""
    return repr(value if len(value) <= 120 else value[:117] + "...")
