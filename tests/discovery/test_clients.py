"""The settings that `/` shows, pasted into the real clients."""

import ast

import pytest
from lxml import etree
from saml2.config import SPConfig

from tests.discovery.federation import SP, id_of, tree
from tests.support.shibboleth import mdquery
from tests.support.tools import need

WAYS = pytest.mark.parametrize(("way", "pem"), [("mdq", "other.pem"), ("aggregate", "signing.pem")])


def snippet(server, name):
    return tree(server.get("/")).get_element_by_id(name).text_content()


def download(server, pem, folder):
    (folder / pem).write_bytes(server.get(f"/{pem}").body)
    return folder / pem


@WAYS
def test_shibboleth_sp(server, tmp_path, way, pem):
    provider = snippet(server, f"shibboleth-sp-{way}").replace('="federation', f'="{tmp_path}/federation')
    provider = provider.replace(f'certificate="{pem}"', f'certificate="{download(server, pem, tmp_path)}"')
    found, output = mdquery(provider, id_of("wien"), tmp_path)
    assert found, output


@WAYS
def test_pysaml2(server, tmp_path, monkeypatch, way, pem):
    monkeypatch.chdir(download(server, pem, tmp_path).parent)
    settings = ast.literal_eval("{\n" + snippet(server, f"pysaml2-{way}") + "\n}")
    config = SPConfig().load({"entityid": SP, "xmlsec_binary": need("xmlsec1", "xmlsec1"), **settings})
    assert config.metadata.single_sign_on_service(id_of("wien"))[0]["location"] == "https://idp.wien.example/sso"


@WAYS
def test_shibboleth_idp_settings_are_well_formed_and_demand_a_signature(server, way, pem):
    provider = etree.fromstring(f'<x xmlns:xsi="urn:xsi">{snippet(server, f"shibboleth-idp-{way}")}</x>')[1]
    signature, validity = provider.findall("MetadataFilter")
    assert (signature.get("requireSignedRoot"), signature.get("certificateFile").rpartition("/")[2]) == ("true", pem)
    assert validity.get("maxValidityInterval") == "P15D"
