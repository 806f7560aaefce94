"""The settings of one running server, with every default filled in."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from mps.errors import ConfigError
from mps.settings.base import Table, shown_location
from mps.settings.discovery import DiscoverySettings
from mps.settings.feed import untrusted
from mps.settings.file import Settings, explained, read_settings
from mps.settings.serve import ServedSource, ServeSettings
from mps.settings.signing import SigningSettings


class ServerSettings(Table):
    serve: ServeSettings
    sources: list[ServedSource]
    """Each with its trusted keys."""
    signing: SigningSettings | None
    discovery: DiscoverySettings
    state_dir: Path


def settings_from_arguments(
    config: Path | None,
    locations: Sequence[str | Path],
    *,
    serve: Mapping[str, object],
    signing: Mapping[str, object],
    opt_ins: Mapping[str, bool] | None = None,
) -> ServerSettings:
    """An mps.toml, if there is one, with each argument that is not None in place of its setting."""
    settings = read_settings(config) if config else Settings()
    serve, signing = ({key: value for key, value in given.items() if value is not None} for given in (serve, signing))
    if any((opt_ins or {}).values()) and len(locations) != 1:
        remedy = "Name a single SOURCE, or set allow_sha1 or allow_no_expiry in that source's [[serve.source]]."
        raise ConfigError("--allow-sha1, --allow-no-expiry", "an opt-in holds for one source only", remedy)
    if signing:
        signing = (settings.signing.model_dump() if settings.signing else {}) | signing
        if "key" not in signing or "certificate" not in signing:
            raise ConfigError("--sign-key, --sign-cert", "one is missing", "Give both, or neither.")
        serve["sign"] = True
    with explained("the arguments"):
        if locations:
            serve["source"] = [ServedSource.at(location, **opt_ins or {}) for location in locations]
        tables = {
            "serve": ServeSettings.model_validate(settings.serve.model_dump() | serve),
            "signing": SigningSettings.model_validate(signing) if signing else settings.signing,
        }
    return _with_defaults(settings.model_copy(update=tables))


def _with_defaults(settings: Settings) -> ServerSettings:
    serve, signing = settings.serve, settings.signing
    sources, trust = serve.source, serve.trust
    if not sources and settings.federation:
        sources = [ServedSource(path=settings.federation.output)]
        trust = trust or ([signing.certificate] if signing else [])
    if not sources:
        raise ConfigError("serve", "has no source", "Name a signed file, a folder or a URL, or add [[serve.source]].")
    # A publisher's key stays out of the server unless it is asked for.
    signs = serve.sign if serve.sign is not None else bool(signing and not settings.federation)
    if signs and not signing:
        raise ConfigError("serve.sign", "is set, but there is no key", "Add a [signing] table.")
    for source in sources:
        if not (source.trust or trust):
            raise untrusted(shown_location(source.location))
    return ServerSettings(
        serve=serve,
        sources=[source.model_copy(update={"trust": source.trust or trust}) for source in sources],
        signing=signing if signs else None,
        discovery=settings.discovery,
        state_dir=serve.state_dir or default_state_dir(sorted(source.location for source in sources), serve.port),
    )


def default_state_dir(*identity: object) -> Path:
    """The same folder for the same `identity`, so that a restart finds its last good copies and floors."""
    home = Path(os.environ.get("XDG_STATE_HOME") or Path("~/.local/state").expanduser())
    return home.absolute() / "mps" / hashlib.sha256(repr(identity).encode()).hexdigest()[:12]
