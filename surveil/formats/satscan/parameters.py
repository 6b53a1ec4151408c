"""Parses the keys and values of a SaTScan parameter file."""

import difflib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path, PureWindowsPath
from typing import TypeVar

from surveil.domain.errors import InputError, quoted
from surveil.formats.satscan import keys
from surveil.formats.satscan.records import Source, number_in, text_lines

Choice = TypeVar("Choice")

_YES, _NO = ("y", "yes", "1", "true"), ("n", "no", "0", "false")
_SPELLING = {key.lower(): key for key in keys.KNOWN}
_KEY = re.compile(r"[\w -]+")
_EXTRA_DATA_SET = re.compile(r"(case|control|population)file\d+")


def _is_known(key: str) -> bool:
    named = key.partition("-")[0] in keys.KNOWN or key.startswith(keys.KNOWN_PREFIXES)
    return named or _EXTRA_DATA_SET.match(key.lower()) is not None


class Parameters:
    """Gives typed access to the settings of a parameter file.

    ``assignments`` of the form KEY=VALUE override the file, which overrides SaTScan's defaults.
    ``refusals`` collects the settings that cannot be honoured, so that all are reported together.
    ``files`` collects the input files named so far.
    """

    def __init__(self, path: Path, assignments: Iterable[str], notices: list[str]) -> None:
        self.path, self.notices = path, notices
        self.refusals: list[str] = []
        self.files = [path]
        self._given: dict[str, tuple[str, str]] = {}
        for number, line in enumerate(text_lines(path, notices), 1):
            if line.strip() and not line.lstrip().startswith((";", "[", "#")):
                self._assign(line, f"{path.name}, line {number}", may_replace=False)
        if not self._given:
            raise InputError(f"{path.name} has no settings. Save it from SaTScan again.")
        for assignment in assignments:
            key = self._assign(assignment, "--set", may_replace=True)
            if not _is_known(key):
                close = difflib.get_close_matches(key, keys.KNOWN, n=1)
                raise InputError(
                    f"--set {quoted(key)}: with --satscan, the keys are those of a parameter file."
                    + "".join(f" Did you mean {each}?" for each in close)
                )

    def _assign(self, line: str, place: str, *, may_replace: bool) -> str:
        """Store one KEY=VALUE line, and return the key in its standard spelling."""
        key, equals, value = map(str.strip, line.partition("="))
        if not equals or not _KEY.fullmatch(key):
            raise InputError(f"{place}: this is not KEY=VALUE, as in SaTScan's parameter files.")
        head, dash, tail = key.lower().partition("-")
        key = _SPELLING[head] + dash + tail if head in _SPELLING else key
        if not may_replace and self._given.get(key, (value,))[0] != value:
            raise InputError(f"{place}: {key} was given another value before. Keep one.")
        self._given[key] = value, place
        return key

    def text(self, key: str) -> str:
        """Return a key's value, or its default if the value is absent or empty."""
        return self._given.get(key, ("",))[0] or keys.DEFAULTS.get(key, "")

    def error(self, key: str, cause: object) -> InputError:
        """Build an error that says where the key was set."""
        place = self._given.get(key, ("", self.path.name))[1]
        return InputError(f"{place}: {key}: {cause}")

    def refuse(self, key: str, what: str) -> None:
        """Record that a setting cannot be honoured, for ``raise_refusals`` to report."""
        self.refusals.append(f"  {key}={quoted(self.text(key))[1:-1]}: {what}")

    def is_on(self, key: str) -> bool:
        text = self.text(key).lower() or "n"
        if text not in _YES + _NO:
            raise self.error(key, f"{quoted(text)} is neither y nor n.")
        return text in _YES

    def number(self, key: str, least: float = 0, most: float = 1e100) -> float:
        """Return a key's value as a number from ``least`` to ``most``."""
        try:
            return number_in(self.text(key), "value", least, most)
        except InputError as error:
            raise self.error(key, error) from None

    def whole(self, key: str, least: int = 0, most: int = 10**7) -> int:
        """Return a key's value as an integer from ``least`` to ``most``."""
        value = self.number(key, least, most)
        if not value.is_integer():
            raise self.error(key, f"{value:g} is not a whole number.")
        return int(value)

    def choice(self, key: str, choices: Mapping[int, Choice]) -> Choice:
        """Return the choice that a key's numeric code selects.

        An unknown code is recorded as a refusal, and the first choice is returned so that checking
        can go on.
        """
        value = self.whole(key)
        if value not in choices:
            named = (f"{code} ({meaning})" for code, meaning in choices.items())
            self.refuse(key, f"the choices are {', '.join(named)}")
        return choices.get(value, next(iter(choices.values())))

    def source(self, key: str) -> Source:
        """Return the input file that a key names, with the file's import settings.

        The path is relative to the parameter file. If the path does not exist, as when it comes
        from another machine, a file of the same name beside the parameter file is used.
        """
        if not self.text(key):
            raise self.error(key, "this analysis needs that file. Name it.")
        written = PureWindowsPath(self.text(key))
        path, beside = self.path.parent / written.as_posix(), self.path.parent / written.name
        if not path.exists() and beside.is_file():
            self.notices.append(f"{self.path.name}: {key} is not where it says, so read {beside}.")
            path = beside
        self.files.append(path)
        if not self.text(f"{key}-sourcetype"):
            return Source(path)
        if self.whole(f"{key}-sourcetype"):
            self.refuse(f"{key}-sourcetype", "only text is read (0). Save the file as CSV")
        fields = tuple(filter(None, map(str.strip, self.text(f"{key}-sourcefieldmap").split(","))))
        if not all(re.fullmatch("[1-9][0-9]{0,4}|oneCount", place) for place in fields):
            self.refuse(f"{key}-sourcefieldmap", "only column numbers and oneCount are read")
        delimiter, quote = (self.text(f"{key}-source{end}") for end in ("delimiter", "grouper"))
        if len(delimiter) > 1 or len(quote) > 1 or delimiter == (quote or '"'):
            raise self.error(f"{key}-sourcedelimiter", "give one character, and another to group.")
        skip = self.whole(f"{key}-sourceskip") if self.text(f"{key}-sourceskip") else 0
        header = self.is_on(f"{key}-sourcefirstrowheader")
        return Source(path, delimiter or None, quote or '"', skip + header, fields)

    def review(self) -> None:
        """Refuse unsupported options that would change the result, and note the ignored options."""
        for key, what in keys.UNSUPPORTED.items():
            if self._is_set(key):
                self.refuse(key, f"{what} not supported")
        for key in self._given:
            if _EXTRA_DATA_SET.fullmatch(key.lower()) and self.text(key):
                self.refuse(key, "multiple data sets are not supported")
        lists = {
            "not honoured, as they only add to the analysis": filter(
                self._is_set, keys.EXTRA_ANALYSES
            ),
            "not honoured, as only --output writes files": filter(self._is_set, keys.OUTPUT_FILES),
            "ignored as unknown": (key for key in self._given if not _is_known(key)),
        }
        for lead, found in lists.items():
            if named := ", ".join(found):
                self.notices.append(f"{self.path.name}: {lead}: {named}.")

    def _is_set(self, key: str) -> bool:
        return self.text(key).lower() not in ("", *_NO)

    def raise_refusals(self) -> None:
        """Raise one InputError that lists all the recorded refusals, if there are any."""
        if self.refusals:
            raise InputError(
                "\n".join(
                    [
                        f"{self.path.name}: these settings cannot be honoured.",
                        *(f"{refusal}." for refusal in dict.fromkeys(self.refusals)),
                        "To run without one, change it there or with --set KEY=VALUE.",
                    ]
                )
            )
