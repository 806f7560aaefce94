"""A publisher's web server on loopback, which tests edit and make misbehave."""

import hashlib
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Upstream:
    def __init__(self, body=b"", tls=None):
        self.body = body
        self.misbehave = None
        """A function of the request handler, which answers in place of the usual."""
        self.statuses = []
        self.closing = threading.Event()
        upstream = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                with suppress(OSError):
                    (upstream.misbehave or upstream._answer)(self)

            def log_request(self, code="-", size="-"):
                upstream.statuses.append(int(code))

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}/metadata.xml"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, handler):
        etag = f'"{hashlib.sha256(self.body).hexdigest()}"'
        if handler.headers["If-None-Match"] == etag:
            respond(handler, 304)
        else:
            respond(handler, 200, self.body, {"ETag": etag})


def respond(handler, status, body=b"", headers=None):
    handler.send_response(status)
    for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
        handler.send_header(name, value)
    handler.end_headers()
    handler.wfile.write(body)
