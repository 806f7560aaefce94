"""[federation], [[source]] and [[aggregate]]: what mps publish builds."""

from pathlib import Path

from pydantic import Field

from mps.settings.base import ConfiguredPath, Table
from mps.settings.feed import FeedSettings


class FederationSettings(Table):
    name: str
    output: ConfiguredPath = Field(default=Path("public"), validate_default=True)


class SourceSettings(FeedSettings):
    name: str


class AggregateSettings(Table):
    file: str
