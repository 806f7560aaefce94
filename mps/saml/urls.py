"""Which of the URLs in metadata a browser may be given."""

import re

# No user information and no backslash: browsers and libraries disagree on where the host of such a URL is.
_WEB = re.compile(
    r"(?P<scheme>[hH][tT][tT][pP][sS]?)://(?P<host>[\w.-]+|\[[0-9a-fA-F:.]+\])(?::(?P<port>[0-9]{1,5}))?"
    r"(?P<path>/[^?#\\\x00-\x1f\x7f]*)?(?:[?#][^\x00-\x1f\x7f]*)?"
)
_IMAGE_DATA = re.compile(r"data:image/[a-z0-9.+-]+[;,]", re.IGNORECASE | re.ASCII)
_DEFAULT_PORTS = {"http": 80, "https": 443}


def is_web_url(url: str) -> bool:
    return _WEB.fullmatch(url) is not None


def is_embedded_image(url: str) -> bool:
    return _IMAGE_DATA.match(url) is not None


def is_image_url(url: str) -> bool:
    return is_embedded_image(url) or (url[:6].lower() == "https:" and is_web_url(url))


def host_of(url: str) -> str:
    """In lower case; empty unless it is an http(s) URL."""
    match = _WEB.fullmatch(url)
    return match["host"].lower() if match else ""


def origin_and_path(url: str) -> tuple[str, str] | None:
    """Both in a form that can be compared; None unless it is an http(s) URL."""
    match = _WEB.fullmatch(url)
    if not match:
        return None
    scheme = match["scheme"].lower()
    # Only ASCII is lowered: a few other letters lower to ASCII ones, yet name another host.
    host = match["host"].encode().lower().decode()
    return f"{scheme}://{host}:{int(match['port'] or _DEFAULT_PORTS[scheme])}", match["path"] or "/"
