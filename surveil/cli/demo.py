import json
import tempfile
from collections.abc import Iterable
from contextlib import closing, redirect_stdout, suppress
from datetime import date, timedelta
from io import StringIO
from pathlib import Path
from typing import Annotated, Any

import typer

_START = date(2025, 3, 3)
_DAYS = 70
# Name, period, periods of history, and the outbreak's first period and length.
_STREAMS = (("fever", "day", 800, 30, 6), ("salmonella", "week", 156, 1, 2))


class _Printer:
    def send(self, messages: Iterable[tuple[str, bytes]]) -> None:
        for event in (json.loads(body) for _, body in messages):
            print("{as_of}  {event:8}  {alert_id}  {summary}".format(**event), flush=True)


def demo(
    kafka: Annotated[str | None, typer.Option(help="Go through this test broker.")] = None,
    serve: Annotated[bool, typer.Option("--serve", help="Keep serving /metrics.")] = False,
) -> None:
    """Run the daemon on a simulated feed, on a fast clock."""
    from surveil.cli.load import send
    from surveil.config.loader import load_settings
    from surveil.domain.periods import Calendar
    from surveil.evaluation.simulation import LOCATIONS_CSV, simulate
    from surveil.service.daemon import Daemon
    from surveil.web.server import serving

    feeds, sent = {}, {}
    for seed, (name, period, history, delay, length) in enumerate(_STREAMS):
        calendar = Calendar.named(period)
        start = calendar.period_of(_START)
        outbreak = range(start + delay, start + delay + length)
        feeds[name] = simulate(calendar, range(start - history, start + _DAYS), outbreak, seed)
        sent[name] = start - history - 1
        days = calendar.first_day(outbreak[0]), calendar.last_day(outbreak[-1])
        print(f"Planted: {name} in {', '.join(feeds[name].planted)}, {days[0]} to {days[1]}.")
    with tempfile.TemporaryDirectory() as scratch:
        folder, config = Path(scratch), Path(scratch, "surveil.yaml")
        (folder / "locations.csv").write_text(LOCATIONS_CSV)
        topics = {f"{t}_topic": f"surveil.demo.{t}" for t in ("input", "alert", "dead_letter")}
        tree: dict[str, Any] = {"folder": {"path": "drop", "settle": 0}}
        if kafka:
            tree = {"kafka": {"bootstrap_servers": kafka, "group_id": "surveil-demo", **topics}}
        tree["streams"] = [
            {"name": n, "period": p, "locations": "locations.csv"} for n, p, *_ in _STREAMS
        ]
        config.write_text(json.dumps(tree))
        settings, now = load_settings(config, {}), Calendar("day").midnight(_START)
        with closing(Daemon(settings, lambda: now, {"terminal": _Printer()})) as daemon:
            for day in range(_DAYS):
                now = Calendar("day").midnight(_START + timedelta(day)) + 7 * 3_600_000_000
                for name, feed in feeds.items():
                    if (last := feed.calendar.last_complete(now)) > sent[name]:
                        file = folder / ("" if kafka else "drop") / f"{name}.{day}.csv"
                        file.write_text(feed.csv(sent[name] + 1, last))
                        sent[name] = last
                        if kafka:
                            with redirect_stdout(StringIO()):
                                send(file, name, config)
                daemon.settle()
            if serve:
                probes = daemon.metrics.registry, daemon.healthy, daemon.ready
                with serving(settings.http.listen, *probes), suppress(KeyboardInterrupt):
                    print(
                        f"Serving http://{settings.http.listen}/metrics until Ctrl-C.", flush=True
                    )
                    while True:
                        daemon.step()
