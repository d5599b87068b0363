"""`bundlekit fetch`, against a server of our own on this machine."""

import functools
import hashlib
import http.server
import os
import socket
import threading

import pytest

from bundlekit import _data
from bundlekit._cli import main

CONTENT = b"3 4\n2 2 2 5\n"


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Its address. It has the one file that is listed, and the cache is empty."""
    (served := tmp_path / "served" / "owner" / "abc").mkdir(parents=True)
    (served / "cover").write_bytes(CONTENT)
    listed = {"setcover/small.txt": ("owner/abc/cover", hashlib.sha256(CONTENT).hexdigest())}
    monkeypatch.setattr(_data, "sources", lambda: listed)
    monkeypatch.setattr(_data, "cache", lambda: tmp_path / "cache")
    monkeypatch.delenv("BUNDLEKIT_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(
        ("127.0.0.1", 0), functools.partial(Quiet, directory=tmp_path / "served")
    ) as own:
        threading.Thread(target=own.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{own.server_port}"
        own.shutdown()


def test_files_are_fetched_once_mended_and_then_used(server, tmp_path, capsys, monkeypatch):
    assert _data.folder() is None
    file = tmp_path / "cache" / "setcover" / "small.txt"
    for damage, downloaded in (False, True), (False, False), (True, True):
        if damage:
            file.write_bytes(b"cut short")
        assert main(["fetch", "--server", server]) == 0
        assert capsys.readouterr() == (f"{tmp_path / 'cache'}\n", "setcover/small.txt\n" * downloaded)
        assert file.read_bytes() == CONTENT
    assert _data.folder() == tmp_path / "cache"
    monkeypatch.setenv("BUNDLEKIT_DATA", str(tmp_path))
    assert _data.folder() == tmp_path.resolve()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # pooch leaves a reply open
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("changed", "checksum"),
        ("gone", "404"),
        ("closed", "refused"),
        ("silent", "no answer within 0.2 s"),
        ("not encrypted", "SSL"),
        ("misspelt", "htp:"),
    ],
)
def test_failure_takes_one_line_and_leaves_no_file(server, tmp_path, capsys, monkeypatch, fault, message):
    monkeypatch.setattr(_data, "TIMEOUT", 0.2 if fault == "silent" else 30)
    served = tmp_path / "served" / "owner" / "abc" / "cover"
    served.unlink() if fault == "gone" else served.write_bytes(b"something else")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if fault == "silent":
            ours.listen()
        addresses = dict.fromkeys(["closed", "silent"], f"http://127.0.0.1:{ours.getsockname()[1]}")
        addresses |= {"not encrypted": server.replace("http", "https"), "misspelt": server.replace("tt", "t")}
        assert main(["fetch", "--server", addresses.get(fault, server)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert ("checksum" in line) == (fault == "changed")
    assert _data.folder() is None


@pytest.mark.parametrize(("mask", "mode"), [(0o022, 0o644), (0o077, 0o600)])
def test_others_can_read_the_files_as_far_as_the_umask_allows(server, tmp_path, mask, mode):
    before = os.umask(mask)
    try:
        assert main(["fetch", "--server", server]) == 0
    finally:
        os.umask(before)
    assert (tmp_path / "cache" / "setcover" / "small.txt").stat().st_mode & 0o777 == mode


def test_checksums_are_those_of_the_files(data):
    present = {name: own for name, (_, own) in _data.sources().items() if (data / name).exists()}
    assert present
    assert {name: hashlib.sha256((data / name).read_bytes()).hexdigest() for name in present} == present
