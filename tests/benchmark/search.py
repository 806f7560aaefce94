"""How often search finds the wanted IdP, and what a query costs.

    python -m tests.benchmark.search FEED [--seed N]... [--sample 1000]

Any aggregate will do: it is signed anew with a throwaway key and served by a real `mps serve`. The queries are made
from the XML by this script, with none of the server's code.
"""

import argparse
import http.client
import json
import random
import statistics
import tempfile
import time
import unicodedata
from collections import defaultdict
from pathlib import Path
from urllib.parse import urlencode

import psutil
from lxml import etree

from mps.saml.names import NAMESPACES
from tests.support.keys import make_key
from tests.support.metadata import feed
from tests.support.server import Server

TARGETS = {"name without accents": 0.98, "e-mail address": 0.98, "one letter missing": 0.90}
_NAMES = "md:IDPSSODescriptor/md:Extensions/mdui:UIInfo/mdui:DisplayName/text()"
_ORGANIZATION = "md:Organization/md:OrganizationDisplayName/text()"
_SCOPES = "(.|md:IDPSSODescriptor)/md:Extensions/shibmd:Scope[not(@regexp='true' or @regexp='1')]/text()"
AWKWARD = {
    "one letter": "u",
    "the commonest word": "university",
    "common words": "university of the college and institute de",
    "every letter": " ".join("abcdefghijklmnopqrstuvwxyz"),
    "many mistyped words": " ".join(f"univ{letter}rsitx" for letter in "abcdefghijklmnopqrstuvwxyz"),
    "many labels": "x@" + "a." * 120,
    "60 kB": "university " * 5400,
}


def queries(idp, chance):
    """For each kind that this IdP allows. The name is in any one of its languages."""

    def texts(path):
        return [" ".join(text.split()) for text in idp.xpath(path, namespaces=NAMESPACES) if text.strip()]

    if names := texts(_NAMES) or texts(_ORGANIZATION):
        decomposed = unicodedata.normalize("NFKD", chance.choice(names))
        name = "".join(character for character in decomposed if not unicodedata.combining(character)).lower()
        yield "name without accents", name
        if letters := [place for place, character in enumerate(name) if character.isalpha()]:
            place = chance.choice(letters)
            yield "one letter missing", name[:place] + name[place + 1 :]
    if scopes := texts(_SCOPES):
        yield "e-mail address", f"ada.lovelace@{chance.choice(scopes)}"


def ask(connection, query):
    """Hidden IdPs are in the sample, so every query is over all sites."""
    started = time.perf_counter()
    connection.request("GET", "/entities?" + urlencode({"all": 1, "q": query}))
    body = connection.getresponse().read()
    return time.perf_counter() - started, [item["entityID"] for item in json.loads(body)]


def measure(connection, process, idps, seed, size, show_misses):
    """Whether every target was met."""
    chance, places, times = random.Random(seed), defaultdict(list), []
    before = sum(process.cpu_times()[:2])
    for idp in chance.sample(idps, min(size, len(idps))):
        for kind, query in queries(idp, chance):
            seconds, found = ask(connection, query)
            times.append(seconds)
            wanted = idp.get("entityID")
            places[kind].append(found.index(wanted) if wanted in found else float("inf"))
            if show_misses and places[kind][-1] >= 5:
                print(f"  missed {wanted} by {query!r}")
    cpu = (sum(process.cpu_times()[:2]) - before) / len(times)
    median, p99 = statistics.median(times), sorted(times)[len(times) * 99 // 100]
    print(f"seed {seed}: server CPU {cpu * 1e3:.2f} ms a query; median {median * 1e3:.2f} ms, p99 {p99 * 1e3:.2f} ms")
    shares = {kind: [sum(place < n for place in found) / len(found) for n in (1, 5)] for kind, found in places.items()}
    for kind, (first, five) in shares.items():
        print(f"  {kind:22} {len(places[kind]):5} queries  first {first:6.1%}  first five {five:6.1%}")
    return all(five >= TARGETS[kind] for kind, (_, five) in shares.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("feed", type=Path)
    parser.add_argument("--seed", type=int, action="append", help="may repeat; default 1")
    parser.add_argument("--sample", type=int, default=1000, help="IdPs for each seed")
    parser.add_argument("--misses", action="store_true", help="print each query that missed")
    arguments = parser.parse_args()
    entities = etree.parse(arguments.feed).xpath("//md:EntityDescriptor", namespaces=NAMESPACES)
    idps = [entity for entity in entities if entity.find("md:IDPSSODescriptor", NAMESPACES) is not None]

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        key = make_key(folder)
        (folder / "feed.xml").write_bytes(feed(key, *(etree.tostring(one, encoding="unicode") for one in entities)))
        with Server("serve", folder / "feed.xml", "--trust", key.pem, "--state-dir", folder / "state") as server:
            connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
            process = psutil.Process(server.process.pid)
            ask(connection, "warm up")
            print(f"{len(idps)} IdPs")
            seeds = arguments.seed or [1]
            met = [measure(connection, process, idps, seed, arguments.sample, arguments.misses) for seed in seeds]
            for title, query in AWKWARD.items():
                print(f"{title:24} {min(ask(connection, query)[0] for _ in range(5)) * 1e3:6.2f} ms")
    raise SystemExit(0 if all(met) else "A target was missed.")


if __name__ == "__main__":
    main()
