from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared" / "matrices"


@pytest.fixture
def shared():
    """The folder of public matrix files, which the project does not carry."""
    if not SHARED.is_dir():
        pytest.skip("the public matrix files are absent")
    return SHARED
