"""Validates the settings that every scan takes."""

from dataclasses import dataclass

from surveil.scans.arguments import one_of, whole_number

_SIGNS = {"high": (1,), "low": (-1,), "both": (1, -1)}

_MAX_REPLICATES = 10**8
"""The most replicates that a caller may ask for."""


@dataclass(frozen=True)
class Options:
    """Holds the settings that every scan takes. ``scan`` describes those not listed here.

    signs: the directions to search, 1 for high windows and -1 for low ones.
    one_a_centre: whether each centre offers only its best window (``secondary="centres"``).
    """

    replicates: int
    seed: int
    threads: int
    early_stop: bool
    signs: tuple[int, ...]
    min_cases: int
    max_clusters: int
    one_a_centre: bool

    @classmethod
    def checked(
        cls,
        replicates: int,
        seed: int,
        threads: int,
        early_stop: bool,
        direction: str,
        min_cases: int,
        max_clusters: int,
        secondary: str,
    ) -> "Options":
        """Builds the options from a public scan's arguments, or raises InputError."""
        return cls(
            whole_number("replicates", replicates, 0, _MAX_REPLICATES),
            whole_number("seed", seed, 0, 2**64 - 1),
            whole_number("threads", threads, 1),
            bool(early_stop),
            _SIGNS[one_of("direction", direction, _SIGNS)],
            whole_number("min_cases", min_cases, 0, 2**62),
            whole_number("max_clusters", max_clusters, 1),
            one_of("secondary", secondary, ("disjoint", "centres")) == "centres",
        )

    @property
    def sign(self) -> int:
        """The direction as one number: 1 for high windows alone, -1 for low alone, 0 for both."""
        return sum(self.signs)


def durations_between(min_duration: int, max_duration: int | None, periods: int) -> range:
    """Returns the range of the numbers of periods that a window may have."""
    if max_duration is not None:
        periods = min(whole_number("max_duration", max_duration, 1), periods)
    return range(whole_number("min_duration", min_duration, 1, periods), periods + 1)
