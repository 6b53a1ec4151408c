import json
from pathlib import Path
from typing import Annotated

import typer

from surveil.domain.errors import InputError


def scan(
    counts: Annotated[Path, typer.Argument(help="A table of location,date,count or of cases.")],
    locations: Annotated[
        Path | None, typer.Option(help="A table of ids with coordinates, or a .geojson file.")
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
        Path | None, typer.Option(help="A table of location,date,population.")
    ] = None,
    retrospective: Annotated[
        bool, typer.Option("--retrospective", help="Also look for clusters that have ended.")
    ] = False,
    output: Annotated[
        list[Path] | None,
        typer.Option(help="Also write a .csv, .xlsx or .geojson file. May be repeated."),
    ] = None,
) -> None:
    """Analyse one file, with no configuration."""
    from surveil.cli.files import open_files
    from surveil.cli.scanning.exports import check_export, export
    from surveil.cli.scanning.printing import print_report
    from surveil.cli.scanning.tables import scan_table

    for path in output or ():
        check_export(path)
    opened, reports = open_files(
        counts, locations, detector or [], set_ or [], stream=stream, populations=populations
    )
    _keep_inputs(output or [], [counts, *_files_in(opened.settings.model_dump())])
    report = scan_table(opened, reports, as_of, retrospective)
    if as_json:
        print(json.dumps(report.document, allow_nan=False))
    else:
        print_report(report)
    for path in output or ():
        export(path, report.document, report.geography)


def _files_in(setting: object) -> list[Path]:
    if isinstance(setting, dict):
        return [path for inner in setting.values() for path in _files_in(inner)]
    return [setting] if isinstance(setting, Path) else []


def _keep_inputs(outputs: list[Path], inputs: list[Path]) -> None:
    for path in outputs:
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            raise InputError(f"--output {path} would overwrite an input. Give another name.")
