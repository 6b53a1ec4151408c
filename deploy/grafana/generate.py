"""Writes the dashboards' JSON: ``python -m deploy.grafana.generate``."""

from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana.epidemiologists import epidemiologists
from deploy.grafana.operators import operators


def generated():
    """The text of each file."""
    files = {}
    for make in (epidemiologists, operators):
        board = make().build()
        for number, panel in enumerate(board.panels, 1):
            panel.id_val = number
        path = Path(__file__).parent / "dashboards" / f"{make.__name__}.json"
        files[path] = JSONEncoder(sort_keys=True, indent=1).encode(board) + "\n"
    return files


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
