// Polls the daemon and shows what it says.
"use strict";

const POLL_MS = 500;
const PATIENCE_MS = 4000;
const FILLS_LISTED = 30;

const seen = { symbol: "", run: "", number: 0, currency: null, samples: [], fills: [], at: null };
const stack = new Stack(byId("picture"), new TimeAxis());
const targetView = stack.offerTargetView(showPicture);
const choice = Object.assign(element("select"), { ariaLabel: "Symbol", hidden: true });
stack.tools.prepend(choice);

const clockText = (time) => time.slice(11, 19);
const labelled = (label, currency) => (currency ? `${label}, ${currency}` : label);

/** An unchanged part is left alone, so that text in it can be selected. */
function put(id, ...children) {
  const fresh = element("div", "", ...children);
  if (fresh.innerHTML !== byId(id).innerHTML) byId(id).replaceChildren(...fresh.childNodes);
}

/** A heading that starts with # is that of a column of numbers. */
function table(header, rows, whenEmpty) {
  if (!rows.length) return element("p", "note", whenEmpty);
  const line = (tag, cells) =>
    element("tr", "", ...cells.map((cell, index) => element(tag, header[index][0] === "#" ? "number" : "", cell)));
  const head = line("th", header.map((name) => name.replace("#", "")));
  return element("table", "", element("thead", "", head), element("tbody", "", ...rows.map((row) => line("td", row))));
}

function showPicture() {
  const column = (index) => seen.samples.map((sample) => sample[index]);
  const [x, mids, positions, targets, edges, signals, pnl] = [0, 1, 2, 3, 4, 5, 6].map(column);
  const own = seen.fills.filter((fill) => fill.symbol === seen.symbol && fill.x >= x[0]);
  const held = [...own.map((fill) => [fill.x, fill.position]), ...x.map((time, index) => [time, positions[index]])];
  held.sort((a, b) => a[0] - b[0]);
  const names = [...new Set(signals.flatMap(Object.keys))];
  const picture = {
    x,
    price: { x, y: mids },
    position: { x: held.map(([time]) => time), y: held.map(([, position]) => position) },
    target: { x, y: targets },
    edges: [0, 1, 2, 3].map((which) => edges.map((four) => four[which])),
    signals: names.map((name) => ({ name, y: signals.map((values) => values[name] ?? null) })),
    fills: {
      x: own.map((fill) => fill.x),
      price: own.map((fill) => fill.price),
      quantity: own.map((fill) => (fill.side === "buy" ? fill.quantity : -fill.quantity)),
      position: own.map((fill) => fill.position),
      maker: own.map((fill) => fill.liquidity === "maker"),
    },
  };
  const lines = [{ name: "after fees", x, y: pnl, style: "steps" }];
  const money = { title: labelled(choice.hidden ? "P&L" : "P&L, all symbols", seen.currency), height: 90, lines };
  const panes = [...zonePanes(picture, targetView.checked), money];
  stack.show(panes.map((pane) => ({ ...pane, height: 0.85 * pane.height })));
}

function showState({ name, feed, broker, real_money, status }) {
  document.title = `${name}: ${status.state} · fivezone`;
  put("name", name);
  Object.assign(byId("state"), { textContent: status.state, className: `pill ${status.state}` });
  const time = status.time ? `${status.time.slice(0, 10)} ${clockText(status.time)} UTC` : "not started";
  put("about", `${feed} feed · ${broker} broker`, real_money ? element("b", "bad", " · real money") : "", ` · ${time}`);
  const [reasons, more] = [status.not_ready.slice(0, 4), status.not_ready.length - 4];
  byId("trouble").hidden = !reasons.length;
  put("trouble", element("h2", "", "Not trading as usual"), ...reasons.map((reason) => element("p", "", reason)), more > 0 ? `And ${more} more.` : "");
  const figures = {
    [labelled("P&L after fees", status.currency)]: moneyText(status.pnl),
    [labelled("P&L today", status.currency)]: moneyText(status.day_pnl),
    [labelled("Risk of the gap", status.currency)]: moneyText(status.gap_risk),
    "Open orders": numberText(status.open_orders),
    Orders: numberText(status.orders),
    Fills: numberText(status.fills),
    Events: numberText(status.events),
  };
  put("figures", ...Object.entries(figures).map(([k, v]) => element("div", "", element("dt", "", k), element("dd", "", v))));
}

function showLimits(desk, status) {
  const { gross, net, symbols } = status.exposure;
  const whole = (value) => numberText(value, 3);
  const limits = [
    ["Position", Math.abs(desk.position), desk.max_position, numberText],
    [labelled("Position value", status.currency), Math.abs(symbols[seen.symbol]), desk.max_notional, whole],
    [labelled("Gross exposure", status.currency), gross, status.max_gross, whole],
    [labelled("Net exposure", status.currency), net, status.max_net, whole],
    [labelled("Day's loss", status.currency), Math.max(-status.day_pnl, 0), status.max_daily_loss, moneyText],
  ];
  const meters = limits.map(([label, used, limit, text]) => {
    if (!limit) return element("div", "limit", pair("", label, text(used)));
    const [share, bar] = [Math.abs(used) / limit, element("i")];
    bar.style.width = `${Math.min(100 * share, 100)}%`;
    const meter = element("span", share >= 0.8 ? "meter high" : "meter", bar);
    return element("div", "limit", pair("", label, `${text(used)} of ${text(limit)}`), meter);
  });
  put("limits", ...meters);
}

function showSymbols(desks, { exposure, currency }) {
  const names = desks.map(([symbol]) => symbol);
  if (JSON.stringify(names) !== JSON.stringify(Array.from(choice.options, (option) => option.value))) {
    choice.replaceChildren(...names.map((name) => new Option(name, name, false, name === seen.symbol)));
  }
  choice.hidden = byId("all-symbols").hidden = names.length < 2;
  put("picture-title", choice.hidden ? `${seen.symbol} in its zones` : "The position in its zones");
  const rows = desks.map(([symbol, desk]) => [
    symbol,
    desk.zone ? element("span", "", element("i", `swatch ${desk.zone}`), zoneLabel(desk.zone)) : desk.idle,
    ...[desk.position, desk.target, desk.max_position, desk.bid, desk.ask].map((value) => numberText(value)),
    moneyText(exposure.symbols[symbol]),
    moneyText(desk.pnl),
  ]);
  const amounts = ["#Value", "#P&L"].map((label) => labelled(label, currency));
  const list = table(["Symbol", "Doing", "#Position", "#Target", "#Limit", "#Bid", "#Ask", ...amounts], rows, "");
  list.tBodies?.[0].rows[names.indexOf(seen.symbol)]?.classList.add("chosen");
  put("symbols", list);
}

function showTrading(desks) {
  const terms = ({ time, side, quantity, price }, symbol) => [
    clockText(time),
    symbol,
    element("span", side, side),
    numberText(quantity),
    price === null ? "market" : numberText(price),
  ];
  const header = ["Time", "Symbol", "Side", "#Size", "#Price"];
  const orders = desks.flatMap(([symbol, desk]) =>
    desk.orders.map((order) => [...terms(order, symbol), numberText(order.filled), order.state]),
  );
  put("orders", table([...header, "#Filled", "State"], orders, "None."));
  const latest = seen.fills.slice(-FILLS_LISTED).reverse();
  const fills = latest.map((fill) => [...terms(fill, fill.symbol), numberText(fill.position), fill.liquidity]);
  put("fills", table([...header, "#Held", "As"], fills, "None since the daemon started."));
}

function showHealth({ status, notices }, desks) {
  const verdict = (isGood, text) => element("span", isGood ? "good" : "bad", `${isGood ? "✓" : "✕"} ${text}`);
  const { connected, reason, reconciled } = status.broker;
  const oldest = Math.max(...desks.map(([, desk]) => desk.quote_age ?? Infinity));
  const age = Number.isFinite(oldest) ? `${oldest.toFixed(1)} s since a good quote` : "no good quote yet";
  const isFed = !status.stale.length;
  const rows = [
    ["Feed", status.market_open ? verdict(isFed, desks.length > 1 && isFed ? `at most ${age}` : age) : "the market is closed"],
    ["Broker", verdict(connected, connected ? "connected" : `not connected: ${reason}`)],
    ["Reconciled", reconciled ? `${clockText(reconciled)} UTC` : "not yet"],
    ["Journal", verdict(!status.journal_error, status.journal_error || "writing")],
    ...Object.entries(status.problems).map(([code, count]) => [code, `counted ${numberText(count)}`]),
  ];
  put("health", table(["Part", "State"], rows));
  const lines = notices.reverse().map(({ time, level, symbol, message }) => [
    clockText(time),
    element("span", level === "error" ? "bad" : "", symbol ? `${symbol}: ${message}` : message),
  ]);
  put("notices", table(["Time", "Message"], lines, "None."));
}

function show(update) {
  const { status, kept, symbol, run, number } = update;
  if (!update.after) Object.assign(seen, { samples: [], fills: [] });
  const fills = update.fills.map((fill) => ({ ...fill, x: Date.parse(fill.time) / 1000 }));
  seen.samples = seen.samples.concat(update.samples).slice(-kept.samples);
  seen.fills = seen.fills.concat(fills).slice(-kept.fills);
  Object.assign(seen, { symbol, run, number, currency: status.currency, at: new Date() });
  const desks = Object.entries(status.symbols);
  showState(update);
  showSymbols(desks, status);
  showPicture();
  put("decision", ...decisionView(status.symbols[symbol], status, symbol));
  showLimits(status.symbols[symbol], status);
  showTrading(desks);
  showHealth(update, desks);
}

/** Halt stays on offer whatever happens, since the daemon may be trading unseen. */
function showConnection(problem, state) {
  const since = seen.at ? ` What is shown dates from ${clockText(seen.at.toISOString())} UTC.` : "";
  put("offline", problem && `${problem}${since} Trying again.`);
  byId("offline").hidden = !problem;
  document.body.classList.toggle("is-stale", Boolean(problem));
  byId("halt").disabled = state === "halted";
  byId("resume").disabled = !state || state === "active";
  byId("flatten").disabled = !state;
  if (!problem) return;
  Object.assign(byId("state"), { textContent: "unknown", className: "pill" });
  document.title = "No connection · fivezone";
}

async function fetchUpdate() {
  const symbol = choice.value;
  const query = new URLSearchParams({ symbol, run: seen.run, after: symbol === seen.symbol ? seen.number : 0 });
  try {
    const response = await fetch(`api/live?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

async function poll() {
  let [problem, state] = ["This page cannot show the daemon's state; reload it.", null];
  try {
    const update = await fetchUpdate();
    if (!update) problem = "Connection lost. The daemon may have stopped, or may still be trading.";
    else if (!update.fresh) problem = "The daemon answers, but cannot read its own state; see its log.";
    else {
      show(update);
      [problem, state] = ["", update.status.state];
    }
  } finally {
    showConnection(problem, state);
    setTimeout(poll, POLL_MS);
  }
}

// The rows are replaced as they change, so a press is heard where a whole click might not be.
byId("symbols").onmousedown = ({ target }) => {
  const row = target.closest("tbody tr");
  if (row) choice.selectedIndex = row.sectionRowIndex;
};
poll();
