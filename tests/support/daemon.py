"""A program from deploy/ on loopback."""

import os
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from tests.support.server import request
from tests.support.tools import wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"


def edited(name, replacements):
    """A file of deploy/ with this machine's addresses and paths in place of the examples."""
    text = (DEPLOY / name).read_text()
    for old, new in replacements.items():
        assert old in text, f"{name} no longer holds {old!r}"
        text = text.replace(old, str(new))
    return text


class Daemon:
    """A context manager."""

    def __init__(self, command, port, folder):
        self.port, self.url, self._log = port, f"http://127.0.0.1:{port}", folder / "daemon.log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, start_new_session=True)
        try:
            wait_for(self._listens, f"{command[0]} to listen")
        except BaseException:
            self.kill()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def get(self, path, headers=None, method="GET"):
        return request(self.port, path, headers, method)

    def entity(self, entity_id, headers=None):
        return self.get("/entities/" + quote(entity_id, safe=""), headers)

    def kill(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def _listens(self):
        assert self.process.poll() is None, f"it ended:\n{self.log}"
        with suppress(ConnectionError), socket.create_connection(("127.0.0.1", self.port)):
            return True
