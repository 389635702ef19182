import os
import sys

import pytest

import lexis as lx

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no groups of files.")


@pytest.fixture
def shared(tmp_path):
    """A file that a group other than our own may read."""
    groups = [4321] if os.geteuid() == 0 else [group for group in os.getgroups() if group != os.getegid()]
    if not groups:
        pytest.skip("The user has no second group.")
    (file := tmp_path / "a.parquet").touch()
    os.chown(file, -1, groups[0])
    file.chmod(0o640)
    return file


def test_overwriting_keeps_the_group_and_the_mode(shared):
    before = shared.stat()
    lx.write_lexis(lx.Lexis(duration=5), shared)
    assert (shared.stat().st_gid, shared.stat().st_mode) == (before.st_gid, before.st_mode)


def test_a_group_that_cannot_be_kept_does_not_pass_its_rights_on(shared, monkeypatch):
    def refuse(*args):
        raise PermissionError

    monkeypatch.setattr(os, "chown", refuse)
    with pytest.warns(lx.LexisWarning, match="that group loses its access"):
        lx.write_lexis(lx.Lexis(duration=5), shared)
    assert shared.stat().st_mode & 0o777 == 0o600
