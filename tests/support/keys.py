"""Throwaway keys."""

import base64
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa


@dataclass
class Key:
    private: object
    certificate: x509.Certificate
    key_file: Path
    pem: Path

    @property
    def base64(self):
        return base64.b64encode(self.certificate.public_bytes(serialization.Encoding.DER)).decode()

    @property
    def sign_options(self):
        return ["--sign-key", self.key_file, "--sign-cert", self.pem]


def make_key(folder, name="signing", *, bits=2048, curve=None, days=365, private=None):
    """A key and its self-signed certificate, which has expired if `days` is negative."""
    private = private or (ec.generate_private_key(curve) if curve else rsa.generate_private_key(65537, bits))
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, f"{name}.example.org")])
    now = datetime.now(UTC)
    certificate = x509.CertificateBuilder(
        subject, subject, private.public_key(), x509.random_serial_number(), now - timedelta(999), now + timedelta(days)
    ).sign(private, hashes.SHA256())
    key = Key(private, certificate, folder / f"{name}.key", folder / f"{name}.pem")
    pem = serialization.Encoding.PEM
    key.key_file.write_bytes(
        private.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    key.pem.write_bytes(certificate.public_bytes(pem))
    return key
