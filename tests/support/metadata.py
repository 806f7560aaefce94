"""Fictional metadata, signed by xmlsec rather than by the code under test."""

import functools
import tempfile
import time
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import xmlsec
from lxml import etree

from mps.saml.names import NAMESPACES
from tests.support.keys import make_key

DAY = 86400
DECLARATIONS = " ".join(f'xmlns:{prefix}="{uri}"' for prefix, uri in NAMESPACES.items())
BINDINGS = "urn:oasis:names:tc:SAML:2.0:bindings:"
PROTOCOLS = "urn:oasis:names:tc:SAML:2.0:protocol"
CATEGORY = "http://macedir.org/entity-category"


def instant(seconds):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


@functools.cache
def entity_certificate():
    with tempfile.TemporaryDirectory() as folder:
        return make_key(Path(folder), "entity").base64


def key_descriptor(certificate=None, use=None):
    return (
        f"<md:KeyDescriptor{f' use={quoteattr(use)}' if use else ''}><ds:KeyInfo><ds:X509Data><ds:X509Certificate>"
        f"{certificate or entity_certificate()}</ds:X509Certificate></ds:X509Data></ds:KeyInfo></md:KeyDescriptor>"
    )


def registration(authority):
    return f"<mdrpi:RegistrationInfo registrationAuthority={quoteattr(authority)}/>"


def entity_attribute(*values, name=CATEGORY):
    listed = "".join(f"<saml:AttributeValue>{escape(value)}</saml:AttributeValue>" for value in values)
    return (
        f'<mdattr:EntityAttributes><saml:Attribute Name="{name}" '
        f'NameFormat="urn:oasis:names:tc:SAML:2.0:attrname-format:uri">{listed}</saml:Attribute></mdattr:EntityAttributes>'
    )


def entity(entity_id, role, *, name, extensions="", attributes=""):
    return (
        f"<md:EntityDescriptor {DECLARATIONS} entityID={quoteattr(entity_id)} {attributes}>"
        f"{f'<md:Extensions>{extensions}</md:Extensions>' if extensions else ''}{role}"
        f'<md:Organization><md:OrganizationName xml:lang="en">{escape(name)}</md:OrganizationName>'
        f'<md:OrganizationDisplayName xml:lang="en">{escape(name)}</md:OrganizationDisplayName>'
        '<md:OrganizationURL xml:lang="en">https://www.example.org/</md:OrganizationURL></md:Organization>'
        '<md:ContactPerson contactType="technical"><md:EmailAddress>mailto:help@example.org</md:EmailAddress>'
        "</md:ContactPerson></md:EntityDescriptor>"
    )


def _ui(name):
    return f'<mdui:UIInfo><mdui:DisplayName xml:lang="en">{escape(name)}</mdui:DisplayName></mdui:UIInfo>'


def idp(entity_id="https://idp.example.org/idp", *, name="Example University", scope="example.org", **more):
    role = (
        f'<md:IDPSSODescriptor protocolSupportEnumeration="{PROTOCOLS}"><md:Extensions>'
        f'<shibmd:Scope regexp="false">{scope}</shibmd:Scope>{_ui(name)}</md:Extensions>{key_descriptor(use="signing")}'
        f'<md:SingleSignOnService Binding="{BINDINGS}HTTP-Redirect" Location="https://idp.{scope}/sso"/>'
        "</md:IDPSSODescriptor>"
    )
    return entity(entity_id, role, name=name, **more)


def sp(entity_id="https://sp.example.org/sp", *, name="Example Journal", host="sp.example.org", **more):
    role = (
        f'<md:SPSSODescriptor protocolSupportEnumeration="{PROTOCOLS}"><md:Extensions>{_ui(name)}'
        f'<idpdisc:DiscoveryResponse Binding="{NAMESPACES["idpdisc"]}" Location="https://{host}/login" index="1"/>'
        f"</md:Extensions>{key_descriptor()}"
        f'<md:AssertionConsumerService Binding="{BINDINGS}HTTP-POST" Location="https://{host}/acs" index="1"/>'
        "</md:SPSSODescriptor>"
    )
    return entity(entity_id, role, name=name, **more)


def group(*children, extensions="", attributes=""):
    inner = f"<md:Extensions>{extensions}</md:Extensions>" if extensions else ""
    return f"<md:EntitiesDescriptor {DECLARATIONS} {attributes}>{inner}{''.join(children)}</md:EntitiesDescriptor>"


def aggregate(*children, age=0, lifetime=14 * DAY, dated=True, extensions="", attributes=""):
    """An unsigned feed, made `age` seconds ago and valid for `lifetime` seconds from then (None: no validUntil)."""
    created = int(time.time()) - age
    if dated:
        extensions += f'<mdrpi:PublicationInfo publisher="https://feed.example" creationInstant="{instant(created)}"/>'
    if lifetime is not None:
        attributes += f' validUntil="{instant(created + lifetime)}"'
    return group(*children, extensions=extensions, attributes=f'ID="_feed" Name="https://feed.example" {attributes}')


def sign(xml, key, **options):
    root = etree.fromstring(xml)
    sign_tree(root, key, **options)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8")


def sign_tree(root, key, *, method="RSA_SHA256", digest="SHA256", transforms=("ENVELOPED", "EXCL_C14N"), uri=None,
              key_info=True, prepare=None):  # fmt: skip
    """`prepare` may edit the signature's template before it is signed."""
    names, template = xmlsec.Transform, xmlsec.template
    signature = template.create(root, names.EXCL_C14N, getattr(names, method), ns="ds")
    root.insert(0, signature)
    uri = uri if uri is not None else "#" + root.get("ID") if root.get("ID") else ""
    reference = template.add_reference(signature, getattr(names, digest), uri=uri)
    for transform in transforms:
        template.add_transform(reference, getattr(names, transform))
    context = xmlsec.SignatureContext()
    private = xmlsec.Key.from_file(str(key.key_file), xmlsec.KeyFormat.PEM)
    if key_info:
        template.add_x509_data(template.ensure_key_info(signature))
        private.load_cert_from_file(str(key.pem), xmlsec.KeyFormat.CERT_PEM)
    if prepare:
        prepare(signature)
    context.key = private
    xmlsec.tree.add_ids(root, ["ID"])
    context.sign(signature)


def feed(key, *children, **options):
    """A signed aggregate; by default of one IdP and one SP."""
    return sign(aggregate(*(children or (idp(), sp())), **options), key)


def verified(data, key):
    """The root of a document, once xmlsec has verified it."""
    root = etree.fromstring(data)
    context = xmlsec.SignatureContext()
    context.key = xmlsec.Key.from_file(str(key.pem), xmlsec.KeyFormat.CERT_PEM)
    context.register_id(root, "ID")
    context.verify(root[0])
    return root
