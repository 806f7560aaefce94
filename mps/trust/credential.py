"""The direct key scheme: a certificate is only a wrapper, so its dates, issuer and extensions play no part."""

from collections.abc import Sequence

from cryptography.hazmat.primitives.asymmetric.types import PublicKeyTypes

from mps.saml.keys import key_descriptors
from mps.saml.parse import Element
from mps.trust.answer import Answer


def compare_keys(roles: Sequence[Element], presented: PublicKeyTypes, use: str) -> Answer:
    reasons = []
    for descriptor in (descriptor for role in roles for descriptor in key_descriptors(role)):
        listed = f"listed for {descriptor.use or 'signing and encryption'}"
        for key in descriptor.keys:
            if key.public_key is None:
                reasons.append(f"a key {listed} {key.fault}")
            elif key.public_key != presented:
                reasons.append(f"the {key.label}, {listed}, is another key")
            elif descriptor.serves(use):
                return Answer(True, (f"it is the same key as the {key.label}, {listed}",))
            else:
                reasons.append(f"it is the same key as the {key.label}, but that is {listed} only")
    return Answer(False, tuple(reasons) or ("the role has no embedded key",))
