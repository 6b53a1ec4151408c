"""Defines ``surveil scan``, which analyses one file without a configuration."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surveil.cli.outputs import files_in, keep_inputs
from surveil.domain.errors import InputError

if TYPE_CHECKING:
    from surveil.batch.report import Report


def scan(
    counts: Annotated[
        Path | None,
        typer.Argument(help="A table of location,date,count or of cases, or a SaTScan .cas file."),
    ] = None,
    locations: Annotated[
        Path | None,
        typer.Option(help="A table of ids with coordinates, a .geojson or a .geo file."),
    ] = None,
    as_of: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Scan to the end of this date's period, as known then."),
    ] = None,
    detector: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Such as negbin-lr or permutation. May be repeated."),
    ] = None,
    set_: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A stream's setting. May be repeated."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="The stream to read, if there are several.")
    ] = None,
    populations: Annotated[
        Path | None, typer.Option(help="A table of location,date,population, or a .pop file.")
    ] = None,
    retrospective: Annotated[
        bool, typer.Option("--retrospective", help="Also look for clusters that have ended.")
    ] = False,
    satscan: Annotated[
        Path | None, typer.Option(help="Run this SaTScan .prm file. --set then takes its keys.")
    ] = None,
    output: Annotated[
        list[Path] | None,
        typer.Option(help="Also write a .csv, .xlsx or .geojson file. May be repeated."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the latent models' fits, as .svg or .html.")
    ] = None,
) -> None:
    """Analyse one file, with no configuration."""
    from surveil.batch.exports import check_export, export
    from surveil.cli.scan_output import print_report

    outputs = output or []
    for path in outputs:
        check_export(path)
    if satscan:
        others = {
            "COUNTS": counts,
            "--locations": locations,
            "--as-of": as_of,
            "--detector": detector,
            "--stream": stream,
            "--populations": populations,
            "--retrospective": retrospective,
            "--plot": plot,
        }
        for name in filter(others.get, others):
            raise InputError(
                f"{name} does not go with --satscan, whose file describes the whole analysis. "
                "Change its settings with --set KEY=VALUE."
            )
        report = _from_parameters(satscan, set_ or [], outputs)
    elif counts:
        from surveil.batch.open_files import open_files
        from surveil.batch.scan_table import scan_table

        opened, reports = open_files(
            counts, locations, detector or [], set_ or [], stream=stream, populations=populations
        )
        inputs = [counts, *files_in(opened.settings.model_dump())]
        keep_inputs([*outputs, plot] if plot else outputs, inputs)
        report = scan_table(opened, reports, as_of, retrospective, plot)
    else:
        raise InputError("give a file of counts or cases, or --satscan FILE.prm. See --help.")
    if as_json:
        print(json.dumps(report.document, allow_nan=False))
    else:
        print_report(report)
    for path in outputs:
        export(path, report.document, report.geography)


def _from_parameters(path: Path, assignments: list[str], outputs: list[Path]) -> "Report":
    """Runs the analysis that a SaTScan parameter file describes."""
    from surveil.batch.scan_satscan import scan_satscan
    from surveil.formats.satscan.parameters import Parameters
    from surveil.formats.satscan.plan import read_plan
    from surveil.formats.satscan.study import read_study

    notices: list[str] = []
    given = Parameters(path, assignments, notices)
    plan = read_plan(given)
    study = read_study(given, plan)
    for notice in notices:
        print(notice, file=sys.stderr)
    keep_inputs(outputs, given.files)
    return scan_satscan(plan, study)
