"""Debian's nginx on loopback, with a configuration from deploy/."""

import os
import subprocess

from tests.support.daemon import Daemon, edited
from tests.support.server import free_port
from tests.support.tools import need

# The http settings are those of Debian's nginx.conf that bear on the answers.
_MAIN = """
{user}
daemon off;
worker_processes 1;
pcre_jit on;
pid {folder}/nginx.pid;
error_log stderr warn;
events {{ worker_connections 4096; }}
http {{
    include /etc/nginx/mime.types;
    default_type application/octet-stream;
    types_hash_max_size 2048;
    gzip on;
    access_log off;
    {temporary}
    include {folder}/site.conf;
}}
"""
_TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


def nginx(site, port, folder, *, core=None):
    """Check `site` with `nginx -t` and run it, with one worker. `folder` takes nginx's own files."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "site.conf").write_text(site)
    temporary = " ".join(f"{kind}_temp_path {folder}/{kind};" for kind in _TEMPORARY)
    user = "user root;" if os.geteuid() == 0 else ""  # or the worker cannot enter pytest's private folders
    (folder / "nginx.conf").write_text(_MAIN.format(user=user, folder=folder, temporary=temporary))
    command = [need("nginx", "nginx"), "-c", folder / "nginx.conf"]
    checked = subprocess.run([*command, "-t"], capture_output=True, text=True)
    assert checked.returncode == 0 and "[warn]" not in checked.stderr, checked.stderr
    pinned = [] if core is None else [need("taskset", "util-linux"), "-c", core]
    return Daemon([*pinned, *command], port, folder)


def static_site(tree, port):
    listen = {"listen 80 ": f"listen 127.0.0.1:{port} ", "listen [::]:80 default_server;": ""}
    return edited("nginx/static.conf", listen | {"/srv/mps/mirror": tree})


def static_nginx(tree, folder, *, core=None):
    """`with static_nginx(tree, folder) as server:` serves the output of mps mirror at `server.url`."""
    port = free_port()
    return nginx(static_site(tree.absolute(), port), port, folder.absolute(), core=core)
