"""The wall clock."""

import time


def system_clock() -> int:
    """The present instant, in microseconds since 1970."""
    return time.time_ns() // 1000
