import pytest

from cmm.sources import delimited


@pytest.fixture(params=["python", "kernel"])
def parser(request, monkeypatch):
    """Run a test with each of the two parsers."""
    if request.param == "kernel":
        monkeypatch.setattr(delimited, "_WORTH_COMPILING", -1)
