"""[federation], [[source]] and [[aggregate]]: what mps publish builds."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from mps.settings.base import ConfiguredPath, ConfiguredPaths, Table, as_list, is_url
from mps.settings.feed import FeedSettings


def _is_uri(text: str) -> str:
    if not text.isprintable() or " " in text or not text.partition(":")[2]:
        raise ValueError("must be a URI, such as https://federation.example")
    return text


def _is_file_name(text: str) -> str:
    if not text.endswith(".xml") or text.startswith(".") or "/" in text or not text.isprintable():
        raise ValueError("must be a plain file name that ends in .xml")
    return text


def _is_duration(text: str) -> str:
    if not re.fullmatch(r"P(?=.)(\d{1,4}D)?(T(?=.)(\d{1,5}H)?(\d{1,6}M)?(\d{1,8}S)?)?", text, re.ASCII):
        raise ValueError("must be a duration in days, hours, minutes and seconds, such as PT6H or P1DT30M")
    return text


def _is_name(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("must be a line of text, such as members")
    return text


def _tables(value: Any) -> Any:
    return [value] if isinstance(value, dict) else value


Uri = Annotated[str, AfterValidator(_is_uri)]
Texts = Annotated[list[str], BeforeValidator(as_list)]
Role = Literal[
    "idp", "sp", "attribute-authority", "authn-authority", "pdp", "authn-query", "attribute-query", "authz-query"
]
LabelName = Literal["UKFederationMember", "AccountableUsers", "HideFromWAYF"]
Duration = Annotated[str, AfterValidator(_is_duration)]


class _Table(Table):
    @field_validator("*", mode="before")
    @classmethod
    def _fits_in_xml(cls, value: Any) -> Any:
        if isinstance(value, dict | list):
            for item in (*value, *value.values()) if isinstance(value, dict) else value:
                cls._fits_in_xml(item)
        elif isinstance(value, str) and re.search("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", value):
            raise ValueError("holds a control character")
        return value


class Condition(_Table):
    """Holds for an entity that meets every key given. Within a key, any one value will do."""

    sources: Texts | None = None
    roles: Annotated[list[Role], BeforeValidator(as_list)] | None = None
    registrars: Texts | None = None
    attributes: dict[str, Texts] | None = None
    entities: Texts | None = None
    entities_file: ConfiguredPath | None = None
    xpath: str | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("is empty, so it would match every entity")
        return self


Conditions = Annotated[list[Condition], BeforeValidator(_tables)]


class Selecting(_Table):
    select: Conditions | None = None
    exclude: Conditions = Field(default_factory=list)


class Stripping(_Table):
    strip: Texts = Field(default_factory=list)
    strip_namespaces: Texts = Field(default_factory=list)


class FederationSettings(_Table):
    name: Uri
    output: ConfiguredPath = Field(default=Path("public"), validate_default=True)
    state_dir: ConfiguredPath = Field(default=Path("publish-state"), validate_default=True)
    valid_days: float = Field(default=14, ge=0.0001, le=36500)
    unsafe_validity: bool = False
    cache_duration: Duration = "PT6H"
    registration_policy: dict[str, Uri] = Field(default_factory=dict)
    """A URL for each language."""
    reserved_attributes: dict[str, Texts] = Field(default_factory=dict)
    """Entity attribute values that count as our labels; no values stands for all."""
    namespaces: dict[str, Uri] = Field(default_factory=dict)
    entity_files: Literal["rounded", "exact", "none"] = "rounded"
    extra_certificates: ConfiguredPaths = Field(default_factory=list)
    max_shrink_percent: float = Field(default=5, ge=0, le=100)
    shrink_allowance: int = Field(default=2, ge=0)


class OrganizationSettings(_Table):
    name: str
    display_name: str | None = None
    url: Uri
    language: str = "en"


class LabelSettings(Selecting):
    add: Annotated[list[LabelName], BeforeValidator(as_list)] = Field(default_factory=list)
    attributes: dict[str, Texts] = Field(default_factory=dict)
    scopes: Texts = Field(default_factory=list)
    organization: OrganizationSettings | None = None

    @property
    def is_for_members(self) -> bool:
        return bool(self.scopes or self.organization or set(self.add) - {"HideFromWAYF"})

    @model_validator(mode="after")
    def _grants_scopes_by_name(self) -> Self:
        if self.scopes and self.select is None:
            raise ValueError("scopes needs a select, or every IdP could speak for those domains")
        return self


class SourceSettings(FeedSettings, Selecting, Stripping):
    name: Annotated[str, AfterValidator(_is_name)]
    path: ConfiguredPath | None = None
    url: str | None = None
    local: bool = False
    on_error: Literal["stop", "drop"] | None = None
    required: bool = True
    test_only: bool = False
    validity: Literal["entity", "source", "ignore"] = "entity"
    max_shrink_percent: float | None = Field(default=None, ge=0, le=100)
    group_name: Uri | None = None
    label: Annotated[list[LabelSettings], BeforeValidator(_tables)] = Field(default_factory=list)
    registrars: Texts | None = None
    default_registrar: Uri | None = None
    map_registrars: dict[str, Uri] = Field(default_factory=dict)
    hide_from_discovery: bool = False
    allow_regexp_scopes: bool = False

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.path is None) == (self.url is None):
            raise ValueError("give either path or url")
        if self.url is not None and not is_url(self.url):
            raise ValueError("url must begin with https:// or http://")
        for_imports = {"url", "registrars", "default_registrar", "map_registrars", "allow_regexp_scopes"}
        if self.local and (misplaced := self.model_fields_set & {*for_imports, *FeedSettings.model_fields}):
            raise ValueError(f"{min(misplaced)} is for an imported source, and this one has local = true")
        if not self.local and any(label.is_for_members for label in self.label):
            raise ValueError("scopes, organization, UKFederationMember and AccountableUsers are for local sources only")
        return self

    @property
    def location(self) -> str:
        return self.url or str(self.path)

    @property
    def stops_on_error(self) -> bool:
        return self.on_error == "stop" if self.on_error else self.local


class AggregateSettings(Selecting, Stripping):
    file: Annotated[str, AfterValidator(_is_file_name)]
    kind: Literal["production", "test", "fallback", "export"] = "production"
    name: Uri | None = None
    xslt: ConfiguredPath | None = None
    group_by_source: bool = False
    key_authorities: ConfiguredPaths = Field(default_factory=list)
    verify_depth: int = Field(default=1, ge=0, le=255)
    valid_days: float | None = Field(default=None, ge=0.0001, le=36500)
    cache_duration: Duration | None = None
    must_have: Texts = Field(default_factory=list)
    max_shrink_percent: float | None = Field(default=None, ge=0, le=100)
    unsafe_sha1: bool = False

    @model_validator(mode="after")
    def _suits_an_export(self) -> Self:
        for key in ("key_authorities", "unsafe_sha1", "group_by_source"):
            if self.kind == "export" and getattr(self, key):
                raise ValueError(f"an export cannot have {key}")
        return self
