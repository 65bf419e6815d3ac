"""Write a file whole or not at all, and change nothing about it but its contents."""

import io
import os
import re
import shutil
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, TypeAlias

from estimators.core.errors import InputError

Write: TypeAlias = Callable[[BinaryIO], object]


def write_atomically(path: str | Path, write: Write) -> None:
    """Call ``write`` on a new file beside ``path``, and put it in place only once it is on disk."""
    check_writable(path := Path(path))
    try:
        if (descriptor := _descriptor(path)) is not None:  # the shell may have opened it to append
            sys.stdout.flush()
            with os.fdopen(os.dup(descriptor), "wb") as stream:
                stream.write(_in_memory(write))
        elif path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            path.write_bytes(_in_memory(write))
        elif not _replaced(path.resolve(), write):
            _overwrite(path, _in_memory(write))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def check_writable(path: Path) -> None:
    """Renaming onto a file needs no permission from it, and root needs none at all, so look."""
    if not os.access(path, os.F_OK) or _descriptor(path) is not None:
        return
    if not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        raise InputError(f"cannot write {path}: it is read-only")


def _descriptor(path: Path) -> int | None:
    """The number of the open file that a name such as /dev/stdout or /dev/fd/3 stands for."""
    for _ in range(40):  # the links that Linux follows
        if path.name.isdecimal() and re.fullmatch(
            rf"/(dev|proc/{os.getpid()}(/task/\d+)?)/fd", str(path.parent.resolve())
        ):
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def _replaced(target: Path, write: Write) -> bool:
    """False if no new file could stand in for the target: in its folder, with its owner and its links."""
    old = target.stat() if target.exists() else None
    if old and (old.st_nlink > 1 or not os.access(target.parent, os.W_OK)):
        return False
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as stream:
            if old:
                if (old.st_uid, old.st_gid) != (draft.stat().st_uid, draft.stat().st_gid):
                    try:
                        os.chown(draft, old.st_uid, old.st_gid)
                    except OSError:
                        return False
                shutil.copystat(target, draft)  # the mode and the access lists; writing renews the time
            write(stream)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
        return True
    finally:
        draft.unlink(missing_ok=True)


def _overwrite(target: Path, content: bytes) -> None:
    """The file grows first, so that a full disk is met before any of its old bytes are touched."""
    with target.open("r+b") as stream:
        size = stream.seek(0, os.SEEK_END)
        try:
            with target.open("ab") as tail:
                tail.write(content[size:])
        except OSError:
            stream.truncate(size)
            raise
        stream.seek(0)
        stream.write(content[:size])
        stream.truncate(len(content))
        os.fsync(stream.fileno())


def _in_memory(write: Write) -> bytes:
    write(buffer := io.BytesIO())
    return buffer.getvalue()
