"""From a column of locations to the ids that it means."""

import numpy as np

from surveil.domain.arrays import Ints
from surveil.domain.errors import quoted
from surveil.domain.geography import WHOLE_REGION, Geography
from surveil.ingest.tables import limits
from surveil.ingest.tables.table import Column, Table


def matched(column: Column, geography: Geography | None) -> Column:
    """The column with the geography's spelling of each id or alias."""
    if len(column.filled().texts) > limits.MAX_LOCATIONS < len(set(column.texts)):
        raise column.origin.error(
            f"{quoted(column.header)} has over {limits.MAX_LOCATIONS:,} locations. Use larger "
            "areas, or name the right column as `table.columns.location`."
        )
    if geography is None:
        return column
    result = column.rewritten(geography.match)
    changed = np.flatnonzero(result.texts != column.texts)
    if len(changed):
        more = f", and {len(changed) - 1:,} more likewise" if len(changed) > 1 else ""
        column.origin.note(
            f"matched location {quoted(column.texts[changed[0]])} to "
            f"{quoted(result.texts[changed[0]])}{more}."
        )
    return result


def positions(column: Column, geography: Geography) -> Ints:
    """[N] positions in the geography."""
    return matched(column, geography).parse(geography.index.get, np.int64)


def take_locations(table: Table, geography: Geography | None) -> tuple[tuple[str, ...], Ints]:
    """The ids in a table of reports, and each row's position among them."""
    if column := table.take("location"):
        return matched(column, geography).labels()
    if geography is not None and len(geography) > 1:
        raise table.lacks("location")
    table.origin.note("there is no location column, so the rows are one series.")
    return geography.ids if geography else (WHOLE_REGION,), np.zeros(len(table), np.int64)
