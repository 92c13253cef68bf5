"""Orders and commands from the dashboard, in a browser and over its routes."""

import re
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from fivezone.app.api import Client
from tests.commands import Daemon, cli, cli_json, sets, wait_for
from tests.daemon.markets import STEERED, steer
from tests.monitor import faulty
from tests.monitor.daemons import Served
from tests.report.browser import fits_the_window

pytestmark = pytest.mark.long

PRICES = (10.00, 10.01)
ODD_ID = '<q>"=1&amp;-2026-03-02T15:00:00Z'


def steered(folder, values=None, *flags):
    steer(folder, A=PRICES, B=PRICES)
    usual = {"feed.folder": folder, "feed.speed": 1, "risk.max_position": 1000}
    return Served(folder / "state", STEERED | usual | (values or {}), *flags)


def tab_to(page, name):
    """Presses Tab until the control with this name has the focus."""
    for _ in range(80):
        if page.evaluate("(e => e.ariaLabel || e.name || e.textContent)(document.activeElement)") == name:
            return
        page.keyboard.press("Tab")
    pytest.fail(f"the keyboard does not reach {name}")


def enter(page, name):
    tab_to(page, name)
    page.keyboard.press("Enter")


def type_in(page, **fields):
    for name, text in fields.items():
        tab_to(page, name)
        if name != "side":
            page.keyboard.press("Control+A")
        page.keyboard.type(text)


def confirm(page, words, token=None):
    expect(page.locator("#confirm")).to_be_visible()
    expect(page.locator("#consequence")).to_contain_text(words)
    if token:
        page.locator("#token").fill(token)
    page.locator("#go").click()
    expect(page.locator("#confirm")).to_be_hidden()


def leave(page, *expected_errors):
    page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if not any(each in error for each in expected_errors)]


def test_an_order_goes_from_entry_to_cancel_over_a_restart_by_keyboard_on_a_phone(page, tmp_path):
    page.set_viewport_size({"width": 390, "height": 800})
    row = page.locator("#blotter tbody tr")
    with steered(tmp_path) as daemon:
        before = daemon.until(lambda status: status["position"] == {"A": 100, "B": 100})
        port = urlsplit(daemon.url).port
        page.goto(daemon.url)
        expect(page.locator("#new-order")).to_be_enabled()
        expect(page.locator("#made-up")).to_be_hidden()
        expect(page.locator("h1 .real-money")).to_be_hidden()
        enter(page, "New order")
        type_in(page, side="b", quantity="5000", symbol="b", limit_price="9.9", deadline="90m", id=ODD_ID)
        page.keyboard.press("Enter")
        expect(page.locator("#ticket-refusal")).to_contain_text("over risk.max_position (1000)")
        type_in(page, quantity="300")
        page.keyboard.press("Enter")
        expect(page.locator("#question")).to_have_text(f"Send order {ODD_ID}?")
        for words in ("Buy 300 B, worth about 3,001.50.", "from 100 to 400", "replaces the target of 100"):
            expect(page.locator("#consequence")).to_contain_text(words)
        assert daemon.status()["working_orders"] == []
        page.keyboard.type(daemon.token)
        page.keyboard.press("Enter")
        expect(row).to_contain_text([f"{ODD_ID}Bbuy3000"])
        expect(row).to_contain_text(["working; the market is beyond its limit price of 9.9"])
        assert fits_the_window(page) and page.locator("q").count() == 0
        button = row.get_by_text("Cancel").bounding_box()
        assert button["x"] + button["width"] <= 390
        daemon.stop()
    with steered(tmp_path, {"http.port": port}) as daemon:
        daemon.status()
        page.reload()
        expect(page.locator("#fills tbody tr")).to_have_count(before["fills"])
        expect(page.locator("#executions")).to_contain_text("filled")
        expect(page.locator("#figures")).to_contain_text("Volume2,002.00")
        due = (datetime.now(UTC) + timedelta(minutes=30)).replace(second=0, microsecond=0)
        is_today = due.date() == datetime.now(UTC).date()
        enter(page, f"Amend order {ODD_ID}")
        type_in(page, quantity="200", deadline=f"{due:%H:%M}" if is_today else due.isoformat())
        page.keyboard.press("Enter")
        expect(page.locator("#consequence")).to_contain_text("Its total goes from 300 to 200")
        enter(page, "Send the amendment")
        expect(row).to_contain_text(["Bbuy2000"])
        (order,) = daemon.status()["working_orders"]
        assert (order["id"], order["limit_price"], datetime.fromisoformat(order["ends"])) == (
            ODD_ID,
            9.9,
            due,
        )

        page.emulate_media(media="print")
        page.set_viewport_size({"width": 700, "height": 1000})
        expect(page.locator("#halt")).to_be_hidden()
        hidden = "[...document.querySelectorAll('.scroll')].some(e => e.scrollHeight > e.clientHeight + 1)"
        wait_for(lambda: fits_the_window(page) and not page.evaluate(hidden))
        page.emulate_media(media="screen")

        enter(page, f"Cancel order {ODD_ID}")
        expect(page.locator("#consequence")).to_contain_text("It will no longer buy the last 200 B.")
        enter(page, "Cancel the order")
        expect(row).to_contain_text(["canceled: cancelled on request"])
        status = daemon.status()
        assert (status["working_orders"], status["open_orders"], status["position"]["B"]) == ([], 0, 100)
        leave(page, "409", "net::ERR_")


def test_a_double_click_or_a_lost_answer_trades_once_and_one_symbol_is_flattened(page, tmp_path):
    def review(quantity):
        page.locator("#new-order").click()
        page.locator("[name=side]").select_option("buy")
        page.locator("[name=quantity]").fill(quantity)
        page.locator("#review").dblclick()
        expect(page.locator("#consequence")).to_contain_text(f"Buy {quantity} A")

    def lose_the_answer(route):
        route.fetch()
        route.abort()

    with steered(tmp_path) as daemon:
        daemon.until(lambda status: status["position"] == {"A": 100, "B": 100})
        page.goto(daemon.url)
        review("10")
        page.locator("#token").fill(daemon.token)
        page.locator("#go").dblclick()
        expect(page.locator("#outcome")).to_contain_text("was taken")
        review("20")
        page.route("**/api/send", lose_the_answer, times=2)
        for _ in range(2):
            page.locator("#go").click()
            expect(page.locator("#refusal")).to_contain_text("No answer")
        page.locator("#back").click()
        page.locator("#review").click()
        expect(page.locator("#ticket-refusal")).to_contain_text("There is already an order with the id")
        page.keyboard.press("Escape")
        expect(page.locator("#blotter [data-label=Status]").filter(has_text="filled")).to_have_count(2)
        assert daemon.status()["position"] == {"A": 130, "B": 100}

        page.get_by_label("Zoom in").click()
        page.get_by_label("Symbol").first.select_option("B")
        expect(page.locator("#decision-title")).to_have_text("B now")
        assert page.evaluate("stack.view") is None
        page.reload()
        page.get_by_role("button", name="Flatten B").click()
        confirm(page, "Sell 100 B at market, worth about 1,000.50.")
        expect(page.locator("#outcome")).to_have_text("Flat in B.")
        expect(page.locator("#blotter tbody tr").first).to_contain_text(
            re.compile("^flatten-B-.*Bsell100100")
        )
        assert daemon.status()["position"] == {"A": 130, "B": 0}
        page.get_by_role("button", name="Resume B").click()
        confirm(page, "Buy 100 B to reach its target of 100, worth about 1,000.50.")
        daemon.until(lambda status: status["position"] == {"A": 130, "B": 100})
        expect(page.locator("#outcome-box")).to_be_hidden()
        page.get_by_role("button", name="Halt B").click()
        confirm(page, "at the broker in B is cancelled")
        status = daemon.status()
        assert (status["state"], list(status["halted_symbols"])) == ("active", ["B"])
        leave(page, "409", "net::ERR_")


def test_real_money_a_disconnection_a_mismatch_and_an_order_in_doubt_are_shown(page, tmp_path):
    values = {
        "broker.kind": f"{faulty.__file__}:Faulty",
        "broker.folder": tmp_path,
        "broker.real_money": "true",
        "risk.max_order": 1000,
        "risk.max_daily_loss": 500,
        "risk.max_quote_delay": "1m",
        "risk.reconcile_every": "1s",
        "orders.timeout": "2s",
    }
    trouble = page.locator("#trouble")
    with steered(tmp_path, values, "--real-money") as daemon:
        daemon.until(lambda status: status["position"] == {"A": 100, "B": 100})
        page.goto(daemon.url)
        expect(page.locator("h1 .real-money")).to_be_visible()

        (tmp_path / "disconnected").touch()
        expect(trouble).to_contain_text("the broker is not connected: the line is down")
        expect(page.locator("#health")).to_contain_text("✕ not connected: the line is down")
        lines = daemon.review(command="order", side="buy", quantity="1", symbol="A")["lines"]
        assert "nothing is being sent (the broker is not connected" in lines[-1]
        (tmp_path / "disconnected").unlink()
        expect(trouble).to_be_hidden()

        (tmp_path / "more").touch()
        expect(page.locator("#state")).to_have_text("halted")
        expect(trouble).to_contain_text("A: mismatched: the broker holds 107 and the engine 100")
        assert daemon.review(command="flatten", symbol="A")["lines"][0].startswith("Sell 107 A at market")
        page.locator("#resume").click()
        expect(page.locator("#confirm .real-money")).to_be_visible()
        expect(page.locator("#consequence")).to_contain_text("The broker's position is accepted: 107 A.")
        confirm(page, "Sell 7 A to reach its target of 100", daemon.token)
        daemon.until(lambda status: status["traded"]["A"]["sold"] == 7)
        expect(trouble).to_be_hidden()

        (tmp_path / "deaf").touch()
        cli_json("order", "buy", 5, "B", "--state", daemon.state)
        (order_id,) = daemon.until(lambda status: status["orders_in_doubt"])["orders_in_doubt"]
        expect(page.locator("#orders")).to_contain_text("in doubt")
        expect(trouble).to_contain_text(
            f"B: blocked: the broker has not said what became of order {order_id}"
        )
        expect(page.locator("#health")).to_contain_text(order_id)
        leave(page)


def test_what_was_reviewed_counts_once_even_over_a_restart_and_a_stale_amendment_is_refused(tmp_path):
    def reviewed(command, **fields):
        return daemon.review(command=command, **fields)["fields"] | {"command": command}

    with steered(tmp_path) as daemon:
        daemon.until(lambda status: status["position"] == {"A": 100, "B": 100})
        filled = reviewed("order", side="sell", quantity="30", symbol="A", deadline="1h")
        assert daemon.ask("POST", "/api/send", filled)[0] == 401
        assert daemon.send(**filled)[0] == 200
        daemon.until(lambda status: status["position"]["A"] == 70)
        resting = reviewed("order", side="buy", quantity="10", symbol="B", limit_price="9.9", id="007")
        assert daemon.send(**resting)[0] == 200
        larger, smaller = (reviewed("amendment", id="007", quantity=total) for total in ("500", "5"))
        assert [daemon.send(**each)[0] for each in (smaller, smaller, larger, resting)] == [
            200,
            200,
            409,
            409,
        ]
        for wrong in (
            {"command": "sell"},
            {"command": "flatten", "symbol": "C"},
            {"id": 1},
            {"id": "x" * 5000},
        ):
            assert daemon.send(**wrong)[0] == 409
        assert daemon.ask("POST", "/api/flatten?symbol=A", Authorization=f"Bearer {daemon.token}")[0] == 400
    with steered(tmp_path) as daemon:
        daemon.until(lambda status: status["broker"]["reconciled"])
        assert "nothing more was sent" in daemon.send(**filled)[1]["outcome"]
        status = daemon.status()
        assert [(order["id"], order["quantity"]) for order in status["working_orders"]] == [("007", 5)]
        assert (status["state"], status["position"]["A"]) == ("active", 70)


def test_the_bare_daemon_says_that_it_is_made_up_and_estimates_an_order(page, tmp_path):
    state = tmp_path / "state"
    with Daemon(state, "--set", "feed.speed=30") as daemon:
        page.goto(daemon.until(lambda status: status["fills"] and status["events"] > 600)["dashboard"])
        expect(page.locator("#made-up")).to_contain_text(
            "This market is made up. So are each symbol's targets"
        )
        printed = cli("status", "--state", state).out
        assert "The market is made up. So are the targets" in printed and "hidden_flow" not in printed
        page.locator("#new-order").click()
        page.locator("[name=side]").select_option("sell")
        page.locator("[name=quantity]").fill("200")
        page.locator("#review").click()
        expect(page.locator(".estimate")).to_contain_text(re.compile(r"It should cost -?\d+\.\d\d bps"))
        confirm(page, "Sell 200 SYN", (state / "http.token").read_text().strip())
        expect(page.locator("#blotter [data-label=Status]").last).to_have_text("filled")
        expect(page.locator("#made-up")).to_have_text("This market is made up.")
        leave(page)
        daemon.stop()
    assert "The market is made up." in cli("status", "--state", state).out
    assert cli_json("replay", state, "--verify")["identical"]


def test_the_day_so_far_outlasts_a_reload_with_other_symbols(page, tmp_path):
    config = tmp_path / "fivezone.toml"
    config.write_text('symbols = ["A"]')
    steer(tmp_path, A=PRICES, B=PRICES)
    values = {"feed.kind": STEERED["feed.kind"], "feed.folder": tmp_path, "strategy.policy": "target"}
    with Daemon(tmp_path / "state", "--config", config, *sets(values)) as daemon:
        daemon.until(lambda status: status["symbols"]["A"]["zone"])
        cli_json("order", "buy", 10, "A", "--id", "first", "--state", daemon.state)
        daemon.until(lambda status: status["fills"])
        config.write_text('symbols = ["A", "B"]')
        page.goto(cli_json("reload", "--state", daemon.state)["dashboard"] + "#symbol=A")
        expect(page.locator("#symbols tbody tr")).to_have_count(2)
        expect(page.locator("#figures")).to_contain_text("Volume100.10")
        expect(page.locator("#executions tbody tr")).to_contain_text(["first5.001010"])
        expect(page.locator("#blotter tbody tr")).to_contain_text(["firstAbuy1010"])
        expect(page.locator("#fills tbody tr")).to_have_count(1)

        in_new_york = """text => (clock.offer(byId("clock"), "America/New_York"), withLocalTimes(text))"""
        notice = f"order {ODD_ID} is unlikely to be done by "
        assert page.evaluate(in_new_york, f"{notice}2026-03-02T15:00:00Z") == f"{notice}2026-03-02 10:00:00"
        leave(page)


def test_made_up_targets_give_way_to_a_users_target_for_good(tmp_path):
    state = tmp_path / "state"
    bare = ("--set", "symbols=A,B", "--set", "feed.speed=20", "--set", "feed.targets_every=2s")

    def target_once_the_other_has_changed():
        for _ in range(3):
            before = Client(state).status()["targets"]["B"]["target"]
            status = daemon.until(lambda status, before=before: status["targets"]["B"]["target"] != before)
        return status["targets"]["A"]["target"]

    with Daemon(state, *bare) as daemon:
        daemon.until(lambda status: status["fills"])
        cli_json("target", "A", 100, "--state", state)
        assert target_once_the_other_has_changed() == 100
    with Daemon(state, *bare) as daemon:
        daemon.until(lambda status: status["time"])
        assert target_once_the_other_has_changed() == 100
