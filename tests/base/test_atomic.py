import errno
import os

import pytest

from cmm.base import atomic
from cmm.base.atomic import atomic_write, check_output
from cmm.base.errors import ResourceError, UsageError
from cmm.base.mounts import Mount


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


@pytest.mark.parametrize("mode", ["ab", "r+b"])
@pytest.mark.parametrize("way", ["/dev/fd/{}", "/proc/self/fd/{}", "link"])
def test_an_open_file_is_added_to_and_not_replaced(old, way, mode):
    with open(old, mode, buffering=0) as shell:
        shell.seek(0, os.SEEK_END)
        old.with_name("link").symlink_to(f"/dev/fd/{shell.fileno()}")
        check_output(path := old.parent / way.format(shell.fileno()))
        with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:  # noqa: PT012
            file.write(b"half")
            raise KeyboardInterrupt
        with atomic_write(path) as file:
            file.write(b" new")
        shell.write(b" later")
    assert old.read_text() == "old new later"


def test_a_failed_addition_is_taken_back(old, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with open(old, "ab") as shell, pytest.raises(ResourceError, match="Free some space"):
        write(f"/dev/fd/{shell.fileno()}")
    assert old.read_text() == "old"


def test_a_file_that_is_open_for_reading_is_refused(old):
    with open(old) as shell, pytest.raises(ResourceError, match="cannot write"):
        check_output(f"/dev/fd/{shell.fileno()}")


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def write(path):
    with atomic_write(path) as file:
        file.write(b"new")


@pytest.mark.parametrize("calls", [["replace"], ["replace", "rename"]])
def test_a_result_that_cannot_be_put_in_place_is_kept(old, monkeypatch, calls):
    for call in calls:
        monkeypatch.setattr(os, call, failing(errno.EBUSY))
    with pytest.raises(ResourceError, match="is kept as") as caught:
        write(old)
    (kept,) = set(old.parent.iterdir()) - {old}
    assert str(kept) in str(caught.value)
    assert (old.read_text(), kept.read_text()) == ("old", "new")


def test_a_file_mounted_alone_is_refused_beforehand(old, monkeypatch):
    monkeypatch.setattr(atomic, "mounts", lambda: [Mount(str(old), "/elsewhere", "ext4", [])])
    with pytest.raises(ResourceError, match="Mount its folder"):
        check_output(old)
    check_output(old.with_name("other"))


def test_anothers_file_in_a_sticky_folder_is_refused_beforehand(old, monkeypatch):
    old.parent.chmod(0o1777)
    check_output(old)
    monkeypatch.setattr(os, "geteuid", lambda: old.stat().st_uid + 1)
    with pytest.raises(ResourceError, match="another user's"):
        check_output(old)


@pytest.fixture
def shared(old):
    """A file of another group than a new one would have."""
    groups = {12345} if os.geteuid() == 0 else set(os.getgroups()) - {old.stat().st_gid}
    if not groups:
        pytest.skip("this user is in one group only")
    os.chown(old, -1, groups.pop())
    old.chmod(0o664)
    return old


def test_the_group_is_kept(shared):
    before = shared.stat()
    write(shared)
    assert (shared.stat().st_gid, shared.stat().st_mode) == (before.st_gid, before.st_mode)


def test_a_group_that_cannot_be_kept_does_not_pass_its_rights_on(shared, monkeypatch, caplog):
    monkeypatch.setattr(os, "chown", failing(errno.EPERM))
    write(shared)
    assert shared.stat().st_mode & 0o777 == 0o644
    assert "cannot keep its group" in caplog.text


def test_the_folder_is_synced_after_the_rename(old, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, old.read_text()))
    )
    write(old)
    assert synced == [(old.stat().st_ino, "old"), (old.parent.stat().st_ino, "new")]
