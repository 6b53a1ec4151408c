"""Appends events to a file, one JSON object a line."""

import os
from collections.abc import Iterable
from pathlib import Path

# JSON allows these in a string, but some readers take them for the end of a line.
_LINE_ENDS = {chr(code).encode(): b"\\u%04x" % code for code in (0x85, 0x2028, 0x2029)}


class JsonLinesSink:
    """This sink opens its file anew for each write, so the file can be rotated."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        lines = b"".join(body + b"\n" for _, body in messages)
        for raw, escaped in _LINE_ENDS.items():
            lines = lines.replace(raw, escaped)
        with self._path.open("a+b") as file:
            # A crash may have cut the last line short. Its event is sent again, on a new line.
            file.seek(max(0, file.tell() - 1))
            start = b"" if file.read(1) in (b"", b"\n") else b"\n"
            file.write(start + lines)
            file.flush()
            os.fsync(file.fileno())
