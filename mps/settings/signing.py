"""[signing]: the federation's key."""

import re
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
        """For messages: a URI may hold a PIN, in its query or, in an older style, in its path."""
        return re.split(r"\?|[;&]pin|(?<=:)pin", self.key, flags=re.IGNORECASE)[0] if self.on_token else self.key
