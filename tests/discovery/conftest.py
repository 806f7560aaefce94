import pytest

from tests.discovery.federation import Site, idp, members
from tests.support.metadata import feed
from tests.support.server import Server


@pytest.fixture(scope="session")
def site(tmp_path_factory, key):
    feeds = {"metadata.xml": feed(key, *members()), "metadata-test.xml": feed(key, *members(), idp("new", "Newcomer"))}
    return Site(tmp_path_factory.mktemp("site"), key, feeds)


@pytest.fixture
def client(site):
    return site.client()


@pytest.fixture(scope="session")
def server(tmp_path_factory, key, other_key):
    """One key signs the aggregate, and another the MDQ answers."""
    folder = tmp_path_factory.mktemp("discovery-server")
    (folder / "metadata.xml").write_bytes(feed(key, *members()))
    (folder / "mps.toml").write_text(
        '[discovery]\nname = "Example Federation"\ncolour = "#fd0"\nhelp_url = "https://help.example/"'
    )
    options = ["--config", folder / "mps.toml", "--trust", key.pem, "--state-dir", folder / "state"]
    with Server("serve", folder / "metadata.xml", *options, *other_key.sign_options) as running:
        yield running
