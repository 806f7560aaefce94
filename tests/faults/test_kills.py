import random
import time
from contextlib import suppress

import psutil

from tests.support.server import free_port
from tests.support.tools import wait_for


def children(server, module):
    found = []
    for child in psutil.Process(server.process.pid).children():
        with suppress(psutil.Error):
            found += [child] if module in child.cmdline() else []
    return found


def test_the_refresh_process_is_killed_at_random_points(federation):
    chance = random.Random(1)
    with federation.server("--refresh", 0.5) as server, federation.load(server.port) as seen:
        for _ in range(5):
            federation.publish()
            child = wait_for(lambda: children(server, "mps.snapshot.child"))[0]
            time.sleep(chance.uniform(0, 0.7))
            with suppress(psutil.NoSuchProcess):
                child.kill()
        federation.await_latest(server)
        assert "The refresh process ended with status -9" in server.log
    assert set(seen) == {200}


def test_a_killed_worker_is_replaced(federation):
    with federation.server("--workers", 2) as server:
        with federation.load(server.port) as seen:
            for worker in children(server, "mps.web.worker"):
                worker.kill()
                time.sleep(0.3)
            federation.publish()
            federation.await_latest(server)
        assert len(children(server, "mps.web.worker")) == 2
    assert set(seen) <= {200, "broken"}
    assert seen["broken"] <= 2  # the one request that each worker had in hand


def test_the_whole_server_is_killed_at_random_points(federation):
    chance, port = random.Random(2), free_port()
    federation.server().kill()
    with federation.load(port) as seen:
        for _ in range(5):
            federation.publish()
            with federation.server(port=port, ready=False):
                time.sleep(chance.uniform(0, 1))
        with federation.server(port=port) as server:
            federation.await_latest(server)
    assert set(seen) == {200, "broken"}
    assert not list(federation.state.rglob("*.tmp"))


def test_workers_and_refreshes_end_with_their_parent(federation):
    with federation.server("--workers", 2, "--refresh", 0.1) as server:
        orphans = wait_for(lambda: children(server, "mps.snapshot.child")) + children(server, "mps.web.worker")
        server.process.kill()

        def has_ended(process):
            try:
                return process.status() == psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return True

        assert wait_for(lambda: all(map(has_ended, orphans)))
