"""HTTP for the probe: any status is an answer, and each exchange is bounded in time and size."""

import asyncio
import re
import ssl
from dataclasses import dataclass
from pathlib import Path
from urllib.request import getproxies, proxy_bypass

import httpx

from mps import __version__
from mps.errors import ConfigError, InputError
from mps.saml.names import MEDIA_TYPE
from mps.saml.parse import MAX_DOCUMENT_BYTES, too_large

_MAX_REDIRECTS = 5
_HEADERS = {"Accept": MEDIA_TYPE, "Accept-Encoding": "identity", "User-Agent": f"mps/{__version__} (probe)"}
_NETWORK_ERRORS = (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError)


@dataclass(frozen=True, slots=True)
class Answer:
    status: int
    headers: httpx.Headers
    body: bytes
    """As it came, not decompressed."""


class Client:
    def __init__(self, timeout: float, ca_file: Path | None) -> None:
        try:
            self._tls = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            cause = f"cannot be read as certificates ({error.strerror})"
            raise ConfigError(ca_file, cause, "Name a PEM file with --ca-file.") from None
        self._timeout = timeout
        self._http = httpx.AsyncClient(verify=self._tls, timeout=None, headers=_HEADERS)

    async def close(self) -> None:
        await self._http.aclose()

    async def ask(
        self, url: str, headers: dict[str, str] | None = None, *, method: str = "GET", read: bool = True
    ) -> Answer:
        """With `read` off the body is left unread. Raises InputError if there is no answer."""
        try:
            async with asyncio.timeout(self._timeout):
                request = self._http.build_request(method, url, headers=headers)
                return await self._follow(request, read)
        except TimeoutError:
            cause = f"did not answer within {self._timeout:g} s"
            raise InputError(url, cause, "Check the server, or raise --timeout.", code="timeout") from None
        except _NETWORK_ERRORS as error:
            tls = "CERTIFICATE_VERIFY_FAILED" in str(error)
            remedy = "Renew it, or name its authority with --ca-file." if tls else "Check the URL and the server."
            cause = f"could not be fetched ({str(error) or type(error).__name__})"
            raise InputError(url, cause, remedy, code="unreachable") from None

    async def status_over_http_1_0(self, url: str) -> int | None:
        """httpx speaks only 1.1. None if there is no answer, or if a proxy stands between and would change it."""
        parts = httpx.URL(url)
        if {parts.scheme, "all"} & getproxies().keys() and not proxy_bypass(parts.host):
            return None
        tls = self._tls if parts.scheme == "https" else None
        request = b"GET %b HTTP/1.0\r\nHost: %b\r\nAccept: %b\r\n\r\n"
        try:
            async with asyncio.timeout(self._timeout):
                reader, writer = await asyncio.open_connection(parts.host, parts.port or (443 if tls else 80), ssl=tls)
                try:
                    writer.write(request % (parts.raw_path, parts.netloc, MEDIA_TYPE.encode()))
                    match = re.match(rb"HTTP/\S+ (\d{3})", await reader.readline())
                finally:
                    writer.transport.abort()
        except _NETWORK_ERRORS:
            return None
        return int(match[1]) if match else None

    async def _follow(self, request: httpx.Request, read: bool) -> Answer:
        first = request
        for _ in range(_MAX_REDIRECTS + 1):
            response = await self._http.send(request, stream=True)
            try:
                if response.next_request is None or request.method != "GET":
                    return Answer(response.status_code, response.headers, await _body(response) if read else b"")
            finally:
                await response.aclose()
            request = response.next_request
            if first.url.scheme == "https" and request.url.scheme != "https":
                raise ValueError("it redirects away from https")
        raise ValueError("it redirects too many times")


async def _body(response: httpx.Response) -> bytes:
    chunks, size = [], 0
    async for chunk in response.aiter_raw():
        chunks.append(chunk)
        size += len(chunk)
        if size > MAX_DOCUMENT_BYTES:
            raise too_large(response.url)
    return b"".join(chunks)
