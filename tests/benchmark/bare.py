"""The ceiling for an ASGI application: one constant answer, the size of an entity in gzip."""

BODY = bytes(4600)
HEADERS = [(b"content-type", b"application/samlmetadata+xml"), (b"content-length", b"%d" % len(BODY))]


async def app(scope, receive, send):
    await send({"type": "http.response.start", "status": 200, "headers": HEADERS})
    await send({"type": "http.response.body", "body": BODY})
