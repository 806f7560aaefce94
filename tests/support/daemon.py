"""A program from deploy/ on loopback."""

import socket
import subprocess
from contextlib import suppress
from pathlib import Path

from tests.support.server import Listener
from tests.support.tools import wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"


def edited(name, replacements):
    """A file of deploy/ with this machine's addresses and paths in place of the examples."""
    text = (DEPLOY / name).read_text()
    for old, new in replacements.items():
        assert old in text, f"{name} no longer holds {old!r}"
        text = text.replace(old, str(new))
    return text


class Daemon(Listener):
    def __init__(self, command, port, folder):
        self.port, self.url, self._log = port, f"http://127.0.0.1:{port}", folder / "daemon.log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, start_new_session=True)
        try:
            wait_for(self._listens, f"{command[0]} to listen")
        except BaseException:
            self.kill()
            raise

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def _listens(self):
        assert self.process.poll() is None, f"it ended:\n{self.log}"
        with suppress(ConnectionError), socket.create_connection(("127.0.0.1", self.port)):
            return True
