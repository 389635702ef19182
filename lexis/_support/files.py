"""Write a file so that a failure leaves the old one whole."""

import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lexis._support.errors import warn

_ACCESS_LIST = "system.posix_acl_access"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft beside `path`, which takes its place once the block has ended without an error."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        draft.touch(0o600 if path.exists() else 0o666)
        if path.exists():  # Before anything is written: the old file's permissions may guard register data.
            _copy_access(path, draft)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _copy_access(old: Path, draft: Path) -> None:
    """The group, mode and access list, and the owner where we may give a file away."""
    was = old.stat()
    mode = stat.S_IMODE(was.st_mode)
    if sys.platform != "win32":
        for owner, group in ((-1, was.st_gid), (was.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    if sys.platform == "linux":
        with suppress(OSError):  # Most files have no list.
            os.setxattr(draft, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    if draft.stat().st_gid != was.st_gid and (own_rights := mode & 0o070 & ~(mode << 3)):
        mode &= ~own_rights  # They must not pass to another group.
        warn(
            f"{old.name} belonged to the group {was.st_gid}, which you cannot give a file to, so that group loses "
            "its access. Have a member of it write the file, or write under another name."
        )
    draft.chmod(mode)
