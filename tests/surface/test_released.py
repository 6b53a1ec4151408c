"""A program written against a release keeps working in every later one.

released.txt only ever grows. ``python -m tests.surface.test_released`` adds the new names to it.
"""

from pathlib import Path

import pytest

from tests.surface.names import public_names

RELEASED = Path(__file__).with_name("released.txt")


@pytest.fixture(scope="module")
def names():
    return public_names(), set(RELEASED.read_text().splitlines())


def test_no_released_name_has_gone(names):
    present, released = names
    assert sorted(released - present) == []


def test_no_name_becomes_public_by_accident(names):
    present, released = names
    assert sorted(present - released) == [], "run python -m tests.surface.test_released"


if __name__ == "__main__":
    listed = public_names().union(RELEASED.read_text().splitlines())
    RELEASED.write_text("".join(f"{name}\n" for name in sorted(listed)))
