import pytest

from tests.publish.federation import Federation
from tests.support.metadata import idp, sp


@pytest.fixture
def fed(tmp_path, key, other_key, monkeypatch):
    """A federation of one IdP and one SP, not yet published."""
    monkeypatch.setattr("mps.publish.landing.sync_file_system", lambda folder: None)  # it flushes the whole disk
    federation = Federation(tmp_path, key, other_key)
    federation.register(idp(), sp())
    return federation
