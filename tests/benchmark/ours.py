"""Measure mps."""

import hashlib
import shutil
import time

import psutil

from tests.benchmark.load import slow_downloads, wrk
from tests.benchmark.machine import BOTH_CORES, SERVER_CORE, anonymous_megabytes, peak_memory, pin
from tests.benchmark.peers import SEARCHES
from tests.support.metadata import verified
from tests.support.server import Server
from tests.support.tools import wait_for

AGGREGATE = "/edugain.xml"


class Subject:
    """mps on one feed, which moves through `editions`."""

    def __init__(self, folder, editions, key, paths):
        folder.mkdir()
        self.source, self.paths = folder / AGGREGATE[1:], paths
        self.server = None
        self._editions = iter(editions)
        self._arguments = ["serve", self.source, "--trust", key.pem, *key.sign_options, "--state-dir", folder / "state"]
        self._publish()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.server:
            self.server.kill()

    def start(self):
        """Returns the seconds from starting the process until it is ready."""
        started = time.perf_counter()
        self.server = Server(*self._arguments, ready=False, wrapper=BOTH_CORES)
        wait_for(lambda: self.server.get("/readyz").status == 200, seconds=600)
        seconds = time.perf_counter() - started
        self._settle()
        return seconds

    def cycle(self):
        """Start cold, restart, and refresh. It is left running."""
        if self.server:
            self.server.stop()
            shutil.rmtree(self.source.with_name("state"))
        found = {"cold": self.start()}
        self.server.stop()
        found["restart"] = self.start()
        before = self._etags()
        found["refresh"], found["peak"] = self._timed_refresh()
        found["kept"] = sum(map(str.__eq__, before, self._etags())) / len(before)
        return found

    def at_rest(self):
        """It is left on one core."""
        found = {}
        self.server.get("/entities/?q=first")
        started = time.perf_counter()
        assert {self.server.get(path).status for path in SEARCHES} == {200}
        found["search"] = (time.perf_counter() - started) / len(SEARCHES)
        found["memory"] = anonymous_megabytes(self.server.process.pid)
        pin(self.server.process.pid, SERVER_CORE)
        return found

    def count_verified(self, entity_ids, key):
        """How many come back the same by entityID and by hash, and verify."""
        count = 0
        for entity_id in entity_ids:
            body = self.server.entity(entity_id).body
            by_hash = self.server.entity("{sha1}" + hashlib.sha1(entity_id.encode()).hexdigest()).body
            count += body == by_hash and verified(body, key).get("entityID") == entity_id
        return count

    def under_stress(self):
        """MDQ beside 50 slow downloads, from a publication until it is in service, all on one core."""
        etag, started = self._etag(), time.perf_counter()
        with slow_downloads(self.server.port, AGGREGATE, 50) as faults:
            self._publish()
            run = wrk(self.server.port, self.paths, 400, until=lambda: self._etag() != etag)
        assert self._etag() != etag, "the refresh never finished"
        return run.p99_ms, run.failed + len(faults), round(time.perf_counter() - started)

    def _timed_refresh(self):
        etag, started = self._etag(), time.perf_counter()
        with peak_memory(self.server.process.pid) as peak:
            self._publish()
            wait_for(lambda: self._etag() != etag, seconds=600)
        seconds = time.perf_counter() - started
        self._settle()
        return seconds, peak[0]

    def _publish(self):
        incoming = self.source.with_name(".incoming")
        incoming.hardlink_to(next(self._editions))
        incoming.replace(self.source)

    def _settle(self):
        time.sleep(1)
        wait_for(lambda: not psutil.Process(self.server.process.pid).children(), seconds=600)

    def _etag(self):
        return self.server.get(AGGREGATE, method="HEAD").headers["ETag"]

    def _etags(self):
        return [self.server.get(path, method="HEAD").headers["ETag"] for path in self.paths[:9509]]
