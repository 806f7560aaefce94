"""A request and its reply, apart from any server."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self
from urllib.parse import quote

from starlette.types import Receive, Scope, Send

from mps.errors import printable

BUFFER_BODIES = "mps.buffer_bodies"
"""An ASGI extension: this server takes a memoryview as a body, which saves a copy."""

Headers = dict[bytes, bytes]


@dataclass(slots=True)
class Request:
    method: str
    path: bytes
    """Still percent-encoded, without the path prefix."""
    query: bytes
    headers: Headers
    """By lower-case name; repeated ones are joined with commas."""
    http_version: str = "1.1"

    @classmethod
    def of(cls, scope: Scope) -> Self:
        headers: Headers = {}
        for name, value in scope["headers"]:
            headers[name] = headers[name] + b", " + value if name in headers else value
        path = scope.get("raw_path") or quote(scope["path"]).encode()
        return cls(scope["method"], path, scope["query_string"], headers, scope["http_version"])


@dataclass(slots=True)
class Reply:
    """Also an ASGI application, so a Starlette endpoint may return one."""

    status: int
    headers: bytes
    """Header lines as they go on the wire, each ending in CRLF."""
    body: bytes = b""
    stream: Iterator[bytes | memoryview] | None = None
    """In place of `body`, when that is large."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = [tuple(line.split(b": ", 1)) for line in self.headers.split(b"\r\n")[:-1]]
        await send({"type": "http.response.start", "status": self.status, "headers": headers})
        if self.stream is None or scope["method"] == "HEAD":
            await send({"type": "http.response.body", "body": b"" if scope["method"] == "HEAD" else self.body})
            return
        takes_buffers = BUFFER_BODIES in scope.get("extensions", ())
        gone = asyncio.ensure_future(_disconnect(receive))
        try:
            for chunk in self.stream:
                # `send` waits while the client is slow; the sleep lets other requests in while it is fast.
                await send(
                    {"type": "http.response.body", "body": chunk if takes_buffers else bytes(chunk), "more_body": True}
                )
                await asyncio.sleep(0)
                if gone.done():
                    return
            await send({"type": "http.response.body"})
        finally:
            gone.cancel()


async def _disconnect(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


def reply_with(status: int, body: bytes, content_type: bytes, headers: bytes = b"Cache-Control: no-store\r\n") -> Reply:
    fixed = b"Content-Type: %b\r\nContent-Length: %d\r\nX-Content-Type-Options: nosniff\r\n" % (content_type, len(body))
    return Reply(status, fixed + headers, body)


def text_reply(status: int, text: str, headers: bytes = b"Cache-Control: no-store\r\n") -> Reply:
    return reply_with(status, printable(text).encode() + b"\n", b"text/plain; charset=utf-8", headers)


def unavailable(cause: str) -> Reply:
    return text_reply(503, f"{cause} See /status.", b"Cache-Control: no-store\r\nRetry-After: 30\r\n")


def wrong_method() -> Reply:
    return text_reply(405, "Use GET or HEAD.", b"Allow: GET, HEAD\r\n")
