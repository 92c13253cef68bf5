"""The manual's commands, settings and links. The notebook pages are run in tests/research."""

import re
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import pytest
import typer

from docs import make_keys
from fivezone.app.cli import app
from fivezone.app.config.loading import Configuration, load_configuration, parse_assignments
from tests.commands import Daemon, cli, cli_json
from tests.manual import PAGES, ROOT, blocks, commands, lines, steps

# The others are run in test_guides.py, or with the tests of their topic.
RUNNABLE = [
    f"docs/{name}.md"
    for name in ("configuration", "daemon", "replay", "guides/calibration", "maths/impact", "maths/model")
]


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
@pytest.mark.long
def test_commands_run_in_the_order_given(page, sample, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out").mkdir()
    Path("out/data").symlink_to(sample)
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


def test_the_list_of_orders_ends_as_its_page_says(sample, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out").mkdir()
    Path("out/data").symlink_to(sample)
    for _, text, file in steps("docs/orders.md"):
        if file:
            Path(file).write_text(text)
    summary = cli_json(*commands("docs/orders.md")[0])
    ends = {row["id"]: (row["status"], row["filled"]) for row in summary["executions"]}
    assert ends == {"A1": ("filled", 1500), "A2": ("canceled", 0), "A3": ("expired", 0)}
    assert summary["position"] == {"LEAD": 1000, "LAG": 2000}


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


def test_tick_file_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    writing = [line for line in lines("docs/tick-files.md") if not line.startswith("fivezone ")]
    subprocess.run(["sh", "-ec", "\n".join(writing)], check=True)
    results = [cli(*arguments) for arguments in commands("docs/tick-files.md")]
    assert {result.code for result in results} == {0} and "2 quotes" in results[1].out


def test_every_page_is_listed_in_the_readme():
    assert set(re.findall(r"\((docs/[^)#]+\.md)", (ROOT / "README.md").read_text())) == set(PAGES[1:])


def test_the_reference_of_keys_is_current():
    assert make_keys.PAGE.read_text() == make_keys.page(), "run: python -m docs.make_keys"


def test_impact_snippet_runs():
    (snippet,) = blocks("docs/maths/impact.md", "python")
    subprocess.run([sys.executable, "-c", snippet], check=True)


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_monitoring_commands_halt_the_daemon(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run, status = commands("docs/monitoring.md")
    (curl,) = (line for line in lines("docs/monitoring.md") if line.startswith("curl"))
    with Daemon(*run[2:]) as daemon:
        url = daemon.until(lambda status: status["orders"])["dashboard"]
        assert url in cli(*status).out
        subprocess.run(
            ["sh", "-ec", curl.replace("http://127.0.0.1:8080/", f"--noproxy '*' {url}")], check=True
        )
        assert "halted" in cli(*status).out
