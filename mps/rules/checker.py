"""Run the rules of a profile: one pass over the elements, each handed to the rules that name its tag."""

import difflib
import time
from collections.abc import Collection, Iterator
from typing import NamedTuple, get_args

from lxml import etree

from mps.errors import ConfigError, MpsError
from mps.rules.catalogue import load_rules
from mps.rules.context import Context, Seen
from mps.rules.finding import Finding, Severity
from mps.rules.key_lists import read_blocked_keys
from mps.rules.lines import exact_lines
from mps.rules.rule import DOCUMENT, Rule, Setting
from mps.saml.names import ENTITIES, ENTITY, SIGNATURE
from mps.saml.parse import Element, drop_comments
from mps.saml.roles import is_foreign_role
from mps.settings.check import CheckSettings, Profile

_PROFILES = get_args(Profile)


class _Fault(NamedTuple):
    rule: Rule
    entity_id: str | None
    element: Element
    cause: str


class Checker:
    def __init__(
        self,
        settings: CheckSettings,
        *,
        profile: str | None = None,
        imported: bool = False,
        info: bool = False,
        now: float | None = None,
    ) -> None:
        """Raises ConfigError. `profile` overrides the one in `settings`; `info` adds advice and waived findings."""
        self.profile = profile or settings.profile
        if self.profile not in _PROFILES:
            raise ConfigError("[check]", f"there is no profile {self.profile!r}", f"Use {', '.join(_PROFILES)}.")
        self.imported = imported
        self.rules = load_rules(settings.plugins)
        for name in [*settings.severity, *(waiver.rule for waiver in settings.waiver)]:
            if name not in self.rules:
                nearest = difflib.get_close_matches(name, self.rules, n=1, cutoff=0)[0]
                raise ConfigError("[check]", f"there is no rule {name!r}", f"Did you mean {nearest!r}?")
        self._info = info
        self._now = time.time() if now is None else now
        self._members = settings.members
        self._blocked_keys = read_blocked_keys(settings)
        self._waivers = {(waiver.rule, waiver.entity_id): waiver.reason for waiver in settings.waiver}
        self._severities: dict[str, Severity] = {
            name: severity
            for name, rule in self.rules.items()
            if (severity := self._severity(rule, settings.severity.get(name))) != "off" and (info or severity != "info")
        }
        self._by_tag: dict[object, tuple[Rule, ...]] = {}

    def check_entity(self, entity: Element, file: str, *, seen: Seen | None = None) -> list[Finding]:
        """Check an entity that holds no comments. Calls that share `seen` also find duplicates among their entities."""
        faults: list[_Fault] = []
        self._check(entity, file, {} if seen is None else seen, (), faults)
        return self._findings(faults, file, {})

    def check_document(
        self, root: Element, file: str, *, source: bytes | None = None, seen: Seen | None = None
    ) -> list[Finding]:
        """Check a whole tree, which loses its comments. Lines past 65,534 are exact only with its UTF-8 `source`."""
        commented = {parent for comment in root.iter(etree.Comment) if (parent := comment.getparent()) is not None}
        drop_comments(root)
        faults: list[_Fault] = []
        seen = {} if seen is None else seen
        for holder in _holders(root):
            self._check(holder, file, seen, commented, faults, is_root=holder is root)
        lines = {} if source is None else exact_lines(root, source, {fault.element for fault in faults})
        return self._findings(faults, file, lines)

    def _severity(self, rule: Rule, configured: Setting | None) -> Setting:
        # A setting does not turn a rule about local entities on for imported ones, or the other way round.
        applies = any(level[self.imported] != "off" for level in rule.levels.values())
        is_optional = all(level == ("off", "off") for level in rule.levels.values())
        return configured if configured and (applies or is_optional) else rule.levels[self.profile][self.imported]

    def _rules_for(self, tag: object) -> tuple[Rule, ...]:
        names = {tag} if tag == DOCUMENT else {tag, "*", str(tag).rpartition("}")[0] + "}*"}
        found = tuple(rule for name, rule in self.rules.items() if name in self._severities and rule.tags & names)
        self._by_tag[tag] = found
        return found

    def _check(
        self,
        holder: Element,
        file: str,
        seen: Seen,
        commented: Collection[Element],
        faults: list[_Fault],
        is_root: bool = False,
    ) -> None:
        context = Context(holder, file, self.imported, self._now, self._blocked_keys, self._members, seen, commented)
        entity_id, by_tag = holder.get("entityID"), self._by_tag
        for element in _own_elements(holder):
            rules = by_tag.get(element.tag)
            if rules is None:
                rules = self._rules_for(element.tag)
            if is_root and element is holder:
                rules += self._rules_for(DOCUMENT)
            for rule in rules:
                try:
                    for fault in rule.check(element, context):
                        at, cause = (element, fault) if isinstance(fault, str) else fault
                        faults.append(_Fault(rule, entity_id, at, cause))
                except Exception as error:
                    raise _crashed(rule, context, error) from error

    def _findings(self, faults: list[_Fault], file: str, lines: dict[Element, int]) -> list[Finding]:
        findings = []
        for rule, entity_id, element, cause in faults:
            waiver = self._waivers.get((rule.id, entity_id or ""))
            if waiver and not self._info:
                continue
            severity = "info" if waiver else self._severities[rule.id]
            line = lines.get(element, element.sourceline)
            findings.append(Finding(rule.id, severity, entity_id, file, line, cause, rule.remedy, rule.section, waiver))
        return sorted(findings, key=lambda finding: finding.line or 0)


def _holders(element: Element) -> Iterator[Element]:
    """Every group and entity, in document order."""
    yield element
    if element.tag == ENTITIES:
        for child in element.iterchildren(ENTITY, ENTITIES):
            yield from _holders(child)


def _own_elements(holder: Element) -> list[Element]:
    """An entity or group with its content, but without its members, its signature or the inside of a foreign role."""
    found = [holder]
    for child in holder.iterchildren(etree.Element):
        if is_foreign_role(child):
            found.append(child)
        elif child.tag not in (SIGNATURE, ENTITY, ENTITIES):
            found += child.iter(etree.Element)
    return found


def _crashed(rule: Rule, context: Context, error: Exception) -> MpsError:
    cause = f"the rule {rule.id} failed on {context.entity.get('entityID', 'a group')} ({error!r})"
    return ConfigError(context.file, cause, "Correct the rule, or turn it off under [check.severity].")
