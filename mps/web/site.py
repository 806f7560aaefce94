"""The Starlette application behind the prepared answers: discovery and the pages for people."""

from starlette.applications import Starlette
from starlette.types import ASGIApp

from mps.snapshot.reader import Snapshot
from mps.web.service import Service


def make_site(service: Service) -> ASGIApp:
    """Raises ConfigError."""
    return Starlette()


def warm(snapshot: Snapshot) -> None:
    """Load what searches need, before the first one asks."""
