"""Writes the latent models' fits as one self-contained SVG or HTML file."""

from collections.abc import Sequence
from pathlib import Path

from surveil.batch.latent_fits import map_chart, time_chart
from surveil.batch.latent_fits.lines import fit_lines
from surveil.batch.latent_fits.style import WIDTH
from surveil.charts.svg import element, escaped
from surveil.config.streams import Stream
from surveil.detection.latent_retrospective import region_rings
from surveil.domain.errors import InputError
from surveil.domain.findings import DetectorResult
from surveil.domain.snapshots import Snapshot
from surveil.domain.words import percent

_STYLE = (
    "body{max-width:960px;margin:2em auto;padding:0 1em;font-family:sans-serif;color:#1c2430}"
    "body>svg{max-width:100%;height:auto}pre{white-space:pre-wrap;line-height:1.4}"
)


def check_plot(path: Path, detectors: Sequence[str]) -> None:
    """Raises an InputError if ``--plot`` cannot work, so that a scan can fail before it starts."""
    if path.suffix.lower() not in (".svg", ".html"):
        raise InputError(f"--plot {path}: give a name that ends in .svg or .html.")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}. Create it first.")
    if not any(name.startswith("latent-") for name in detectors):
        raise InputError(
            "--plot draws a latent model's fit. Add --detector latent-temporal or latent-spatial."
        )


def write_plot(
    path: Path, stream: Stream, snapshot: Snapshot, results: Sequence[DetectorResult]
) -> None:
    """Writes a panel for each fit. An HTML file also gets the fits' printed text."""
    check_plot(path, [result.detector for result in results])
    panels, height = [], 0
    for result in results:
        for fit in result.details.get("fits", ()):
            remark = _remark(result, fit.get("series"))
            if "series" in fit:
                panel, own = time_chart.chart(stream, fit, remark), time_chart.HEIGHT
            else:
                region = region_rings(stream, snapshot) if "cells" in fit else ()
                panel = map_chart.cluster_map(stream, snapshot, fit, region, remark)
                own = map_chart.HEIGHT
            panels.append(element("g", panel, transform=f"translate(0 {height})"))
            height += own
    if not panels:
        reasons = (
            r.reason or r.details.get("fit_skipped") for r in results if "latent" in r.detector
        )
        reason = next(filter(None, reasons), "`clusters` is 0")
        raise InputError(f"--plot {path}: there is no fit to draw ({reason}).")
    title = element("title", escaped(f"Latent clusters of {stream.name} cases"))
    drawing = element(
        "svg",
        title + element("rect", width="100%", height="100%", fill="white") + "".join(panels),
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {WIDTH} {height}",
        width=WIDTH,
        height=height,
        role="img",
        font_family="Helvetica, Arial, sans-serif",
        font_size=12.5,
    )
    if path.suffix.lower() == ".html":
        for result in results:
            if lines := "\n".join(map(escaped, fit_lines(stream, result))):
                drawing += element("h2", result.detector) + element("pre", lines)
        head = f'<meta charset="utf-8">{title}<style>{_STYLE}</style>'
        page = element("head", head) + element("body", drawing)
        drawing = "<!doctype html>" + element("html", page, lang="en")
    path.write_text(drawing + "\n", encoding="utf-8")


def _remark(result: DetectorResult, series: str | None) -> str:
    """Returns what the prospective model says of a series, or with None of the total or the map."""
    named = (each for each in result.details.get("series", ()) if each["name"] == series)
    state = next(named, result.details)
    if "probability" not in state:
        return ""
    remark = f"The probability that an outbreak is going on is {percent(state['probability'])}."
    for finding in result.findings:
        if finding.details["probability"] == state["probability"] > 0.5:
            first, last = finding.details["start_interval"]
            began = f"on {first}" if first == last else f"between {first} and {last}"
            return f"{remark} It likely began {began}."
    return f"{remark} The last one ended on {state['ended']}." if state["ended"] else remark
