"""Loads the files that a SaTScan parameter file names, as arrays and zones."""

from dataclasses import dataclass, replace

import numpy as np

from surveil.domain.arrays import Floats, Ints
from surveil.domain.errors import InputError, quoted
from surveil.domain.geography import SINGLE_SERIES, Geography
from surveil.formats.satscan import files
from surveil.formats.satscan.files import Entries, Locate
from surveil.formats.satscan.parameters import Parameters
from surveil.formats.satscan.plan import Plan
from surveil.formats.satscan.records import Source, number_in
from surveil.formats.satscan.times import PRECISIONS, Time
from surveil.formats.tables.table import listed
from surveil.scans import Zones, circular_zones, elliptic_zones, zones_from_sets
from surveil.scans.zones import chained, refuse_if_too_large

_BYTES_PER_CELL = 200
"""One cell needs about this much memory, in the data tables and in one block of replicates."""


_ROUNDING = 1e-9
"""A zone may exceed its population limit by this relative floating-point error."""


@dataclass(frozen=True, eq=False)
class Study:
    """Holds the data of one SaTScan analysis, for T intervals and L locations.

    cases: [T, L, K]. K is 1, except that the ordinal model has a layer for each of ``categories``,
        and the permutation model a layer for each combination of covariates.
    at_risk: [T, L] the expected cases (population model) or the cases plus controls (Bernoulli
        model); None for the other models.
    """

    geography: Geography
    zones: Zones
    cases: Floats
    at_risk: Floats | None
    categories: tuple[str, ...] = ()


def read_study(given: Parameters, plan: Plan) -> Study:
    """Read the input files that the plan needs, and build the study's arrays and zones."""
    keys = [
        "CaseFile",
        *{"population": ["PopulationFile"], "bernoulli": ["ControlFile"]}.get(plan.model, []),
    ]
    if plan.model == "population" and not plan.in_space and not given.text("PopulationFile"):
        keys.pop()
    if plan.in_space:
        keys.append("NeighborsFilename" if given.is_on("UseNeighborsFile") else "CoordinatesFile")
        if given.is_on("UseMaxCirclePopulationFileOption"):
            keys.append("MaxCirclePopulationFile")
    sources = {key: given.source(key) for key in keys}
    given.raise_refusals()
    return _StudyReader(given, plan, sources).study()


class _StudyReader:
    """Reads one study's files, which share a geography and a study period."""

    def __init__(self, given: Parameters, plan: Plan, sources: dict[str, Source]) -> None:
        self._given = given
        self._plan = plan
        self._sources = sources
        self._notices = given.notices
        self._skip_outside_period = given.whole("StudyPeriodCheckType", most=1)
        self._chains: list[list[int]] | None = None
        self._geography = SINGLE_SERIES
        self._columns_by_id: dict[str, int] = {}
        self._locate: Locate = lambda text: self._columns_by_id.setdefault(
            text, len(self._columns_by_id)
        )
        if "NeighborsFilename" in sources:
            neighbours = files.read_neighbours(sources["NeighborsFilename"], self._notices)
            self._geography, self._chains = neighbours
        elif "CoordinatesFile" in sources:
            degrees = bool(given.whole("CoordinatesType", most=1))
            self._geography = files.read_coordinates(
                sources["CoordinatesFile"], degrees, self._notices
            )
        if plan.in_space:
            strict = not given.whole("GeographicalCoordinatesCheckType", most=1)
            self._locate = files.locator(self._geography, self._notices, strict=strict)

    def study(self) -> Study:
        """Read the cases and any controls or populations, and build the zones."""
        model = self._plan.model
        entries = self._counts("CaseFile")
        at_risk, categories = None, tuple[str, ...]()
        if model == "ordinal":
            entries, categories = self._ranked(entries)
        elif model != "bernoulli":
            self._check_covariates(entries)
        cases = self._tabulate(entries, by_category=model in ("ordinal", "permutation"))
        if not cases.any():
            raise InputError(f"{self._sources['CaseFile'].name} has no cases to scan.")
        if model == "population":
            at_risk = self._expected(entries, cases[:, :, 0])
        elif model == "bernoulli":
            at_risk = (cases + self._tabulate(self._counts("ControlFile"), by_category=False))[
                :, :, 0
            ]
        people = cases.sum(axis=(0, 2)) if at_risk is None else at_risk.sum(axis=0)
        return Study(self._geography, self._zones(people), cases, at_risk, categories)

    def _counts(self, key: str) -> Entries:
        """Reads the case or control file that this parameter names."""
        when = self._case_time if self._plan.times.precision else None
        return files.read_counts(self._sources[key], self._locate, when, self._notices)

    def _case_time(self, text: str) -> Time | None:
        """Parse a case's time. A time outside the study period is refused, or else gives None."""
        times = self._plan.times
        assert times.precision is not None
        time = times.parse(text)
        if PRECISIONS.index(time.precision) < PRECISIONS.index(times.precision):
            raise InputError(
                f"{quoted(text)} names no {times.precision}, as PrecisionCaseTimes asks."
            )
        if times.edges[0] <= time.last and time.first < times.edges[-1]:
            return time
        if self._skip_outside_period:
            return None
        raise InputError(
            f"{quoted(text)} is outside the study period. Change StartDate or EndDate, or set "
            "StudyPeriodCheckType=1 to leave such records out."
        )

    def _columns(self, entries: Entries) -> Ints:
        """Return [N] each record's column: all 0 in a purely temporal analysis."""
        return entries.column if self._plan.in_space else np.zeros_like(entries.column)

    def _tabulate(self, entries: Entries, *, by_category: bool) -> Floats:
        """Sum the records into a [T, L, K] array. K is 1 unless ``by_category``."""
        edges = self._plan.times.edges
        shape = len(edges) - 1, len(self._geography), len(entries.categories) if by_category else 1
        cells = shape[0] * shape[1] * shape[2]
        remedy = "Shorten the study period, or use longer intervals or fewer categories."
        refuse_if_too_large(f"{cells:,} cells", cells * _BYTES_PER_CELL, remedy)
        table = np.zeros(shape)
        rows = edges[1:].searchsorted(entries.day, side="right")
        np.add.at(
            table, (rows, self._columns(entries), entries.category * by_category), entries.amount
        )
        return table

    def _ranked(self, entries: Entries) -> tuple[Entries, tuple[str, ...]]:
        """Renumber ordinal categories in rising order; return the entries and category names."""
        try:
            given = [number_in("".join(fields[:1]), "category") for fields in entries.categories]
        except InputError:
            raise InputError(
                f"{self._sources['CaseFile'].name}: the ordinal model needs a number for the "
                "category on every line, after any time."
            ) from None
        values, ranks = np.unique(given, return_inverse=True)
        names = tuple(f"{value:g}" for value in values)
        ranked = replace(
            entries, category=ranks[entries.category], categories=tuple((n,) for n in names)
        )
        return ranked, names

    def _check_covariates(self, entries: Entries) -> None:
        """Refuse a case file whose lines have different numbers of covariates."""
        name, widths = self._sources["CaseFile"].name, set(map(len, entries.categories))
        if len(widths) > 1:
            raise InputError(
                f"{name}: its lines have from {min(widths)} to {max(widths)} covariates. Give all "
                "the same, and put ids with spaces in double quotes."
            )
        if widths != {0}:
            number = len(entries.categories)
            self._notices.append(f"{name}: adjusted for {number:,} categories of covariates.")

    def _expected(self, entries: Entries, cases: Floats) -> Floats:
        """Return [T, L] expected cases by indirect standardisation.

        Each category contributes its overall rate times its person-time. Without a population file,
        the result is each interval's length in days.
        """
        edges = self._plan.times.edges
        if "PopulationFile" not in self._sources:
            return np.diff(edges)[:, None].astype(float)
        source = self._sources["PopulationFile"]
        people = files.read_people(source, self._locate, self._plan.times.parse, self._notices)
        curves = files.population_curves(people)
        totals = np.zeros(len(people.categories))
        for _, category, days, values in curves:
            totals[category] += _person_days(days, values, edges[[0, -1]])[0]
        rates = np.zeros(len(totals))
        for fields, count in zip(
            entries.categories, np.bincount(entries.category, entries.amount), strict=True
        ):
            own = people.categories.index(fields) if fields in people.categories else None
            if own is not None and totals[own]:
                rates[own] = count / totals[own]
            elif count:
                raise InputError(
                    f"{source.name} has no people with the covariates of some cases: "
                    f"{listed(fields) or 'none'}. Give both files the same covariates."
                )
        expected = np.zeros(cases.shape)
        for column, category, days, values in curves:
            own_part = rates[category] * _person_days(days, values, edges)
            expected[:, column if self._plan.in_space else 0] += own_part
        if len(empty := np.flatnonzero(((cases > 0) & (expected <= 0)).any(axis=0))):
            raise InputError(
                f"{source.name}: there are cases but no people in "
                f"{listed([self._geography.ids[i] for i in empty])}. Give their populations."
            )
        return expected

    def _zones(self, people: Floats) -> Zones:
        """Build the zones to scan. ``people`` is [L], the weights that limit a zone's size."""
        limits, geography = self._plan.limits, self._geography
        if not self._plan.in_space:
            return zones_from_sets([[0]], 1)
        if self._chains is not None:
            lengths = [len(chain) for chain in self._chains]
            members = np.concatenate(self._chains)
            zones = chained(len(geography), members, lengths, np.ones(len(members)))
            zones = _without_large_zones(zones, people, limits.share)
        else:
            assert geography.coordinates is not None
            xy, radius, share = geography.coordinates, limits.radius, limits.share
            if limits.ellipses is None:
                zones = circular_zones(
                    xy,
                    max_radius=radius,
                    population=people,
                    max_share=share,
                    spherical=geography.spherical,
                )
            else:
                zones = elliptic_zones(
                    xy,
                    max_radius=radius,
                    population=people,
                    max_share=share,
                    shapes=limits.ellipses,
                    penalty=limits.penalty,
                )
        if source := self._sources.get("MaxCirclePopulationFile"):
            others = files.read_people(source, self._locate, None, self._notices)
            share = self._given.number("MaxSpatialSizeInMaxCirclePopulationFile", 0, 100) / 100
            sizes = np.bincount(others.column, others.amount, len(geography)).astype(float)
            zones = _without_large_zones(zones, sizes, share)
        return zones


def _person_days(days: Ints, people: Floats, edges: Ints) -> Floats:
    """Return [len(edges) - 1] the person-days in each interval.

    The population is linear between ``days``, and constant before the first and after the last.
    """
    knots = np.union1d(edges, days[(edges[0] < days) & (days < edges[-1])])
    areas = np.interp((knots[:-1] + knots[1:]) / 2, days, people) * np.diff(knots)
    return np.add.reduceat(areas, knots.searchsorted(edges[:-1]))


def _without_large_zones(zones: Zones, people: Floats, share: float) -> Zones:
    """Exclude the zones that hold more than this share of the people."""
    running = np.cumsum(np.append(0, people[zones.members]))
    inside = running[1:] - np.repeat(running[zones.starts[:-1]], np.diff(zones.starts))
    return replace(zones, closes=zones.closes & (inside <= share * people.sum() * (1 + _ROUNDING)))
