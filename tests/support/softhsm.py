"""A SoftHSM token of its own for a test.

SoftHSM reads its configuration once per process, so use a token from a subprocess that has `token.environment`.
"""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.keys import Key, make_key
from tests.support.tools import need

PIN = "pin-73519"
_MODULES = (
    "/usr/lib/softhsm/libsofthsm2.so",
    "/usr/lib64/pkcs11/libsofthsm2.so",
    "/usr/local/lib/softhsm/libsofthsm2.so",
)


@dataclass
class Token:
    uri: str
    pin: str
    key: Key
    """The token holds this private key and no certificate."""
    environment: dict
    """Points SoftHSM at the token, and gives mps the PIN."""
    folder: Path

    @property
    def certificate(self):
        return self.key.pem

    @property
    def sign_options(self):
        return ["--sign-key", self.uri, "--sign-cert", self.certificate]

    def unplug(self):
        self.folder.rename(self.folder.with_suffix(".away"))
        self.folder.mkdir()

    def plug_in(self):
        self.folder.with_suffix(".away").replace(self.folder)


def make_token(folder, **key_options):
    """`key_options` are those of `make_key`."""
    util = need("softhsm2-util", "softhsm2")
    pytest.importorskip("pkcs11")
    module = next(filter(os.path.exists, _MODULES), None) or pytest.skip("SoftHSM's library was not found")
    (folder / "tokens").mkdir(parents=True)
    (folder / "softhsm2.conf").write_text(f"directories.tokendir = {folder / 'tokens'}\nlog.level = ERROR\n")
    environment = {"SOFTHSM2_CONF": str(folder / "softhsm2.conf"), "MPS_SIGN_PIN": PIN}
    key = make_key(folder, "token", **key_options)
    for arguments in (
        ["--init-token", "--free", "--label", "test token", "--so-pin", "officer-1"],
        ["--import", key.key_file, "--token", "test token", "--label", "signing", "--id", "01"],
    ):
        subprocess.run([util, *arguments, "--pin", PIN], env=os.environ | environment, check=True, capture_output=True)
    uri = f"pkcs11:token=test%20token;object=signing?module-path={module}"
    return Token(uri, PIN, key, environment, folder / "tokens")
