"""mps show"""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Annotated

import typer

from mps.cli.lookup import Source, Unverified, load
from mps.cli.options import AllowNoExpiry, AllowSha1, At, Trust, instant_or_now
from mps.cli.output import Format, emit
from mps.errors import ConfigError
from mps.saml.facts import Scope
from mps.saml.times import format_instant
from mps.settings.base import shown_location
from mps.trust.algorithm_table import short_name
from mps.trust.describe import Entity, ListedKey, Role


def command(
    source: Source,
    entity_id: Annotated[
        str | None, typer.Argument(metavar="[ENTITY_ID]", help="Not needed if the source holds one entity.")
    ] = None,
    trust: Trust = None,
    at: At = None,
    allow_sha1: AllowSha1 = False,
    allow_no_expiry: AllowNoExpiry = False,
    unverified: Unverified = False,
    output: Format = "text",
) -> None:
    """Show an entity: its roles, endpoints and keys.

    ```
    mps show metadata.xml https://idp.example.org/idp --trust signing.pem
    mps show https://mdq.example.org/ https://idp.example.org/idp --trust signing.pem
    mps show entities/new-sp.xml --unsafe-unverified
    ```
    """
    metadata = load(source, entity_id, trust, at, allow_sha1, allow_no_expiry, unverified)
    if entity_id is None:
        if len(known := metadata.entity_ids) != 1:
            raise ConfigError(shown_location(source), f"holds {len(known):,} entities", "Name one by its entityID.")
        entity_id = known[0]
    entity = metadata.entity(entity_id)
    emit(output, _entity_lines(entity, format_instant(instant_or_now(at))), {"entity": asdict(entity)}, unverified)


def _rows(label: str, *values: str | None) -> Iterator[str]:
    for value in filter(None, values):
        yield f"  {label:<13}{value}"
        label = ""


def _scopes(scopes: Iterable[Scope]) -> list[str]:
    return [scope.value + " (regular expression)" * scope.regexp for scope in scopes]


def _dated(instant: str | None, now: str) -> str | None:
    return instant and instant + " (expired)" * (instant <= now)


def _entity_lines(entity: Entity, now: str) -> Iterator[str]:
    yield entity.entity_id
    yield from _rows("organisation", entity.organization)
    yield from _rows("registrar", entity.registrar)
    yield from _rows("valid until", entity.valid_until)
    yield from _rows("scopes", *_scopes(entity.scopes))
    yield from _rows("attributes", *[f"{name} = {one}" for name, values in entity.attributes.items() for one in values])
    for role in entity.roles:
        yield ""
        yield from _role_lines(role, now)


def _role_lines(role: Role, now: str) -> Iterator[str]:
    yield f"Role {role.kind}"
    yield from _rows("name", role.name)
    yield from _rows("protocols", *role.protocols)
    yield from _rows("valid until", _dated(role.valid_until, now))
    yield from _rows("wants", "signed assertions" * role.want_assertions_signed)
    yield from _rows("scopes", *_scopes(role.scopes))
    yield from _rows("NameID", *role.name_id_formats)
    yield from _rows("actions", *role.action_namespaces)
    for endpoint in role.endpoints:
        index = "" if endpoint.index is None else f", index {endpoint.index}" + ", default" * endpoint.is_default
        kind = f"{endpoint.kind} ({endpoint.binding.rpartition(':')[2]}{index})"
        response = endpoint.response_location and f"responses to {endpoint.response_location}"
        yield from _rows("endpoint", kind, endpoint.location, response)
    for key in role.keys:
        yield from _rows("key", *_key_lines(key, now))
    yield from _rows("key names", *role.key_names)
    for service in role.services:
        wanted = [
            f"{one.friendly_name or ''} {one.name}{' (required)' * one.is_required}".strip()
            for one in service.attributes
        ]
        yield from _rows(
            "service", f"{service.name} (index {service.index}{', default' * service.is_default})", *wanted
        )


def _key_lines(key: ListedKey, now: str) -> Iterator[str | None]:
    yield f"{key.kind}{f' {key.bits}' if key.bits else ''}, for {key.use or 'signing and encryption'}"
    yield key.subject
    yield key.expires and f"certificate expires {_dated(key.expires, now)}"
    yield key.certificate_sha256 and f"certificate SHA-256 {key.certificate_sha256}"
    yield key.key_sha256 and f"public key  SHA-256 {key.key_sha256}"
    yield ", ".join(map(short_name, key.encryption_methods))
