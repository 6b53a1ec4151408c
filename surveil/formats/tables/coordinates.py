"""Reads pairs of coordinate columns: lat and lon, or x and y."""

from dataclasses import replace

import numpy as np

from surveil.domain.arrays import Floats
from surveil.domain.errors import quoted
from surveil.formats.tables.numbers import read_numbers
from surveil.formats.tables.table import Table

_DEGREE_RANGES = {"lat": (-90, 90), "lon": (-180, 360)}
"""Each angle must lie within these bounds, inclusive."""


def ignore_r_row_numbers(table: Table) -> None:
    """Ignore a first column "X" of row numbers, as R writes, so it is not read as a coordinate."""
    if table.headers[0] != "X" or 0 in table.taken or "X" in table.origin.options.columns.values():
        return
    paired = "Y" in table.headers or ("y" in table.headers and "x" not in table.headers)
    if not paired and table.column(0).numbers_the_rows():
        table.taken.add(0)
        table.origin.note('ignored column "X", which numbers the rows.')


def take_coordinates(
    table: Table, names: tuple[str, str], *, private: bool = False
) -> dict[str, Floats]:
    """Take both coordinate columns, as a mapping from name to [N] values, NaN where missing.

    The mapping is empty if the table has neither column.
    """
    if all(table.find(name) is None for name in names):
        return {}
    pair = {}
    for name in names:
        column = replace(table.require(name), private=private)
        pair[name] = values = read_numbers(column, "degrees" if name in _DEGREE_RANGES else "real")
        low, high = _DEGREE_RANGES.get(name, (-np.inf, np.inf))
        if (outside := (values < low) | (values > high)).any():
            raise table.origin.error(
                f"{quoted(column.header)} is not between {low} and {high} degrees. Check that lat "
                "and lon are not swapped, and head projected coordinates x and y.",
                table.lines[outside.argmax()],
            )
    first, second = map(np.isnan, pair.values())
    if (half := first != second).any():
        raise table.origin.error(
            f"only one of {' and '.join(names)} is given. Fill in the other.",
            table.lines[half.argmax()],
        )
    return pair
