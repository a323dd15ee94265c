import pytest


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file, and gives its path."""

    def save(content, name="m.mtx"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture(params=["numpy", "kernel"])
def parser(request, monkeypatch):
    """Sends small files through the code for small files, and through that for large ones."""
    if request.param == "kernel":
        monkeypatch.setattr("cmm.sources.market.file._WORTH_COMPILING", -1)
        monkeypatch.setattr("cmm.sources.market.file._WORTH_THREADS", 0)
        monkeypatch.setattr("cmm.sources.regroup._WORTH_COMPILING", 0)


@pytest.fixture
def temporary(monkeypatch, tmp_path):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    return tmp_path / "temporary"
