"""The order of day, month and year in dates that do not show it."""

from collections.abc import Collection, Sequence
from datetime import date, timedelta
from itertools import pairwise

from surveil.domain.errors import quoted
from surveil.domain.feeds import DateOrder
from surveil.formats.tables.date_formats import ORDERS, in_order, month_number, unordered_fields
from surveil.formats.tables.table import Column, Origin

_Fields = tuple[str, ...]
_Found = dict[_Fields, tuple[Column, str]]


def date_order(*columns: Column) -> DateOrder | None:
    """The one order that fits every date such as 03/04/2026. The first column has the periods."""
    origin = columns[0].origin
    if origin.options.date_order:
        return origin.options.date_order
    found: _Found = {}
    named: _Found = {}
    for column in columns:
        for text in column.texts:
            fields = unordered_fields(text)
            if fields and fields[1].isdecimal():
                found.setdefault(fields, (column, text))
            elif fields and (month := month_number(fields[1])):
                named.setdefault((fields[0], str(month), fields[2]), (column, text))
    if not found:
        return _around_month_names(origin, named)
    orders = _fitting(found)
    if not _days(found, orders[0]):
        return None
    orders = _likely(found, orders)
    for fields, (column, text) in found.items():
        readings = {order: in_order(fields, order) for order in orders}
        if len(set(readings.values())) > 1:
            raise column.refusal(
                text,
                f"{quoted(text)} may be {' or '.join(map(str, readings.values()))}. "
                f"Set `table.date_order` to {' or '.join(orders)}.",
            )
    _note(origin, orders[0])
    return orders[0]


def _note(origin: Origin, order: DateOrder) -> None:
    origin.note(f"read dates with the {ORDERS[order]}. `table.date_order` sets the order.")


def _around_month_names(origin: Origin, named: _Found) -> DateOrder | None:
    """16-Mar-26 has its day first, which says nothing of later files, unless the rest object."""
    either: tuple[DateOrder, ...] = ("dmy", "ymd")
    orders = [order for order in either if all(in_order(fields, order) for fields in named)]
    if not named or not orders:
        return None
    order = _likely(named, orders)[0]
    _note(origin, order)
    return order if order == "ymd" else None


def _fitting(found: _Found) -> list[DateOrder]:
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


def _likely(found: _Found, orders: list[DateOrder]) -> list[DateOrder]:
    """The orders that are left once it is clear at which end a two-digit year stands, if it is."""
    year_last: list[DateOrder] = [order for order in orders if order != "ymd"]
    if "ymd" not in orders or not year_last:
        return orders
    leading = next(iter(found.values()))[0]
    periods = [fields for fields, (column, _) in found.items() if column is leading]
    monthly = [order for order in orders if _are_months(_days(periods, order))]
    if monthly and ("ymd" not in monthly or len(monthly) == 1):
        days = _days(periods, monthly[0])
        if len({day.month for day in days}) > 2:
            return monthly if "ymd" in monthly else year_last
    # Otherwise the year is the field that changes less, unless that makes the dates older.
    firsts, lasts = (len({fields[i] for fields in found}) for i in (0, 2))
    if firsts > lasts and not (monthly == ["ymd"] and lasts == 1):
        return year_last
    if firsts < lasts and _days(found, "ymd")[0] > _days(found, year_last[0])[0]:
        return ["ymd"]
    return orders


def _days(found: Collection[_Fields], order: DateOrder) -> list[date]:
    days = {in_order(fields, order) for fields in found}
    return sorted(date.fromisoformat(day) for day in days if day)


def _are_months(days: Sequence[date]) -> bool:
    """Whether these are months' first days, or last days, or one day of successive months."""
    if all(day.day == 1 for day in days) or all((day + timedelta(1)).day == 1 for day in days):
        return True
    return len(days) > 2 and all(a.day == b.day and (b - a).days <= 31 for a, b in pairwise(days))
