"""Real data and peers' results, which are kept beside the checkout and never in it."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
ABSENT = "needs the folder ../shared"


def shared(relative):
    """The path of a file under ../shared. Skips the test where that folder is absent."""
    if not SHARED.is_dir():
        pytest.skip(ABSENT)
    return SHARED / relative
