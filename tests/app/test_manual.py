"""The manual's commands, settings and links. The notebook pages are run in tests/research."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import pytest
import typer

from fivezone.app.cli import app
from fivezone.app.config.loading import Configuration, load_configuration, parse_assignments
from tests.commands import Daemon, cli

ROOT = Path(__file__).resolve().parents[2]
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
# The others need a venue, a broker or root, or are run with the tests of their topic.
RUNNABLE = [
    "README.md",
    *(f"docs/{name}.md" for name in ("calibration", "configuration", "daemon", "model", "replay")),
]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("fivezone ")]


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """The sample that the manual makes, cut to its first day."""
    folder = tmp_path_factory.mktemp("sample")
    subprocess.run([sys.executable, ROOT / "examples/make_data.py"], cwd=folder, check=True)
    ticks = folder / "out/data/ticks.csv"
    header, *rows = ticks.read_text().splitlines(keepends=True)
    ticks.write_text(header + "".join(row for row in rows if row[:10] == rows[0][:10]))
    return ticks.parent


@pytest.mark.parametrize("page", RUNNABLE)
def test_commands_run_in_the_order_given(page, sample, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out").mkdir()
    Path("out/data").symlink_to(sample)
    Path("lean.py").write_text("".join(blocks("README.md", "python")))
    assert commands(page)
    with ExitStack() as running:
        for arguments in commands(page):
            if arguments[0] == "run":
                Path(arguments[2]).parent.mkdir()
                running.enter_context(Daemon(arguments[2], *arguments[3:])).until(
                    lambda status: status["orders"]
                )
            else:
                result = cli(*arguments)
                assert result.code == 0, (arguments, result.err)


@pytest.mark.parametrize("page", PAGES)
def test_every_flag_and_key_exists(page):
    group = typer.main.get_command(app)
    for name, *arguments in commands(page):
        known = {flag for parameter in group.commands[name].params for flag in parameter.opts}
        assert {word for word in arguments if word.startswith("--")} <= known
        assignments = [value for flag, value in pairwise(arguments) if flag == "--set"]
        load_configuration(None, parse_assignments(assignments))
    for table in map(tomllib.loads, blocks(page, "toml")):
        if "project" not in table:
            assert Configuration(table).raw


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text()):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_tick_file_example_runs_in_a_shell(tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    (script,) = blocks("docs/tick-files.md", "sh")
    assert "2 events" in subprocess.check_output(
        ["sh", "-ec", script], cwd=tmp_path, env=environment, text=True
    )


def test_impact_snippet_runs():
    (snippet,) = blocks("docs/impact.md", "python")
    subprocess.run([sys.executable, "-c", snippet], check=True)
