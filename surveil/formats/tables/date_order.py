"""Infers the order of day, month and year in ambiguous dates such as 03/04/26."""

from collections.abc import Collection, Sequence
from datetime import date, timedelta
from itertools import pairwise

from surveil.domain.errors import quoted
from surveil.domain.feeds import DateOrder
from surveil.formats.tables.date_formats import ORDERS, in_order, month_number, unordered_fields
from surveil.formats.tables.table import Column, Origin

_Fields = tuple[str, ...]
_Occurrences = dict[_Fields, tuple[Column, str]]
"""Maps the three fields of each date to the first column and text in which they occur."""


_MIN_MONTHS = 3
"""Dates must cover this many months to count as a monthly series."""


def date_order(*columns: Column) -> DateOrder | None:
    """Return the order of day, month and year that fits every ambiguous date in the columns.

    The ``table.date_order`` setting wins if given. The result is None if the dates establish no
    order. InputError is raised if the remaining orders read a date differently. The first column
    must be the column of the rows' periods.
    """
    origin = columns[0].origin
    if origin.options.date_order:
        return origin.options.date_order
    numeric: _Occurrences = {}
    with_month_name: _Occurrences = {}
    for column in columns:
        for text in column.texts:
            fields = unordered_fields(text)
            if fields and fields[1].isdecimal():
                numeric.setdefault(fields, (column, text))
            elif fields and (month := month_number(fields[1])):
                with_month_name.setdefault((fields[0], str(month), fields[2]), (column, text))
    if not numeric:
        return _order_with_month_names(origin, with_month_name)
    orders = _possible_orders(numeric)
    if not _sorted_dates(numeric, orders[0]):
        return None
    orders = _likely_orders(numeric, orders)
    for fields, (column, text) in numeric.items():
        readings = {order: in_order(fields, order) for order in orders}
        if len(set(readings.values())) > 1:
            raise column.refusal(
                text,
                f"{quoted(text)} may be {' or '.join(map(str, readings.values()))}. "
                f"Set `table.date_order` to {' or '.join(orders)}.",
            )
    _note_order(origin, orders[0])
    return orders[0]


def _note_order(origin: Origin, order: DateOrder) -> None:
    origin.note(f"read dates with the {ORDERS[order]}. `table.date_order` sets the order.")


def _order_with_month_names(origin: Origin, named: _Occurrences) -> DateOrder | None:
    """Return "ymd" if dates such as 16-Mar-26 evidently have the year first, and else None.

    Day first is the default for such dates. It is not returned, because it says nothing about the
    numeric dates of later files.
    """
    either: tuple[DateOrder, ...] = ("dmy", "ymd")
    orders = [order for order in either if all(in_order(fields, order) for fields in named)]
    if not named or not orders:
        return None
    order = _likely_orders(named, orders)[0]
    _note_order(origin, order)
    return order if order == "ymd" else None


def _possible_orders(found: _Occurrences) -> list[DateOrder]:
    """Return the orders under which the dates are valid, refusing a mixture of orders."""
    orders = list(ORDERS)
    for fields, (column, text) in found.items():
        possible = [order for order in ORDERS if in_order(fields, order)]
        if possible and not set(possible) & set(orders):
            raise column.refusal(
                text,
                f"{quoted(text)} has the {ORDERS[possible[0]]}, but earlier dates have the "
                f"{ORDERS[orders[0]]}. Write them all alike, best as 2026-03-02.",
            )
        orders = [order for order in orders if order in possible] or orders
    return orders


def _likely_orders(found: _Occurrences, orders: list[DateOrder]) -> list[DateOrder]:
    """Narrow the orders by deciding, where possible, at which end a two-digit year stands."""
    year_last: list[DateOrder] = [order for order in orders if order != "ymd"]
    if "ymd" not in orders or not year_last:
        return orders
    leading = next(iter(found.values()))[0]
    periods = [fields for fields, (column, _) in found.items() if column is leading]
    monthly = [order for order in orders if _are_months(_sorted_dates(periods, order))]
    if monthly and ("ymd" not in monthly or len(monthly) == 1):
        days = _sorted_dates(periods, monthly[0])
        if len({day.month for day in days}) >= _MIN_MONTHS:
            return monthly if "ymd" in monthly else year_last
    # Otherwise the year is the field that changes less, unless that makes the dates older.
    firsts, lasts = (len({fields[i] for fields in found}) for i in (0, 2))
    if firsts > lasts and not (monthly == ["ymd"] and lasts == 1):
        return year_last
    if firsts < lasts and _sorted_dates(found, "ymd")[0] > _sorted_dates(found, year_last[0])[0]:
        return ["ymd"]
    return orders


def _sorted_dates(found: Collection[_Fields], order: DateOrder) -> list[date]:
    days = {in_order(fields, order) for fields in found}
    return sorted(date.fromisoformat(day) for day in days if day)


def _are_months(days: Sequence[date]) -> bool:
    """Return whether sorted dates are month starts, month ends, or one day of successive months."""
    if all(day.day == 1 for day in days) or all((day + timedelta(1)).day == 1 for day in days):
        return True
    return len(days) >= _MIN_MONTHS and all(
        a.day == b.day and (b - a).days <= 31 for a, b in pairwise(days)
    )
