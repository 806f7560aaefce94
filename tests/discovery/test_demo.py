import re
import shlex
import socket
from pathlib import Path

from mps.demo.federation import write_federation
from tests.support.server import Server
from tests.support.tools import run_mps


def test_all_that_the_demo_prints_works_and_it_leaves_nothing():
    with Server("demo") as demo:
        verify = demo.wait_for(lambda: re.search(r"  mps (verify .*)", demo.log))[1].split()
        urls = [shlex.split(url)[0] for url in re.findall(r"'?http://\S+$", demo.log, re.MULTILINE)]
        assert [demo.get(url.removeprefix(demo.url)).status for url in urls] == [200] * 6
        assert run_mps(*verify).returncode == 0
        assert demo.stop() == 0
    assert not Path(verify[-1]).parent.exists()


def test_the_federation_passes_mps_check_apart_from_its_loopback_address(tmp_path):
    write_federation(tmp_path, "https://demo.example")
    result = run_mps("check", tmp_path / "public" / "metadata-test.xml")
    assert result.returncode == 0, result.stdout
    assert " warning " not in result.stdout.partition("Checked")[0]


def test_a_port_in_use_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_mps("demo", "--port", taken.getsockname()[1])
    assert result.returncode == 2
    assert "Choose another --host or --port" in result.stderr
