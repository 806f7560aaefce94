"""Registrations to break, and keys in the forms that metadata has."""

import base64

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from mps.rules.checker import Checker
from mps.saml.parse import parse_xml
from mps.settings.check import CheckSettings
from tests.support.metadata import PROTOCOLS, entity, idp, key_descriptor, registration, sp

REGISTERED = registration("https://federation.example")
QUERY_NAMESPACE = "urn:oasis:names:tc:SAML:metadata:ext:query"
XENC = "http://www.w3.org/2001/04/xmlenc#"
XENC11 = "http://www.w3.org/2009/xmlenc11#"
MORE = "http://www.w3.org/2001/04/xmldsig-more#"
DSIG = "http://www.w3.org/2000/09/xmldsig#"


def findings(xml, profile="default", *, imported=False, info=False, **settings):
    checker = Checker(CheckSettings(**settings), profile=profile, imported=imported, info=info)
    source = xml if isinstance(xml, bytes) else xml.encode()
    return checker.check_document(parse_xml(source), "test.xml", source=source)


def verdicts(xml, profile="default", **options):
    return {finding.rule: finding.severity for finding in findings(xml, profile, **options)}


def edit(xml, old, new):
    assert old in xml
    return xml.replace(old, new, 1)


def before(xml, anchor, addition):
    return edit(xml, anchor, addition + anchor)


def an_idp(extensions="", **options):
    return idp(extensions=REGISTERED + extensions, **options)


def an_sp(extensions="", **options):
    return sp(extensions=REGISTERED + extensions, **options)


def descriptor(key_info, use=None, methods=""):
    attribute = f' use="{use}"' if use else ""
    return f"<md:KeyDescriptor{attribute}><ds:KeyInfo>{key_info}</ds:KeyInfo>{methods}</md:KeyDescriptor>"


def sp_with(*descriptors, **options):
    return edit(an_sp(**options), key_descriptor(), "".join(descriptors))


def x509_data(*certificates):
    content = "".join(f"<ds:X509Certificate>{one}</ds:X509Certificate>" for one in certificates)
    return f"<ds:X509Data>{content}</ds:X509Data>"


def key_value(key):
    def encoded(data):
        return base64.b64encode(data).decode()

    if isinstance(key, rsa.RSAPublicKey):
        modulus, exponent = (
            encoded(n.to_bytes(n.bit_length() // 8 + 1)) for n in (key.public_numbers().n, key.public_numbers().e)
        )
        form = (
            f"<ds:RSAKeyValue><ds:Modulus>{modulus}</ds:Modulus><ds:Exponent>{exponent}</ds:Exponent></ds:RSAKeyValue>"
        )
    else:
        point = encoded(key.public_bytes(serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint))
        form = (
            '<dsig11:ECKeyValue><dsig11:NamedCurve URI="urn:oid:1.2.840.10045.3.1.7"/>'
            f"<dsig11:PublicKey>{point}</dsig11:PublicKey></dsig11:ECKeyValue>"
        )
    return f"<ds:KeyValue>{form}</ds:KeyValue>"


def method(kind, uri, attributes="", content=""):
    name = "md:EncryptionMethod" if kind == "Encryption" else f"alg:{kind}Method"
    return f'<{name} Algorithm="{uri}" {attributes}>{content}</{name}>'


def service(
    index, attributes="", name="urn:oid:2.5.4.3", name_format="urn:oasis:names:tc:SAML:2.0:attrname-format:uri"
):
    return (
        f'<md:AttributeConsumingService index="{index}" {attributes}><md:ServiceName xml:lang="en">Service {index}'
        f'</md:ServiceName><md:RequestedAttribute Name="{name}" NameFormat="{name_format}"/>'
        "</md:AttributeConsumingService>"
    )


def requester(kind, content="", prefix="q", attributes=""):
    declaration, qualifier = (f"xmlns:{prefix}", prefix + ":") if prefix else ("xmlns", "")
    role = (
        f'<md:RoleDescriptor {declaration}="{QUERY_NAMESPACE}" xsi:type="{qualifier}{kind}DescriptorType" {attributes} '
        f'protocolSupportEnumeration="{PROTOCOLS}">{key_descriptor()}{content}</md:RoleDescriptor>'
    )
    return entity("https://grid.example.org/query", role, name="Example Grid", extensions=REGISTERED)
