"""The everyday jobs that a report is opened for, in a browser."""

import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from fivezone.app.replay.output import replay_to_folder
from fivezone.app.replay.samples import DecisionSampler
from fivezone.app.report import tracks
from fivezone.engine.events import BUY, SELL, Forecast, OrderSet, TargetSet
from fivezone.engine.times import DAY, HOUR, MINUTE, SECOND, parse_time
from tests.daemon.books import rows_of
from tests.report.browser import fits_the_window, pixels
from tests.report.runs import OPEN, synthetic_job

pytestmark = pytest.mark.long

MARKUP = "<img src=x id=made>"
SYMBOLS = [f"S{number}" for number in range(1, 11)]

# Zooms to a time, and reads the canvas and the legend where a position is drawn then.
DRAWN = """([time, position, left]) => {
  const [stack] = stacks;
  const place = stack.axis.place(time);
  stack.zoom([place - 0.03, place + 0.03]);
  const { plot, pane } = stack.panes[1];
  const [x, y] = [plot.valToPos(place, "x", true) - left, plot.valToPos(position, "y", true)];
  const copy = new OffscreenCanvas(1, 7).getContext("2d");
  copy.drawImage(plot.ctx.canvas, -Math.round(x), 3 - Math.round(y));
  const { data } = copy.getImageData(0, 0, 1, 7);
  const hex = (row) => [...data.slice(4 * row, 4 * row + 3)].map((v) => v.toString(16).padStart(2, "0"));
  const colours = [0, 1, 2, 3, 4, 5, 6].map((row) => `#${hex(row).join("")}`);
  const target = pane.lines.find(({ name }) => name === "target");
  const zones = ZONES.filter((zone) => colours.includes(cssColour(zone)));
  return { zones, target: target.y[indexAt(target.x, place + 1e-4)] };
}"""


def opened(page, job, folder):
    summary = replay_to_folder(job, folder)
    page.goto((folder / "report.html").as_uri())
    return summary


@pytest.mark.parametrize("is_thinned", [False, True])
@pytest.mark.parametrize("policy", ["five-zone", "adaptive"])
def test_the_drawn_zone_and_target_at_each_fill_are_those_of_fills_csv(
    page, tmp_path, monkeypatch, policy, is_thinned
):
    if is_thinned:  # as in a run of months
        monkeypatch.setattr(tracks, "POINTS_FOR_ALL", 8)
        for name in ("FREE_SAMPLES", "FREE_SAMPLES_EACH", "MOST_AT_CHANGES", "MOST_ZONES"):
            monkeypatch.setattr(DecisionSampler, name, 4)
    targets = [
        TargetSet(time, "A", 70.0 * (number + 2) * (-1) ** number, deadline=number % 2 * (time + 20 * SECOND))
        for number, time in enumerate(range(OPEN + MINUTE, OPEN + 7 * MINUTE, 30 * SECOND))
    ]
    values = {"strategy.policy": policy, "exchange.latency_ms": 100, "exchange.report_latency_ms": 0}
    opened(
        page,
        replace(synthetic_job(["A"], 7 * MINUTE, values, trades_per_second=0.2), scheduled=targets),
        tmp_path,
    )
    fills = rows_of(tmp_path / "fills.csv")
    assert (
        len(fills) > 20
        and len({fill["zone"] for fill in fills}) >= 3
        and any(fill["liquidity"] == "taker" for fill in fills)
    )
    for fill in fills:
        time = parse_time(fill["time"])
        step = float(fill["quantity"]) * (1 if fill["side"] == "buy" else -1)
        drawn = page.evaluate(DRAWN, [time // 10**6 / 1000, float(fill["position"]) - step / 2, 6])
        assert drawn["target"] == [0.0, *(target.target for target in targets if target.time <= time)][-1]
        # Fills of one instant may overlap.
        beside = {other["zone"] for other in fills if other["time"] == fill["time"]}
        assert drawn["zones"] and set(drawn["zones"]) <= beside, fill


def test_the_bands_show_the_market_zone_while_a_deadline_forces_a_take(page, tmp_path):
    target = TargetSet(OPEN + MINUTE, "A", -900.0, deadline=OPEN + 80 * SECOND)
    values = {
        "strategy.risk_aversion": 1e-7,
        "strategy.variance": 1,
        "signals": {},
        "exchange.latency_ms": 200,
        "strategy.market_making": False,
    }
    opened(
        page,
        replace(synthetic_job(["A"], 2 * MINUTE, values, trades_per_second=0.01), scheduled=[target]),
        tmp_path,
    )
    fill = next(fill for fill in rows_of(tmp_path / "fills.csv") if fill["liquidity"] == "taker")
    before = float(fill["position"]) + float(fill["quantity"])
    drawn = page.evaluate(DRAWN, [parse_time(fill["time"]) / 1e9 - 0.19, before + 200, 6])
    assert drawn["zones"] == [fill["zone"]] == ["sell_market"]


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Two days of ten symbols, with orders that end in each way."""
    folder = tmp_path_factory.mktemp("desk")
    values = {"strategy.policy": "adaptive", "risk.stale_after": "1h", "account.currency": "USD"}
    values |= {"exchange.taker_fee": 0.003, "risk.stale_target_after": "2h", "strategy.speculation": False}
    job = synthetic_job(SYMBOLS, DAY + HOUR, values, quotes_per_second=0.01, trades_per_second=0.01)
    start = OPEN + 30 * MINUTE
    scheduled = [
        *(TargetSet(start + DAY * (n % 2), symbol, 90.0 * (n + 1)) for n, symbol in enumerate(SYMBOLS[2:])),
        TargetSet(start, "S1", 900.0, deadline=start + MINUTE, max_participation=0.1),
        OrderSet(start, "S2", MARKUP, BUY, 500.0, limit_price=1.0, deadline=start + 20 * MINUTE),
        OrderSet(start + HOUR, "S2", "even", SELL, 800.0, deadline=start + 2 * HOUR, benchmark="twap"),
        Forecast(start + 4 * HOUR, "S2", 0.25, MINUTE, MARKUP),
    ]
    summary = replay_to_folder(replace(job, scheduled=scheduled), folder)
    return (folder / "report.html").as_uri(), summary


def section(page, title):
    return page.locator("section").filter(has=page.get_by_role("heading", name=title, exact=True))


def column(table, name):
    """Its cells, from the total down."""
    return table.locator(f"td:nth-child({table.locator('th').all_text_contents().index(name) + 1})")


def test_tab_reaches_every_control_once_and_leaves_the_page(page, desk):
    page.goto(desk[0])
    page.evaluate("window.reached = []; addEventListener('focusin', ({target}) => reached.push(target))")
    page.evaluate(
        "window.cancelled = 0; addEventListener('keydown', (event) => (cancelled += event.defaultPrevented))"
    )
    for _ in range(400):
        page.keyboard.press("Tab")
        page.keyboard.press("Control+f")
        if page.evaluate("document.activeElement === document.body"):
            break
    controls = page.locator("button, select, input, summary, .sortable th, .chart [role=group]")
    missed = "(all) => all.filter((each) => each.checkVisibility() && !reached.includes(each)).length"
    assert controls.evaluate_all(missed) == 0 and page.evaluate("cancelled") == 0
    assert page.evaluate("new Set(reached).size === reached.length")
    assert (
        page.evaluate("reached.filter((each) => each.matches('tr')).length")
        == page.locator(".sortable").count()
    )


def test_the_keyboard_finds_the_dearest_order_reads_its_fills_and_goes_back(page, desk):
    page.goto(desk[0])
    orders = section(page, "Orders")
    orders.get_by_text("Cost, bps").press("Enter")
    costs = sorted((row.shortfall_bps for row in desk[1].executions), reverse=True)
    assert column(orders, "Cost, bps").all_text_contents()[1:] == [f"{cost:,.2f}" for cost in costs]
    assert orders.locator("tbody tr[data-trouble]").count() == 2

    orders.get_by_label("Filter").fill("S2")
    orders.get_by_text("Start").press(" ")
    orders.locator("th").last.press("Tab")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator(".order h3")).to_have_text("even")
    for key in ("Tab", "Tab", "ArrowRight"):
        page.keyboard.press(key)
    expect(page.locator(".legend").first).to_contain_text("sold ")
    expect(page.locator(".legend").nth(1)).to_contain_text("fill decided in: Sell")
    schedule = page.get_by_role("button", name="schedule")
    assert pixels(page, 1, "series-2") > 50
    schedule.press("Enter")
    assert schedule.get_attribute("aria-pressed") == "false" and pixels(page, 1, "series-2") == 0
    page.keyboard.press("Escape")
    expect(orders.locator("tr[data-order=even]")).to_be_focused()


def test_a_zoomed_order_shows_its_arrival_limit_schedule_deadline_and_outcome(page, desk):
    page.goto(desk[0])
    rows = {row.id: row for row in desk[1].executions}
    section(page, "Orders").get_by_text(MARKUP).click()
    card = page.locator(".order")
    for text in (MARKUP, "expired: its deadline passed", "Deadline2026-03-02 10:20:00", "0 of 500 to buy"):
        expect(card).to_contain_text(text)
    expect(page.locator(".legend").first).to_contain_text(f"arrival{rows[MARKUP].arrival:g}limit1")
    expect(page.get_by_role("button", name="even pace to the deadline")).to_be_visible()
    assert all(pixels(page, *drawn) > 100 for drawn in ((0, "alarm"), (1, "alarm"), (1, "series-2")))
    price = page.locator("canvas").first
    with_arrival = price.evaluate("(canvas) => canvas.toDataURL()")
    page.get_by_role("button", name="arrival").click()
    assert price.evaluate("(canvas) => canvas.toDataURL()") != with_arrival
    expect(page.locator(".legend", has_text="Forecasts, bps")).to_contain_text(f"{MARKUP}")
    assert page.locator("#made").count() == 0

    late = next(row for row in rows.values() if row.symbol == "S1")
    section(page, "Orders").get_by_text("S1 +900").click()
    minutes = (parse_time(late.completed) - parse_time(late.deadline)) / MINUTE
    expect(card).to_contain_text(f"filled {minutes:.1f} minutes late")


def test_the_worst_day_a_symbols_own_pnl_and_a_filters_total(page, desk):
    url, summary = desk
    page.goto(url)
    worst = min(summary.days, key=lambda day: day.pnl)
    expect(section(page, "Days")).to_contain_text(f"The worst day was {worst.date} ({worst.pnl:,.2f})")
    symbols = section(page, "Symbols")
    assert column(symbols, "Symbol").all_text_contents() == ["All", *SYMBOLS]
    symbols.get_by_label("Filter").fill("S3, S4")
    own = [row for row in summary.executions if row.symbol in ("S3", "S4")]
    cost = sum(row.cost for row in own)
    pnl = summary.books["symbol_pnl"]
    totals = [
        float(column(symbols, name).first.text_content()) for name in ("P&L, USD", "Cost, USD", "Cost, bps")
    ]
    assert totals == pytest.approx(
        [pnl["S3"] + pnl["S4"], cost, 1e4 * cost / sum(r.value for r in own)], abs=0.015
    )

    page.evaluate("stacks[0].move(0, 0.1)")
    page.get_by_label("Symbol").select_option("S3")
    assert page.evaluate("stacks[0].view") is None
    page.reload()
    expect(page.get_by_label("Symbol")).to_have_value("S3")
    # The last point is the books' own, and the one before it is followed through the ticks.
    assert page.evaluate("stacks[0].timeline.picture.pnl.y.slice(-2)") == pytest.approx([pnl["S3"]] * 2)


def test_notices_are_in_the_markets_time_and_a_made_up_market_is_named(page, desk):
    page.goto(desk[0])
    expect(section(page, "Notices")).to_contain_text("from 2026-03-02 10:00:00,")
    assert not re.search(r"\dZ", section(page, "Notices").inner_text())
    assert "stale_target" not in column(section(page, "Data problems"), "Problem").all_text_contents()
    expect(page.locator(".warning").first).to_contain_text("This market is made up")


def test_costs_can_be_read_at_390_pixels_and_nothing_is_cut_in_print(page, desk):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(desk[0])
    assert fits_the_window(page)
    for title in ("Orders", "Days", "Symbols"):
        box = column(section(page, title), "Cost, bps").last.bounding_box()
        assert box["x"] + box["width"] < 390, title
    orders = section(page, "Orders")
    orders.locator(".scroll").evaluate("(holder) => (holder.scrollLeft = 5000)")
    assert (
        0
        < column(orders, "Order").last.bounding_box()["x"]
        < 30
        > column(orders, "Cost, USD").last.bounding_box()["x"]
    )

    page.set_viewport_size({"width": 718, "height": 1000})  # A4, less the margins
    page.emulate_media(media="print")
    cut = """[...document.querySelectorAll("section .scroll")].filter(
        (holder) => holder.scrollWidth > holder.clientWidth || holder.scrollHeight > holder.clientHeight
    ).map((holder) => holder.parentNode.firstChild.textContent)"""
    assert page.evaluate(cut) == []
