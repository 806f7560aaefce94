"""Refresh a running server 200 times, and show that it does not grow: python -m tests.benchmark.soak"""

import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.benchmark.machine import anonymous_megabytes
from tests.support.keys import make_key
from tests.support.metadata import feed, idp
from tests.support.server import Server, replace_file

REFRESHES, WARM_UP, ENTITIES = 200, 20, 500


def main(folder):
    key, source = make_key(folder), folder / "metadata.xml"

    def publish(edition):
        names = (f"University {number} {edition * (number % 100 == edition % 100)}" for number in range(ENTITIES))
        entities = (idp(f"urn:mace:idp:{number}", name=name) for number, name in enumerate(names))
        replace_file(source, data := feed(key, *entities, age=REFRESHES - edition))
        return data

    publish(0)
    rows = []
    with Server("serve", source, "--trust", key.pem, *key.sign_options, "--state-dir", folder / "state") as server:
        for edition in range(1, REFRESHES + 1):
            data = publish(edition)
            server.wait_for(lambda data=data: server.get("/metadata.xml").body == data)
            assert server.get("/entities/?q=university").status == 200
            if edition % WARM_UP == 0:
                time.sleep(1)
                stored = sum(path.stat().st_size for path in (folder / "state").rglob("*")) / 1e6
                pid = server.process.pid
                rows.append((anonymous_megabytes(pid), psutil.Process(pid).num_fds(), stored))
                print(
                    "{} refreshes: {:.1f} MB, {} open files, {:.2f} MB of state".format(edition, *rows[-1]), flush=True
                )
    return 0 if all(last <= 1.05 * first for first, last in zip(rows[0], rows[-1], strict=True)) else 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(main(Path(name)))
