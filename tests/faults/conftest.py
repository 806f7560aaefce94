import http.client
from collections import Counter
from contextlib import contextmanager

import pytest
import xmlsec
from lxml import etree

from tests.support.metadata import feed, sp, verified
from tests.support.server import Server, replace_file, request
from tests.support.tools import repeating

ENTITY_IDS = [f"urn:mace:sp:{number}" for number in range(60)]


class Federation:
    """A feed in numbered editions, in which every entity names its edition."""

    entity_id = ENTITY_IDS[7]

    def __init__(self, folder, key):
        self.key = key
        self.source = folder / "metadata.xml"
        self.state = folder / "state"
        self.editions = []
        self.publish()

    def publish(self, **options):
        entities = (sp(entity_id, host=f"edition{len(self.editions)}.example.org") for entity_id in ENTITY_IDS)
        self.editions.append(feed(self.key, *entities, **{"age": 1000 - len(self.editions)} | options))
        replace_file(self.source, self.editions[-1])
        return self.editions[-1]

    def server(self, *more, source=None, trust=None, sign=None, **options):
        keys = ["--trust", (trust or self.key).pem, *(sign or self.key).sign_options]
        return Server("serve", source or self.source, *keys, "--state-dir", self.state, *more, **options)

    def await_latest(self, server):
        server.wait_for(lambda: server.get("/metadata.xml").body == self.editions[-1])

    @contextmanager
    def load(self, port):
        """Ask without pause, and count each status. A wrong or mixed 200 counts as "wrong"; no answer as "broken"."""
        seen = Counter()
        paths = ["/metadata.xml", f"/entities/{self.entity_id}", "/entities"]

        def ask():
            for path in paths:
                try:
                    answer = request(port, path)
                except (OSError, http.client.HTTPException):
                    seen["broken"] += 1
                else:
                    seen[answer.status if answer.status != 200 or self._is_right(path, answer.body) else "wrong"] += 1

        with repeating(ask, 0.005):
            yield seen

    def _is_right(self, path, body):
        if path == "/metadata.xml":
            return body in self.editions
        try:
            root = verified(body, self.key)
        except (xmlsec.Error, etree.XMLSyntaxError):
            return False
        locations = {service.get("Location") for service in root.iter("{*}AssertionConsumerService")}
        return len(locations) == 1 and root.get("entityID") == (None if path == "/entities" else self.entity_id)


@pytest.fixture
def federation(tmp_path, key):
    return Federation(tmp_path, key)
