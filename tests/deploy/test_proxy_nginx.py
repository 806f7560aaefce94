"""Debian's nginx, with deploy/nginx/proxy.conf, in front of a real server."""

import ipaddress
import ssl
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import httpx
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from tests.support.daemon import edited
from tests.support.metadata import feed, idp, sp
from tests.support.nginx import nginx
from tests.support.server import Server, free_port
from tests.support.tools import run_mps, wait_for

AWKWARD = ["https://sp.example.org/a//b/../c?d=%2F+e#f", "https://sp.example.org/", "https://SP.example.org/"]


def loopback_certificate(key, path):
    name, now = key.certificate.subject, datetime.now(UTC)
    builder = x509.CertificateBuilder(name, name, key.private.public_key(), 1, now - timedelta(1), now + timedelta(1))
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = builder.add_extension(address, critical=False).sign(key.private, hashes.SHA256())
    path.write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
    return path


@contextmanager
def proxied(folder, key, max_age):
    (folder / "metadata.xml").write_bytes(feed(key, idp(), *map(sp, AWKWARD)))
    (folder / "mps.toml").write_text(f"[serve]\nmax_age = {max_age}\n")
    options = ["--trust", key.pem, *key.sign_options, "--state-dir", folder / "state", "--config", folder / "mps.toml"]
    port, pem = free_port(), loopback_certificate(key, folder / "tls.pem")
    with Server("serve", folder / "metadata.xml", *options) as server:
        local = {
            "listen 443": f"listen 127.0.0.1:{port}",
            "listen [::]:443 ssl;": "",
            "127.0.0.1:8080": f"127.0.0.1:{server.port}",
            "/var/cache/nginx-mps": folder / "cache",
            "/etc/ssl/mps/fullchain.pem": pem,
            "/etc/ssl/mps/privkey.pem": key.key_file,
        }
        client = httpx.Client(base_url=f"https://127.0.0.1:{port}", verify=ssl.create_default_context(cafile=pem))
        with nginx(edited("nginx/proxy.conf", local), port, folder / "nginx"), client:
            yield server, client


def test_answers_pass_unchanged_and_are_cached(tmp_path, key):
    with proxied(tmp_path, key, 900) as (server, client):
        for entity_id in AWKWARD:
            for cache in ("MISS", "HIT"):
                answer = client.get("/entities/" + quote(entity_id, safe=""))
                assert (answer.content, answer.headers["X-Cache"]) == (server.entity(entity_id).body, cache)
        assert [client.get("/readyz").headers["X-Cache"] for _ in range(2)] == ["MISS", "MISS"]
        assert client.get("/metrics").status_code == 404
        path = "/entities/" + quote(AWKWARD[0], safe="")
        assert client.get(path, headers={"Accept": "application/json"}).json()["entityID"] == AWKWARD[0]

        probe = ["probe", client.base_url, client.base_url.join("/metadata.xml"), "--trust", key.pem]
        assert "failed=0 warnings=0" in run_mps(*probe, "--ca-file", tmp_path / "tls.pem").stdout
        assert "--ca-file" in run_mps(*probe).stdout


def test_a_cached_answer_does_not_outlive_its_max_age_even_with_the_server_down(tmp_path, key):
    with proxied(tmp_path, key, 3) as (server, client):
        first = client.get("/metadata.xml")
        ends = int(time.time()) + 3 + 1  # nginx counts whole seconds
        server.kill()

        def gone():
            asked, answer = time.time(), client.get("/metadata.xml")
            if answer.status_code == 200:
                assert asked < ends
                assert answer.headers["Date"] == first.headers["Date"]  # so the next cache knows its age
            return answer.status_code == 502

        wait_for(gone)
