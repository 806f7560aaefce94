"""A real `mps serve` process on a loopback port."""

import http.client
import json
import os
import re
import signal
import socket
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from tests.support.tools import MPS, wait_for


@dataclass
class Response:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    def json(self):
        return json.loads(self.body)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def request(port, path, headers=None, method="GET", host="127.0.0.1"):
    """The path goes out exactly as given, and the body comes back undecoded."""
    connection = http.client.HTTPConnection(host, port, timeout=60)
    try:
        connection.request(method, path, headers=headers or {})
        response = connection.getresponse()
        return Response(response.status, response.headers, response.read())
    finally:
        connection.close()


def replace_file(path, data):
    temporary = path.with_name(".incoming")
    temporary.write_bytes(data)
    temporary.replace(path)


class Listener:
    """A `process` in a session of its own that answers on `port`. As a context manager, it is killed at the end."""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def get(self, path, headers=None, method="GET"):
        return request(self.port, path, headers, method)

    def entity(self, entity_id, headers=None):
        return self.get("/entities/" + quote(entity_id, safe=""), headers)

    def kill(self):
        try:
            os.killpg(self.process.pid, signal.SIGKILL)
        except ProcessLookupError:
            return
        self.process.wait()


class Server(Listener):
    """`Server("serve", feed, "--trust", pem, "--state-dir", folder)`"""

    def __init__(self, *arguments, port=0, ready=True, env=None, wrapper=(), cwd=None):
        self._log = tempfile.NamedTemporaryFile("ab")  # noqa: SIM115
        command = [*map(str, wrapper), *MPS, *map(str, arguments), "--port", str(port)]
        self.process = subprocess.Popen(
            command, stdout=self._log, stderr=self._log, env=os.environ | (env or {}), cwd=cwd, start_new_session=True
        )
        try:
            self.port = int(self.wait_for(lambda: re.search(r"Listening on http://\S+?:(\d+)/", self.log))[1])
            self.url = f"http://127.0.0.1:{self.port}"
            if ready:
                self.wait_for(lambda: self.get("/readyz").status == 200 and self.status()["refresh"]["runs"])
        except BaseException:
            self.kill()
            raise

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def raw(self, data):
        """Send bytes, and return all that comes back until the server closes."""
        with socket.create_connection(("127.0.0.1", self.port), timeout=60) as connection:
            connection.sendall(data)
            return connection.makefile("rb").read()

    def status(self):
        return self.get("/status").json()

    def wait_for(self, condition):
        def while_running():
            result = condition()
            assert result or self.process.poll() is None, f"the server ended:\n{self.log}"
            return result

        try:
            return wait_for(while_running)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log}") from None

    def refusal(self, name):
        """Wait for a standing refusal of that aggregate."""
        return self.wait_for(lambda: self.status()["aggregates"].get(name, {}).get("refusal"))

    def refresh(self):
        runs = self.status()["refresh"]["runs"]
        self.process.send_signal(signal.SIGHUP)
        self.wait_for(lambda: self.status()["refresh"]["runs"] > runs)

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)
