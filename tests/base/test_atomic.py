import errno
import os

import pytest

from cmm.base.atomic import atomic_write, check_output
from cmm.base.errors import ResourceError, UsageError


@pytest.fixture
def old(tmp_path):
    (tmp_path / "out").write_text("old")
    return tmp_path / "out"


def test_the_new_file_appears_only_when_it_is_whole(old):
    old.chmod(0o640)
    with atomic_write(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_text() == "old"
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("new", 0o640)
    assert os.listdir(old.parent) == ["out"]


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "No space"), ResourceError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(old, fault, raised):
    with pytest.raises(raised), atomic_write(old):
        raise fault
    assert old.read_text() == "old"
    assert os.listdir(old.parent) == ["out"]


def test_a_link_is_written_through(old):
    (link := old.with_name("link")).symlink_to(old)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert old.read_text() == "new"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("no/such", "Create its folder"),
        (".", "a folder"),
        ("pipe", "pipe"),
        ("x" * 300, "too long"),
    ],
)
def test_an_output_that_cannot_be_written_is_refused_beforehand(tmp_path, name, cause):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ResourceError, match=cause):
        check_output(tmp_path / name)


def test_an_output_that_is_an_input_under_any_name_is_refused(old):
    os.link(old, other := old.with_name("other"))
    with pytest.raises(UsageError, match="also an input"):
        check_output(other, [old.with_name("absent"), old])
