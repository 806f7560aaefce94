"""Fuzz what mps parses by hand, and the snapshot reader.

pip install atheris
python -m tests.fuzz headers -max_total_time=60      (or: return_urls, snapshot)
"""

import sys
import tempfile
import urllib.parse
from contextlib import suppress
from pathlib import Path

import atheris
import deflate

with atheris.instrument_imports(include=["mps", "email", "urllib"]):
    from mps.errors import MpsError
    from mps.snapshot.layout import HEADER
    from mps.snapshot.reader import Snapshot
    from mps.web.discovery.protocols import may_return_to, with_query
    from mps.web.messages import Request
    from tests.support.keys import make_key
    from tests.support.metadata import feed
    from tests.support.rig import Rig

FOLDER = Path(tempfile.mkdtemp())
KEY = make_key(FOLDER)
(FOLDER / "a.xml").write_bytes(feed(KEY))
RIG = Rig(FOLDER / "state", FOLDER / "a.xml", trust=[KEY], sign=KEY).refresh()
GOOD = (FOLDER / "state/snapshot").read_bytes()
HEADERS = b"accept accept-charset accept-encoding if-match if-none-match if-modified-since if-unmodified-since".split()
HEADERS += [b"range", b"if-range"]
PATHS = [b"/a.xml", b"/entities", b"/entities/https://idp.example.org/idp", b"/entities/", b"/entities/{sha1}", b"/"]


def headers(data):
    first, *lines = data.split(b"\n")
    fields = {HEADERS[line[0] % len(HEADERS)]: line[1:] for line in lines if line}
    _, reply = RIG.service.answer(Request("GET", PATHS[sum(first[:1]) % len(PATHS)] + first[1:], b"", fields))
    if reply and reply.status != 304:
        size = len(reply.body) if reply.stream is None else sum(map(len, reply.stream))
        assert reply.status < 500
        assert b"Content-Length: %d\r\n" % size in reply.headers


def return_urls(data):
    """Whatever is accepted must lead to the declared endpoint, and fit in a header."""
    declared, text = "https://sp.example.org/login", data[1:].decode(errors="surrogateescape")
    url = declared[: sum(data[:1]) % (len(declared) + 1)] + text + declared[sum(data[-1:]) % (len(declared) + 1) :]
    if may_return_to({"returns": [declared], "roles": []}, url, False):
        location = with_query(url, {"entityID": text})
        parts = urllib.parse.urlsplit(location)
        assert (parts.scheme, parts.hostname, parts.port or 443, parts.path) == (
            "https",
            "sp.example.org",
            443,
            "/login",
        )
        assert location.isascii() and location.isprintable() and "@" not in parts.netloc


def snapshot(data):
    """Write `data` somewhere in a good file. Damage must be noticed; with the checksum mended, it must not crash."""
    source = atheris.FuzzedDataProvider(data)
    mend, offset = source.ConsumeBool(), source.ConsumeIntInRange(0, len(GOOD))
    damaged = bytearray(GOOD[: source.ConsumeIntInRange(0, 4 * len(GOOD))])
    patch = source.ConsumeBytes(64)
    damaged[offset : offset + len(patch)] = patch
    if mend and len(damaged) >= HEADER.size:
        damaged[HEADER.size - 4 : HEADER.size] = deflate.crc32(damaged[HEADER.size :]).to_bytes(4, "little")
    (FOLDER / "damaged").write_bytes(damaged)
    with suppress(MpsError):
        Snapshot(FOLDER / "damaged")
        assert mend or damaged == GOOD


if __name__ == "__main__":
    atheris.Setup(
        sys.argv[:1] + sys.argv[2:], {"headers": headers, "return_urls": return_urls, "snapshot": snapshot}[sys.argv[1]]
    )
    atheris.Fuzz()
