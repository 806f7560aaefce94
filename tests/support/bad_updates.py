"""Ways in which a feed goes bad, with the cause that mps must give."""

from tests.support.metadata import DAY, feed, idp

ROGUE = idp("https://rogue.example.net/idp").encode()

BAD_UPDATES = {
    "edited": (lambda key, _: feed(key).replace(b"/sso", b"/ss0"), "altered"),
    "cut short": (lambda key, _: feed(key)[:-200], "malformed"),
    "empty": (lambda *_: b"", "empty"),
    "older": (lambda key, _: feed(key, age=DAY), "older"),
    "expired": (lambda key, _: feed(key, age=60, lifetime=30), "expired"),
    "from the future": (lambda key, _: feed(key, age=-DAY), "future"),
    "another key": (lambda _, other: feed(other), "untrusted-key"),
    "an entity in the signature": (
        lambda key, _: feed(key).replace(b"</ds:KeyInfo>", ROGUE + b"</ds:KeyInfo>", 1),
        "planted-content",
    ),
    "ds:Object": (
        lambda key, _: feed(key).replace(b"</ds:Signature>", b"<ds:Object/></ds:Signature>"),
        "planted-content",
    ),
    "an error page": (lambda *_: b"<!DOCTYPE html><html><body>Bad gateway</body></html>", "not-metadata"),
}
