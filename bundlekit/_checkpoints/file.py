"""The file: one line with the format's version and a checksum, one line of JSON, and the arrays' bytes."""

import contextlib
import hashlib
import json
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bundlekit._core.errors import CheckpointError

VERSION = 3
_FIRST_LINE = re.compile(rb"bundlekit checkpoint (\d{1,9}) (.*)\n")


def write(path: Path, tree: Any, data: Sequence[Any]) -> None:
    """Replace the file in one step, so that it is whole whenever the process or the machine stops."""
    chunks = [json.dumps(tree, separators=(",", ":")).encode(), b"\n", *data]
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    draft = _draft(path)
    try:
        with draft.open("wb") as stream:
            stream.write(f"bundlekit checkpoint {VERSION} {digest.hexdigest()}\n".encode())
            stream.writelines(chunks)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_or_warn(path: Path, tree: Any, data: Sequence[Any], *, warn: bool = True) -> bool:
    """Whether it is written. A full disk is no reason to give up a run."""
    try:
        write(path, tree, data)
    except OSError as error:
        if warn:
            message = f"the checkpoint {path} cannot be written ({error.strerror}); the run goes on"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return False
    return True


def read(path: Path) -> tuple[int, Any, memoryview] | None:
    """The format, the tree and the data; None if there is no such file."""
    try:
        with path.open("rb") as stream:
            if not (first := _FIRST_LINE.fullmatch(stream.readline(200))):
                raise refusal(path, "is not a checkpoint of bundlekit, or is damaged")
            if not 1 <= int(first[1]) <= VERSION:
                raise refusal(path, f"has format {int(first[1])}, which needs a later release of bundlekit")
            text, data = stream.readline(), stream.read()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise CheckpointError(f"the checkpoint {path} cannot be read: {error.strerror}") from None
    digest = hashlib.sha256(text)
    digest.update(data)
    if digest.hexdigest().encode() != first[2]:
        raise refusal(path, "is damaged: its checksum does not match")
    return int(first[1]), json.loads(text), memoryview(data)


def check_writable(path: Path) -> None:
    try:
        _draft(path).touch()
        _draft(path).unlink()
    except OSError as error:
        raise CheckpointError(f"the checkpoint {path} cannot be written: {error.strerror}") from None


def refusal(path: Path, fault: str) -> CheckpointError:
    return CheckpointError(
        f"the checkpoint {path} {fault}; it is left as it is. Use another path, or remove it"
    )


def _draft(path: Path) -> Path:
    """The file that is written first. Its name is fixed, so that killed runs leave one at most."""
    return path.with_name(f"{path.name}.partial")
