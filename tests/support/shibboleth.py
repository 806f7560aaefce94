"""Shibboleth SP's own client, `mdquery`."""

import os
import subprocess

from tests.support.tools import need

_CONFIG = """<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config" clockSkew="180">
  <ApplicationDefaults entityID="https://client.example.org/sp">
    <Sessions handlerSSL="false" cookieProps="http" redirectLimit="exact"/>
    <Errors/>
    {provider}
  </ApplicationDefaults>
  <SecurityPolicyProvider type="XML" path="/etc/shibboleth/security-policy.xml"/>
  <ProtocolProvider type="XML" path="/etc/shibboleth/protocols.xml"/>
</SPConfig>"""
_LOGGER = """log4j.rootCategory=INFO, console
log4j.appender.console=org.apache.log4j.ConsoleAppender
log4j.appender.console.layout=org.apache.log4j.BasicLayout
"""


def _provider(attributes, pem):
    return f"""<MetadataProvider {attributes} validate="true">
      <MetadataFilter type="RequireValidUntil" maxValidityInterval="2419200"/>
      <MetadataFilter type="Signature" certificate="{pem}"/>
    </MetadataProvider>"""


def mdq_provider(base_url, pem, folder):
    return _provider(f'type="MDQ" baseUrl="{base_url}" cacheDirectory="{folder}/mdq" ignoreTransport="true"', pem)


def url_provider(url, pem, folder):
    return _provider(f'type="XML" url="{url}" backingFilePath="{folder}/backing.xml"', pem)


def file_provider(path, pem):
    return _provider(f'type="XML" path="{path}"', pem)


def mdquery(provider, entity_id, folder):
    """Whether the client found the entity with schema, signature and validity checks on, and what it printed."""
    (folder / "shibboleth2.xml").write_text(_CONFIG.format(provider=provider))
    (folder / "console.logger").write_text(_LOGGER)
    settings = {"SHIBSP_CONFIG": str(folder / "shibboleth2.xml"), "SHIBSP_LOGGING": str(folder / "console.logger")}
    command = [need("mdquery", "shibboleth-sp-utils"), "-e", entity_id]
    # Now and then its log holds bytes that are not UTF-8.
    result = subprocess.run(command, env=os.environ | settings, capture_output=True, errors="replace", timeout=500)
    return "EntityDescriptor " in result.stdout and "entityID=" in result.stdout, result.stdout + result.stderr
