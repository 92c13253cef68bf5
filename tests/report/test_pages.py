import numpy as np
import pytest
from playwright.sync_api import expect

from fivezone.app.replay.output import replay_to_folder
from fivezone.app.report.page import Bars, Columns, Figures, Lines, Table, Text, ZonePicture, write_page
from fivezone.app.report.summary_json import summary_json
from fivezone.app.report.tables import policy_table
from fivezone.app.report.wording import Moment
from fivezone.engine.strategy import ZONES
from fivezone.engine.times import DAY, HOUR, MINUTE, parse_time
from tests.commands import cli
from tests.report.browser import fits_the_window, pixels
from tests.report.runs import synthetic_job

MARKUP = "</script><i id=made>&amp;"


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    job = synthetic_job(["A", MARKUP], DAY + 7 * HOUR, quotes_per_second=0.1, trades_per_second=0.03)
    job = job.with_values({"risk.stale_after": "10m"})
    summary = replay_to_folder(
        job, folder, leading=lambda run: [policy_table({"mine": run}, "mine", run.currency)]
    )
    return (folder / "report.html").as_uri(), summary_json(summary)


def shown(page):
    low, high = page.evaluate("stacks[0].range()")
    return high - low


def test_a_replay_report_draws_five_zones_and_fills_with_nothing_fetched(page, two_days):
    url, summary = two_days
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(url)
    assert fetched == [url]
    assert all(pixels(page, 1, zone) > 1000 for zone in ZONES)
    assert pixels(page, 0, "buy") > 10 and pixels(page, 0, "sell") > 10
    assert pixels(page, 2, "series-0") > 100 and pixels(page, 4, "series-1") > 100
    expect(page.locator("dd:not(.detail)").nth(1)).to_have_text(f"{summary['pnl']:,.2f}")
    titles = page.locator("h2").all_text_contents()
    assert titles[:6] == [
        *("What the changes of target cost", "In short", "Changes of target"),
        *("The position in its zones", "Days", "Symbols"),
    ]
    assert titles.index("Data problems") < titles.index("Policies compared") < titles.index("Markouts")
    assert {"Where the costs went", "Time in each zone", "Markouts", "Data problems", "Settings used"} < set(
        titles
    )
    page.get_by_label("Less the target").check()
    expect(page.get_by_text("Position less target")).to_be_visible()
    assert all(pixels(page, 1, zone) > 1000 for zone in ZONES)


def test_the_night_takes_no_room_and_a_drag_zooms_every_pane(page, two_days):
    page.goto(two_days[0])
    whole = shown(page)
    assert whole == pytest.approx(13 * 3600, rel=0.01)
    page.locator(".u-over").first.scroll_into_view_if_needed()
    box = page.locator(".u-over").first.bounding_box()
    page.mouse.move(box["x"] + 0.625 * box["width"], box["y"] + 20)
    expect(page.locator(".where").first).to_contain_text("2026-03-03 11:0")
    page.mouse.down()
    page.mouse.move(box["x"] + 0.875 * box["width"], box["y"] + 20, steps=3)
    page.mouse.up()
    widths = page.evaluate("stacks[0].panes.map(({plot}) => plot.scales.x.max - plot.scales.x.min)")
    assert widths == pytest.approx([whole / 4] * 7, rel=0.02)
    page.mouse.dblclick(box["x"] + 50, box["y"] + 20)
    assert shown(page) == whole

    page.locator("tr[data-start] time").first.click()
    (execution,) = two_days[1]["executions"]
    low, high = page.evaluate("stacks[0].range().map((place) => stacks[0].axis.time(place))")
    assert low < parse_time(execution["start"]) / 1e9 < parse_time(execution["completed"]) / 1e9 < high
    assert high - low < whole / 20
    expect(page.get_by_label("Symbol")).to_have_value("A")
    expect(page.locator("tr[data-start] time").first).to_have_text("2026-03-02 09:37:00")
    page.get_by_role("button", name="UTC").click()
    expect(page.locator("tr[data-start] time").first).to_have_text("2026-03-02 14:37:00")
    expect(page.locator(".where").first).to_contain_text("2026-03-02 14:")


def test_rows_sort_whatever_their_trouble_and_a_comb_is_drawn_as_its_mean(page, tmp_path):
    rows = [(f"S{n}", f"{(n - 5) * 400:,}" if n else "-") for n in range(12)]
    # New York's clocks go back between these two.
    times = [[Moment("2026-11-01T05:30:00Z")], [Moment("2026-11-01T06:30:00Z")]]
    x = np.arange(6000.0)
    comb = np.where(x % 2, 1.0, -1.0)
    sections = [
        Table("", ["Symbol", "P&L"], rows, sortable=True, troubles=["halted" * (n == 3) for n in range(12)]),
        Table("", ["Time"], times),
        ZonePicture(x, 20, comb, 0, -3, -2, 2, 3),
    ]
    write_page(tmp_path / "page.html", "", sections, timezone="America/New_York")
    page.goto((tmp_path / "page.html").as_uri())
    names = page.locator(".sortable td:first-child").all_text_contents
    assert names()[:2] == ["S3", "S0"]
    page.get_by_text("P&L").click()
    assert names() == [f"S{n}" for n in range(11, -1, -1)]
    page.get_by_text("P&L").click()
    assert names() == [f"S{n}" for n in (*range(1, 12), 0)]
    page.get_by_label("Filter").fill("s1, S3")
    assert names() == ["S1", "S3", "S10", "S11"]
    page.get_by_label("Only trouble").check()
    assert names() == ["S3"]
    assert page.locator("time").all_text_contents() == ["2026-11-01 01:30:00"] * 2
    averaged = pixels(page, 1, "ink")
    page.evaluate("stacks[0].zoom([0, 150])")
    assert averaged < 3000 < pixels(page, 1, "ink")


def test_names_stay_text_and_a_narrow_window_needs_no_sideways_scrolling(page, two_days):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(two_days[0])
    expect(page.locator("h1")).to_contain_text(MARKUP)
    assert page.locator("option").all_text_contents() == [MARKUP, "A"]
    page.get_by_label("Symbol").select_option(index=1)
    expect(page.locator(".legend").nth(1)).to_contain_text("target300")
    assert page.locator("#made").count() == 0
    assert fits_the_window(page)


def test_every_kind_of_section_copes_with_gaps_and_markup(page, tmp_path):
    x, none = np.arange(50.0), np.full(50, np.nan)
    sections = [
        ZonePicture(x, 20 + x, np.sin(x), 0, none, -0.5, 0.5, 1e300, signals={MARKUP: np.cos(x)}),
        Text(MARKUP, MARKUP),
        Figures({MARKUP: MARKUP, "none": None}),
        Table(MARKUP, [MARKUP, "n"], [[MARKUP, np.int64(1234)], ["b", np.nan]], note=MARKUP),
        Bars(MARKUP, [(MARKUP, -1.0, MARKUP), ("b", np.inf, "")]),
        Columns([Lines("", [MARKUP, "b"], {MARKUP: [1, None]}, points=True, errors={MARKUP: [0.5, np.inf]})]),
        Lines("Empty", [], {"y": []}, time=True),
    ]
    write_page(tmp_path / "page.html", MARKUP, sections, MARKUP)
    page.goto((tmp_path / "page.html").as_uri())
    assert page.title() == MARKUP
    assert page.locator("#made").count() == 0
    assert page.locator("td").all_text_contents() == [MARKUP, "1,234", "b", "–"]
    assert page.locator("canvas").count() == 5
    # A boundary that is unknown or very far away neither paints its zone nor flattens the position.
    assert [pixels(page, 1, zone) > 1000 for zone in ZONES] == [False, True, True, True, False]
    assert page.evaluate("stacks[0].panes[1].plot.scales.y.max") < 5


def test_a_plug_in_whose_explain_raises_still_gets_a_report(page, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from fivezone.engine.strategy import Intent, Strategy\n"
        "class Mine(Strategy):\n"
        "    def decide(self): return Intent('buy_market', 100 - self.market.position)\n"
        "    def explain(self): raise KeyError('oops')\n"
    )
    replay_to_folder(synthetic_job(["A"], MINUTE, {"strategy.policy": f"{tmp_path}/mine.py:Mine"}), tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.get_by_text("the samples of A have gaps: explain() raised KeyError: 'oops'")).to_be_visible()
    assert pixels(page, 1, "buy") > 0 and pixels(page, 1, "buy_market") == 0


@pytest.mark.parametrize(("time", "canvases"), [("15:00", 4), ("03:00", 0)], ids=["open", "closed"])
def test_a_single_quote_makes_a_report(page, tmp_path, time, canvases):
    (tmp_path / "one.csv").write_text(f"time,symbol,bid,ask\n2026-03-02T{time}:00Z,A,10,10.01\n")
    result = cli("replay", tmp_path / "one.csv", "--set", "calendar=XNYS", "--out", tmp_path / "out")
    assert result.code == 0, result.err
    page.goto((tmp_path / "out" / "report.html").as_uri())
    assert page.locator("canvas").count() == canvases
