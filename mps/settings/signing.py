"""[signing]: the federation's key."""

from typing import Literal

from mps.settings.base import ConfiguredPath, PathOrUri, Table


class SigningSettings(Table):
    key: PathOrUri
    certificate: ConfiguredPath
    digest: Literal["sha256", "sha384", "sha512"] = "sha256"
    pin_file: ConfiguredPath | None = None

    @property
    def on_token(self) -> bool:
        return self.key.startswith("pkcs11:")

    @property
    def key_name(self) -> str:
        """For messages: a URI's query may hold a PIN."""
        return self.key.partition("?")[0] if self.on_token else self.key
