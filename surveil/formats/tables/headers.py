"""Lists the headers that people use for each standard column, and recognises words for totals."""

import re
import unicodedata
from collections.abc import Iterable

from surveil.domain.feeds import TableOptions

_PERIOD_ENDS = """weekending weekend weekendingdate weekenddate weekended dateweekending periodend
    periodending monthending monthend yearending"""

# Where a file has several headers for one column, the earliest listed here is taken.
_HEADERS = {
    "location": """location locationid locationcode fips fipscode countyfips geoid ags idlandkreis
        areacode areaid regioncode regionid districtcode districtid countycode geovalue
        reportingarea geocode zip zipcode postcode postalcode zcta tract nuts3 nuts loc code
        municipality district county landkreis kreis area region place site city province state
        bundesland jurisdiction geography geo ort country locationname areaname regionname
        districtname countyname organisationunit orgunit""",
    "date": f"""date weekstart weekstarting weekstartdate weekbeginning weekcommencing weekof
        periodstart {_PERIOD_ENDS} eventdate onsetdate dateonset dateofonset onset specimendate
        sampledate collectiondate diagnosisdate dateofdiagnosis visitdate admissiondate casedate
        datum fecha timevalue period datetime timestamp time""",
    "year": "year isoyear mmwryear epiyear yr jahr meldejahr annee ano",
    "week": """week isoweek mmwrweek epiweek yearweek weeknumber weekno weeknum calendarweek wk kw
        woche kalenderwoche meldewoche semaine semana""",
    "month": "month yearmonth monat mois mes",
    "day": "day tag jour dia",
    "count": """count counts cases casecount casecounts newcases numberofcases numcases ncases
        casesnew observed confirmed confirmedcases notifications n number anzahl anzahlfall falle
        faelle fallzahl casos cas noofcases nocases nrofcases nrcases numofcases ofcases
        countofcases reportedcases casesreported weeklycases dailycases anzahlfalle anzahlfaelle
        anzahlderfalle nombredecas numerodecasos visits events totalcases""",
    "stream": "stream",
    "reported_at": """reportedat reported reportdate datereported reporteddate dateofreport
        reportingdate reportedon notificationdate meldedatum asof""",
    "denominator": "denominator denom tests tested totaltests totalvisits",
    "expected": "expected expectedcount expectedcases",
    "case_id": "caseid caseno caseref caseidentifier fallid",
    "id": "id recordid",
    "value": "value",
    "category": "category",
    "outcome": "outcome",
    "withdrawn": "withdrawn deleted retracted",
    "lat": "lat latitude breite breitengrad",
    "lon": "lon longitude long lng lange langengrad",
    "x": "x easting xcoord xcoordinate",
    "y": "y northing ycoord ycoordinate",
    "name": "name locationname areaname regionname districtname countyname label",
    "population": "population pop inhabitants residents totalpopulation einwohner bevolkerung",
    "aliases": "aliases alias formerids formerid",
    "since": "since reportingsince reportssince",
    "neighbour": "neighbour neighbor neighbourid neighborid neighbours neighbors adjacent",
    "zone": "zone zoneid zonename",
    "start": "start startdate firstweek firstday firstdate first from begin",
    "end": "end enddate lastweek lastday lastdate last to until",
}
HEADERS = {name: tuple(headers.split()) for name, headers in _HEADERS.items()}
"""Maps each standard column to its accepted headers, in the form that ``fold`` gives."""


# "x" also marks a suppressed count, so it does not show that a row is the header.
_HEADER_EVIDENCE = {header for headers in HEADERS.values() for header in headers} - {"x", "y"}
_RUNNING_TOTAL = re.compile(
    r"(cum|cumul|cumulative|runningtotal)(count|cases|confirmed|total)?"
    r"|(count|cases|confirmed)(cum|cumulative)"
)
_COUNT_LIKE = re.compile(
    r"cases|casos|f(a|ae)lle$|fallzahl|^(anzahl|freq|frequency|total|ill|sick)$"
    r"|(?<!platelet)(?<!cell)(?<!blood)(?<!wbc)(?<!cd4)(?<!ac)(?<!dis)counts?$"
    r"|(patients|persons|people|positives|admissions|notifications|infections|reports)$"
)
_TOTAL = re.compile(
    r"((grand |sub-?)?(totale?s?|sum|summe|gesamt(summe|ergebnis)?|insgesamt|overall)"
    r"|total (g[eé]n[eé]ral|geral)|totale (complessivo|generale)|(eind)?totaal)( ?\(.*\))? ?:?",
    re.IGNORECASE,
)
_ALL = re.compile(
    r"(?:all|alle|both|tous|toutes|todos|todas|total)(?:[-_ ]+(?:les |los |las |de )?(.+?))??"
    r"(?: combined)?(?: ?\(.*\))? ?:?",
    re.IGNORECASE,
)
# Only these nouns make "All ..." a total, since "All other" and "All Saints" are not totals.
_ALL_NOUNS = """age agegroup sex sexe gender race ethnicity ethnicities group type category
    categories cause person people patient case count cas caso falle altersgruppen geschlechter
    location area region district county counties state province site"""


_MAX_HEADER_LENGTH = 200
"""Only this many characters of a header or label are compared."""


def fold(header: str) -> str:
    """Normalise a header by removing its letter case, accents, spaces and punctuation."""
    return "".join(
        filter(str.isalnum, unicodedata.normalize("NFKD", header[:_MAX_HEADER_LENGTH]).casefold())
    )


def known_headers(cells: Iterable[str], options: TableOptions) -> int:
    """Count the distinct standard or configured headers in a row."""
    folded = set(map(fold, cells))
    return len(folded & _HEADER_EVIDENCE | folded & set(map(fold, options.columns.values())))


def names_period_end(header: str) -> bool:
    """Return whether a header, such as "Week ending", says that dates are periods' last days."""
    return fold(header) in _PERIOD_ENDS.split()


def names_a_time(header: str) -> bool:
    """Return whether a header names a year, month, week or day column."""
    return any(fold(header) in HEADERS[name] for name in ("year", "week", "month", "day"))


def suggests_counts(header: str) -> bool:
    """Return whether a non-standard header, such as "Flu admissions", probably heads counts."""
    return _COUNT_LIKE.search(fold(header)) is not None


def names_running_total(header: str) -> bool:
    """Return whether a header, such as "Cumulative cases", names a running total."""
    return _RUNNING_TOTAL.fullmatch(fold(header)) is not None


def names_all_strata(text: str, header: str = "") -> bool:
    """Return whether a label, such as "All ages", stands for the sum of the other labels.

    ``header`` is the header of the label's column, so that "All wards" is a total under "Ward".
    """
    if names_total(text) or text.casefold() == "persons":
        return True
    words = _ALL.fullmatch(text[:_MAX_HEADER_LENGTH])
    if words is None or words[1] is None:
        return words is not None
    nouns = (*_ALL_NOUNS.split(), fold(header))
    return any(fold(words[1]) in (noun, f"{noun}s", f"{noun}es") for noun in nouns if noun)


def names_total(text: str) -> bool:
    """Return whether the text is a word for "total", in any supported language."""
    return _TOTAL.fullmatch(text) is not None
