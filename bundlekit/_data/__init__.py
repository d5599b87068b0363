"""The public problem files that the benchmarks, the tests and the manual use. The package ships none."""

import os
import socket
import tomllib
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

GITHUB = "https://raw.githubusercontent.com"
#: The server may be silent for this many seconds.
TIMEOUT = 30.0


class FetchError(Exception):
    """One line on why a file could not be had."""


def cache() -> Path:
    return Path(_pooch().os_cache("bundlekit")) / "problems"


def folder() -> Path | None:
    """That which `BUNDLEKIT_DATA` names, or else the cache if anything has been fetched into it."""
    if named := os.environ.get("BUNDLEKIT_DATA"):
        return Path(named).resolve()
    try:
        return cache() if any(cache().glob("*/*")) else None
    except FetchError:
        return None


def sources() -> dict[str, tuple[str, str]]:
    """By each file's name: where it is on the server, and its checksum."""
    listed = tomllib.loads(resources.files(__package__).joinpath("sources.toml").read_text("utf-8"))
    return {
        name: (f"{source['repository']}/{source['commit']}/{path}", checksum)
        for source in listed["source"]
        for name, (path, checksum) in source["files"].items()
    }


def fetch(into: Path, server: str = GITHUB) -> Iterator[str]:
    """Download what is missing or damaged, and yield the name of each such file."""
    pooch = _pooch()
    pooch.get_logger().setLevel("ERROR")
    import requests

    for name, (path, checksum) in sources().items():
        target, url = into / name, f"{server.rstrip('/')}/{path}"
        try:
            if target.is_file() and pooch.file_hash(str(target)) == checksum:
                continue
            download = pooch.HTTPDownloader(timeout=TIMEOUT)
            pooch.retrieve(url, f"sha256:{checksum}", target.name, target.parent, downloader=download)
            target.chmod(target.parent.stat().st_mode & 0o666)  # it was a private temporary file
        except requests.RequestException as error:
            raise FetchError(f"cannot download {name} from {server}: {_first_cause(error)}") from None
        except ValueError as error:
            wrong = "it has the wrong checksum, and is dropped" if checksum in str(error) else error
            raise FetchError(f"cannot download {name} from {server}: {wrong}") from None
        except OSError as error:
            raise FetchError(f"cannot write {target}: {error.strerror or error}") from None
        yield name


def _first_cause(error: BaseException) -> str:
    """Such as a refused connection or a bad certificate, beneath the layers that have passed it on."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    if isinstance(error, TimeoutError):
        return f"no answer within {TIMEOUT:g} s"
    if isinstance(error, socket.gaierror):
        return f"{error.strerror}; is there a network?"
    return getattr(error, "strerror", None) or str(error)


def _pooch() -> Any:
    try:
        import pooch
    except ImportError:
        raise FetchError("fetching needs pooch: install bundlekit[data]") from None
    return pooch
