"""Reads the wall clock."""

import time


def system_clock() -> int:
    """Returns the present instant, in microseconds since 1970."""
    return time.time_ns() // 1000
