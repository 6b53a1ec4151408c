"""The manual's commands run, its references match the code, and its links lead somewhere."""

import json
import os
import re
import shlex

import pytest

import surveil
from docs.generate import generated
from tests.brokers import free_port
from tests.programs import ROOT, SCRIPTS, eventually, passes, running

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def follow(page, folder):
    """Runs each command, and gives what they printed. The daemon runs until its first alert."""
    environment = os.environ | {
        "PATH": f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}",
        "SURVEIL_HTTP__LISTEN": f"127.0.0.1:{free_port()}",
    }
    printed = []
    for line in "".join(blocks(page, "sh")).splitlines():
        command = shlex.split(line, comments=True)
        if command[0] == "make":
            passes("make", "--dry-run", *command[1:], cwd=ROOT)
        elif command[0] == "cd":
            folder /= command[1]
        elif command[:2] == ["surveil", "run"]:
            with running(*command, cwd=folder, env=environment) as daemon:
                printed.append(eventually((folder / "alerts.jsonl").read_text, daemon))
        else:
            printed.append(passes(*command, cwd=folder, env=environment))
    return printed


def test_the_tutorial_ends_with_an_alert_on_the_planted_outbreak(tmp_path):
    *earlier, events, listed = follow(ROOT / "docs/tutorial.md", tmp_path)
    planted = (tmp_path / "example/planted.csv").read_text()
    events = map(json.loads, events.splitlines())
    ids = [e["alert_id"] for e in events if any(f"\n{i}," in planted for i in e["locations"])]
    assert ids[0] in listed
    assert any("ALERT" in output for output in earlier)
    assert "<svg" in (tmp_path / "example/backtest.html").read_text()


def test_the_readme_s_commands_and_code_run(tmp_path, capsys):
    assert "ALERT" in follow(ROOT / "README.md", tmp_path)[-1]
    assert passes(SCRIPTS / "surveil", "--version") == f"surveil {surveil.__version__}\n"
    (code,) = blocks(ROOT / "README.md", "python")
    exec(code, {})
    assert capsys.readouterr().out.startswith("(0, 1)")
    assert all(f"`{name}`" in (ROOT / "README.md").read_text() for name in surveil.__all__)


def test_the_references_are_what_the_code_generates():
    for path, text in generated().items():
        assert path.read_text() == text, "run python -m docs.generate"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    assert page.name == "README.md" or f"(docs/{page.name})" in (ROOT / "README.md").read_text()
