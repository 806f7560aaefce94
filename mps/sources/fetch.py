"""Download a document: conditionally, over verified TLS, bounded in time and size."""

import asyncio
import gzip
import ssl
import zlib
from io import BytesIO
from urllib.parse import urlsplit

import httpx

from mps import __version__
from mps.errors import InputError
from mps.saml.names import MEDIA_TYPE
from mps.saml.parse import MAX_DOCUMENT_BYTES, too_large
from mps.settings.base import shown_location
from mps.settings.feed import FeedSettings
from mps.sources.download import Download

_STALL_SECONDS = 30
_MAX_REDIRECTS = 5
_CHUNK = 1 << 20
_CONDITIONS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}


def fetch(url: str, settings: FeedSettings, conditions: dict[str, str] | None = None) -> Download | None:
    """None if the server says that `conditions` still hold. Raises InputError."""
    where = shown_location(url)
    try:
        # Only a cancellable task bounds the whole exchange: a peer that trickles passes every read time-out.
        return asyncio.run(asyncio.wait_for(_fetch(url, settings, conditions or {}, where), settings.timeout))
    except (TimeoutError, httpx.TimeoutException):
        cause = "did not answer in time"
        raise InputError(where, cause, "Check the server, or raise this source's timeout.", code="timeout") from None
    except (httpx.HTTPError, httpx.InvalidURL, zlib.error, OSError, ValueError) as error:
        tls = "CERTIFICATE_VERIFY_FAILED" in str(error)
        remedy = "Name its certificate authority in ca_file." if tls else "Check the URL, the network and the server."
        cause = f"could not be fetched ({str(error) or type(error).__name__})"
        raise InputError(where, cause, remedy, code="unreachable") from None


async def _fetch(url: str, settings: FeedSettings, conditions: dict[str, str], where: str) -> Download | None:
    headers = {
        "Accept": f"{MEDIA_TYPE}, application/xml;q=0.9, */*;q=0.1",
        "Accept-Encoding": "gzip",
        "User-Agent": f"mps/{__version__}",
    }
    tls = ssl.create_default_context(cafile=settings.ca_file)
    async with httpx.AsyncClient(verify=tls, timeout=_STALL_SECONDS, headers=headers | conditions) as client:
        request = client.build_request("GET", url)
        # Redirects are followed here because httpx would read each one's body, however large, into memory.
        for _ in range(_MAX_REDIRECTS + 1):
            response = await client.send(request, stream=True)
            try:
                if response.next_request is None:
                    return await _read(response, bool(conditions), where)
            finally:
                await response.aclose()
            request = response.next_request
            if urlsplit(url).scheme == "https" and request.url.scheme != "https":
                raise InputError(where, "redirects away from https", "Use the final URL.", code="unreachable")
    raise InputError(where, "redirects too many times", "Use the final URL.", code="unreachable")


async def _read(response: httpx.Response, conditional: bool, where: str) -> Download | None:
    if response.status_code == 304 and conditional:
        return None
    if response.status_code != 200:
        code = "not-found" if response.status_code == 404 else "unreachable"
        raise InputError(where, f"answered HTTP {response.status_code}", "Check the URL and the server.", code=code)
    if int(response.headers.get("content-length", 0)) > MAX_DOCUMENT_BYTES:
        raise too_large(where)
    gzipped = response.headers.get("content-encoding", "").lower() in ("gzip", "x-gzip")
    wire = BytesIO()
    async for chunk in response.aiter_raw():
        if wire.write(chunk) and wire.tell() > MAX_DOCUMENT_BYTES:
            raise too_large(where)
    data = gunzip(wire, where) if gzipped else wire.getvalue()
    offered = {header: response.headers.get(name, "") for name, header in _CONDITIONS.items()}
    return Download(data, {header: value for header, value in offered.items() if value and value.isascii()})


def gunzip(wire: BytesIO, where: str) -> bytes:
    """Measure before keeping anything, so that a gzip bomb costs no memory."""
    wire.seek(0)
    try:
        with gzip.GzipFile(fileobj=wire) as file:
            while file.read(_CHUNK):
                if file.tell() > MAX_DOCUMENT_BYTES:
                    raise too_large(where)
            size = file.tell()
            file.seek(0)
            return file.read(size)
    except EOFError:
        raise InputError(where, "was cut short", "Check the server.", code="malformed") from None
