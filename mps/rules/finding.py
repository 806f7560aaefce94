"""What a rule reports."""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["error", "warning", "info"]


@dataclass(frozen=True, slots=True)
class Finding:
    rule: str
    severity: Severity
    entity_id: str | None
    """None for a finding about the document or a group."""
    file: str
    line: int | None
    cause: str
    remedy: str
    section: str
    waiver: str | None = None
    """The reason for which the settings waive it. A waived finding has the severity info."""

    @property
    def heading(self) -> str:
        """In the form by which editors jump to a line. Not yet safe to print."""
        where = self.file if self.line is None else f"{self.file}:{self.line}"
        return f"{where}: {self.severity} {self.rule}" + (f": {self.entity_id}" if self.entity_id else "")
