"""Load on loopback, bounded in time."""

import json
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from tests.benchmark.machine import CLIENT_CORE
from tests.support.tools import repeating

_SCRIPT = """
local requests, position = {}, 0
function init(args)
  local headers = {["Accept"] = "application/samlmetadata+xml", ["Accept-Encoding"] = args[2]}
  for path in io.lines(args[1]) do requests[#requests + 1] = wrk.format("GET", path, headers) end
end
function request()
  position = position % #requests + 1
  return requests[position]
end
function done(summary, latency)
  local e, seconds = summary.errors, summary.duration / 1e6
  print(string.format('{"rate": %f, "megabytes": %f, "p99_ms": %f, "failed": %d}', summary.requests / seconds,
    summary.bytes / seconds / 1e6, latency:percentile(99) / 1000, e.connect + e.read + e.write + e.status + e.timeout))
end
"""


@dataclass
class Load:
    rate: float
    megabytes: float
    p99_ms: float
    failed: int


def mdq_paths(entity_ids):
    paths = ["/entities/" + quote(entity_id, safe="") for entity_id in entity_ids]
    random.Random(1).shuffle(paths)
    return paths


def wrk(port, paths, seconds, *, connections=64, coding="gzip", until=None):
    """`until` is a condition that ends the run early."""
    with tempfile.TemporaryDirectory() as name:
        script, listed = Path(name, "script.lua"), Path(name, "paths")
        script.write_text(_SCRIPT)
        listed.write_text("\n".join(paths))
        options = f"--threads 1 --connections {connections} --duration {seconds}s --timeout 30s --script {script}"
        command = ["taskset", "-c", str(CLIENT_CORE), shutil.which("wrk"), *options.split()]
        command += [f"http://127.0.0.1:{port}", "--", listed, coding]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            while until and process.poll() is None:
                time.sleep(1)
                if until():
                    process.send_signal(signal.SIGINT)
            output = process.communicate()[0]
    return Load(**json.loads(output.splitlines()[-1]))


@contextmanager
def slow_downloads(port, path, count):
    """Clients that each read about 160 kB a second. Yields a list of the faults that they meet."""
    faults = []
    with ExitStack() as stack:
        connections = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(count)]
        for connection in connections:
            connection.sendall(f"GET {path} HTTP/1.1\r\nHost: a\r\n\r\n".encode())

        def read():
            try:
                faults.extend("closed early" for connection in connections if not connection.recv(16384))
            except OSError as error:
                faults.append(error)

        with repeating(read, 0.1):
            yield faults
