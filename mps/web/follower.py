"""Keep a worker on the state folder's newest snapshot."""

import logging
import threading
from collections.abc import Callable

from mps.errors import MpsError
from mps.saml.times import NEVER, format_instant
from mps.settings.server import ServerSettings
from mps.snapshot.reader import Snapshot
from mps.snapshot.state import SNAPSHOT_FILE, file_stamp, open_snapshot

_POLL_SECONDS = 0.1

log = logging.getLogger(__name__)


class Follower:
    def __init__(self, settings: ServerSettings, warm: Callable[[Snapshot], None]) -> None:
        """`warm` gets each new snapshot, off the event loop. Raises ConfigError."""
        self._settings = settings
        self._warm = warm
        self._path = settings.state_dir / SNAPSHOT_FILE
        self._stopped = threading.Event()
        self._seen = file_stamp(self._path)
        self._snapshot = open_snapshot(settings)

    def current(self) -> Snapshot | None:
        """Take it once for a request, so that the answer never mixes two."""
        snapshot = self._snapshot
        return snapshot if snapshot is not None and snapshot.is_intact() else None

    def start(self) -> None:
        threading.Thread(target=self._follow, name="follower", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def release(self) -> None:
        """Let go of the snapshot in a process that will not serve it, so that its disk space can be freed."""
        self._snapshot = None

    def _follow(self) -> None:
        if self._snapshot:
            _announce(self._snapshot)
            self._warm(self._snapshot)
        retired = None
        while not self._stopped.wait(_POLL_SECONDS):
            del retired  # freeing a replaced file takes a while: better here than in a request
            retired = self._snapshot
            try:
                self._load_if_replaced()
            except MpsError as error:
                log.warning("%s", error)
            except Exception:
                log.exception("The new snapshot could not be loaded")

    def _load_if_replaced(self) -> None:
        stamp = file_stamp(self._path)
        if stamp == self._seen:
            return
        snapshot, self._seen = open_snapshot(self._settings), stamp
        if snapshot:
            self._snapshot = snapshot
            _announce(snapshot)
            self._warm(snapshot)


def _announce(snapshot: Snapshot) -> None:
    for name, aggregate in snapshot.manifest.aggregates.items():
        if aggregate:
            until = aggregate.resource.valid_until
            validity = "no validUntil" if until == NEVER else f"valid until {format_instant(until)}"
            log.info("Serving %s: %d entities, %s", name, aggregate.entities, validity)
    layout = snapshot.directory.layout
    for note in layout.notes:
        log.warning("%s", note)
    if layout.sources and layout.signed_by is None:
        log.warning("MDQ answers 501: give --sign-key and --sign-cert, or put signed files in entities/")
    elif layout.unanswered:
        log.warning("%d entities have no matching signed file, so MDQ answers 503 for them", layout.unanswered)
