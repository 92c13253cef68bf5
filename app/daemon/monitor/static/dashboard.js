// Polls the daemon and shows what it says.
"use strict";

const POLL_MS = 500;
const PATIENCE_MS = 4000;
const FILLS_LISTED = 30;
const ORDERS_LISTED = 100;
const TROUBLES_TOLD = 3;
const UTC_TIME = /(?<![^ (])(?<![Oo]rder )\d{4}-\d\d-\d\dT[\d:.]{8,}Z/g; // not one that is an id, or part of one
const ORDER_STATES = { sent: "on its way", open: "open", canceling: "being cancelled", unknown: "in doubt" };

const seen = { symbol: "", run: "", number: 0, currency: null, samples: [], fills: [], at: null, update: null, wanted: null };
const makers = new Set(); // the symbols that have been seen to make markets
const stack = new Stack(byId("picture"), new TimeAxis());
const targetView = stack.offerTargetView(showPicture);
const choice = Object.assign(element("select"), { ariaLabel: "Symbol", hidden: true });
stack.tools.prepend(choice);

const symbolGrid = new Grid(byId("symbols"), pick);
const executionGrid = new Grid(byId("executions"), pick);
clock.onchange.push(() => seen.update && show(seen.update));

const middleLabel = () => (makers.has(seen.symbol) ? "Holding or making markets" : "Holding");
const labelled = (label, currency) => (currency ? `${label}, ${currency}` : label);

/** With its date, unless that is today's in the market. */
function timeText(time) {
  const text = clock.text(secondsOf(time));
  return seen.now && text.startsWith(clock.text(seen.now).slice(0, 10)) ? text.slice(11) : text;
}

function withLocalTimes(text, suffix = "") {
  return text.replace(UTC_TIME, (time) => timeText(time) + suffix);
}

function averageText(price) {
  return formatted(price, { minimumSignificantDigits: 6, maximumSignificantDigits: 6 });
}

/** An execution that is still working ends now. */
function spanOf({ start, end }) {
  return { start: secondsOf(start), end: end ? secondsOf(end) : seen.now };
}

/** A symbol's picture has to be fetched before it can be zoomed. */
function pick(link) {
  choice.value = link.symbol;
  seen.wanted = { ...link };
  showWanted();
  byId("picture").closest("section").scrollIntoView({ block: "nearest" });
}

function showWanted() {
  if (seen.wanted?.symbol !== seen.symbol) return;
  if (seen.wanted.start) stack.zoomTo(spanOf(seen.wanted));
  else stack.zoom(null);
  seen.wanted = null;
}

/** Rows last from one update to the next, and only the cells that have changed are touched. */
function fillGrid(grid, header, rows) {
  const names = header.map((name) => name.replace("#", ""));
  const cell = (tag, index) => {
    const made = element(tag, header[index][0] === "#" ? "number" : "");
    made.dataset.label = names[index];
    return made;
  };
  if (grid.header !== JSON.stringify(header)) {
    Object.assign(grid, { header: JSON.stringify(header), made: new Map() });
    grid.table.tHead.replaceChildren(element("tr", "", ...names.map((name, index) => Object.assign(cell("th", index), { textContent: name }))));
  }
  const made = new Map();
  for (const { key, cells, data, isChosen = false } of rows) {
    const row = grid.made.get(key) ?? element("tr", "", ...cells.map((_, index) => cell("td", index)));
    cells.forEach((content, index) => {
      if (row.cells[index].textContent !== (content.textContent ?? content)) row.cells[index].replaceChildren(content);
    });
    for (const [name, text] of Object.entries(data)) {
      if (!text) delete row.dataset[name];
      else if (row.dataset[name] !== text) row.dataset[name] = text;
    }
    row.classList.toggle("chosen", isChosen);
    made.set(key, row);
  }
  grid.made = made;
  const focused = document.activeElement;
  grid.show([...made.values()]);
  // A row that has moved has lost the focus.
  if (focused !== document.activeElement && focused.isConnected) focused.focus({ preventScroll: true });
}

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
    middle: middleLabel(),
    executions: seen.executions.map(spanOf),
    edges: [0, 1, 2, 3].map((which) => edges.map((four) => four[which])),
    signals: names.map((name) => ({ name, y: signals.map((values) => values[name] ?? null) })),
    fills: {
      x: own.map((fill) => fill.x),
      price: own.map((fill) => fill.price),
      quantity: own.map((fill) => (fill.side === "buy" ? fill.quantity : -fill.quantity)),
      position: own.map((fill) => fill.position),
      maker: own.map((fill) => fill.liquidity === "maker"),
      zone: own.map((fill) => (ZONES.includes(fill.zone) ? ZONES.indexOf(fill.zone) : null)),
    },
  };
  const lines = [{ name: "P&L", x, y: pnl, style: "steps" }];
  const money = { title: labelled(choice.hidden ? "P&L" : "P&L, all symbols", seen.currency), height: 90, lines };
  const panes = [...zonePanes(picture, targetView.checked), money];
  stack.show(panes.map((pane) => ({ ...pane, height: 0.85 * pane.height })));
}

function showState({ name, feed, broker, real_money, status, overview }) {
  document.title = `${name}: ${status.state} · fivezone`;
  put("name", name);
  Object.assign(byId("state"), { textContent: status.state, className: `pill ${status.state}` });
  const time = status.time ? `${clock.text(seen.now)} ${clock.name()}` : "not started";
  put("about", `${feed} feed · ${broker} broker · ${time}`);
  for (const label of document.querySelectorAll(".real-money")) label.hidden = !real_money;
  byId("made-up").hidden = !status.made_up;
  put("made-up", "This market is made up.", status.made_up_targets ? " So are each symbol's targets, until you give it an order or a target." : "");
  const troubled = overview.rows.filter(([, trouble]) => trouble).map(([[symbol], trouble]) => [`${symbol}: `, trouble]);
  const general = status.not_ready.filter((reason) => !troubled.some(([prefix]) => reason.startsWith(prefix)));
  const every = [...general, ...troubled.map((parts) => parts.join(""))];
  const [reasons, more] = [every.slice(0, TROUBLES_TOLD), every.length - TROUBLES_TOLD];
  byId("trouble").hidden = !reasons.length;
  put("trouble", element("h2", "", "Not trading as usual"), ...reasons.map((reason) => element("p", "", withLocalTimes(reason))), more > 0 ? element("p", "", `And ${more} more.`) : "");
  const tile = ([label, value, detail, tone]) => {
    const figure = element("dd", value.length > 12 ? `${tone} long` : tone, value);
    return element("div", "", element("dt", "", label), figure, element("dd", "detail", detail));
  };
  put("figures", ...overview.headlines.map(tile));
}

function showLimits(desk, status) {
  const { gross, net, symbols } = status.exposure;
  const whole = (value) => numberText(value, 3);
  const limits = [
    ["Position", Math.abs(desk.position), desk.max_position, numberText],
    [labelled("Position value", status.currency), Math.abs(symbols[seen.symbol]), desk.max_notional, whole],
    [labelled("Gross exposure", status.currency), gross, status.max_gross, whole],
    [labelled("Net exposure", status.currency), net, status.max_net, whole],
    [labelled("Loss against the daily limit", status.currency), Math.max(-status.day_pnl, 0), status.max_daily_loss, moneyText],
    [labelled("Risk of the gap to the targets", status.currency), status.gap_risk, null, moneyText],
  ];
  const { kind, initial_margin, equity } = status.account ?? {};
  if (kind === "margin") limits.push([labelled("Initial margin, of the equity", status.currency), initial_margin, Math.max(equity, 0), whole]);
  const meters = limits.map(([label, used, limit, text]) => {
    if (!limit) return element("div", "limit", pair("", label, text(used)));
    const [share, bar] = [Math.abs(used) / limit, element("i")];
    bar.style.width = `${Math.min(100 * share, 100)}%`;
    const meter = element("span", share >= 0.8 ? "meter high" : "meter", bar);
    const words = `${text(used)} of ${text(limit)}${share > 1 ? ", exceeded" : ""}`;
    return element("div", "limit", pair(share > 1 ? "bad" : "", label, words), meter);
  });
  put("limits", ...meters);
}

function showSymbols({ header, rows }) {
  const names = rows.map(([[symbol]]) => symbol).sort(collator.compare);
  if (JSON.stringify(names) !== JSON.stringify(Array.from(choice.options, (option) => option.value))) {
    choice.replaceChildren(...names.map((name) => new Option(name, name, false, name === seen.symbol)));
  }
  choice.hidden = byId("all-symbols").hidden = names.length < 2;
  put("picture-title", `${seen.symbol} in its zones`);
  put("executions-title", `Executions of ${seen.symbol}`);
  put("decision-title", `${seen.symbol} now`);
  const marked = header.map((name) => (["Symbol", "Trouble", "Doing", "Deadline"].includes(name) ? name : `#${name}`));
  const lines = rows.map(([cells, trouble]) => ({
    key: cells[0],
    cells: cells.map((cell) => (cell.time ? timeText(cell.time) : cell)),
    data: { symbol: cells[0], trouble },
    isChosen: cells[0] === seen.symbol,
  }));
  fillGrid(symbolGrid, marked, lines);
}

function showSymbolCommands({ state, halted_symbols, flattening }) {
  const { symbol } = seen;
  const isClosing = flattening.includes(symbol);
  const isHalted = !isClosing && (state === "halted" || Object.hasOwn(halted_symbols, symbol));
  byId("symbol-commands").hidden = choice.hidden;
  for (const command of ["Halt", "Resume", "Flatten"]) put(`${command.toLowerCase()}-symbol`, `${command} ${symbol}`);
  byId("halt-symbol").hidden = isHalted;
  byId("resume-symbol").hidden = !isHalted;
}

function outcomeWords({ status, reason, on_time, deadline, end }) {
  if (status === "filled" && on_time === false) return `filled, ${numberText(secondsOf(end) - secondsOf(deadline), 2)} s late`;
  if (status === "working" && on_time === false) return `working, due at ${timeText(deadline)}`;
  return reason ? `${status}: ${reason}` : status;
}

function showExecutions() {
  const header = ["Order", "#Cost, bps", "#Quantity", "#Filled", "#Arrival price", "#Average price", "Start", "End", "Status"];
  const rows = seen.executions.map((row) => ({
    key: row.id,
    cells: [
      row.id === `target-${row.symbol}-${row.start}` ? "target" : row.id,
      moneyText(row.shortfall_bps),
      numberText(row.quantity),
      numberText(row.filled),
      numberText(row.arrival),
      averageText(row.price),
      timeText(row.start),
      row.end ? timeText(row.end) : "",
      outcomeWords(row),
    ],
    data: { symbol: row.symbol, start: row.start, end: row.end },
  }));
  fillGrid(executionGrid, header, rows.reverse());
}

function showTrading(open) {
  const terms = ({ time, side, quantity, price }, symbol) => [
    timeText(time),
    symbol,
    element("span", side, side),
    numberText(quantity),
    price === null ? "market" : numberText(price),
  ];
  const header = ["Time", "Symbol", "Side", "#Size", "#Price"];
  const listed = [...open].sort((a, b) => (b.symbol === seen.symbol) - (a.symbol === seen.symbol)).slice(0, ORDERS_LISTED);
  const orders = listed.map((order) => [...terms(order, order.symbol), numberText(order.filled), ORDER_STATES[order.state]]);
  const more = open.length > listed.length ? element("p", "note", `And ${open.length - listed.length} more, in other symbols.`) : "";
  put("orders", table([...header, "#Filled", "State"], orders, "None."), more);
  const latest = seen.fills.slice(-FILLS_LISTED).reverse();
  const fills = latest.map((fill) => [...terms(fill, fill.symbol), numberText(fill.position), fill.liquidity]);
  put("fills", table([...header, "#Held", "As"], fills, "None."));
}

function showHealth({ status, notices, overview }) {
  const verdict = (isGood, text) => element("span", isGood ? "good" : "bad", `${isGood ? "✓" : "✕"} ${text}`);
  const { connected, reason, reconciled } = status.broker;
  const age = overview.quote_age === null ? "no good quote yet" : `${overview.quote_age.toFixed(1)} s since a good quote`;
  const isFed = !status.stale.length;
  const rows = [
    ["Feed", status.market_open ? verdict(isFed, overview.rows.length > 1 && isFed ? `at most ${age}` : age) : "the market is closed"],
    ["Broker", verdict(connected, connected ? "connected" : `not connected: ${reason}`)],
    ["Reconciled", reconciled ? timeText(reconciled) : "not yet"],
    ["Journal", verdict(!status.journal_error, status.journal_error || "writing")],
    ["So far", `${numberText(status.events)} events, ${numberText(status.orders)} orders and ${numberText(status.fills)} fills`],
    ...status.orders_in_doubt.slice(0, TROUBLES_TOLD).map((id) => ["In doubt", verdict(false, `the broker has not said what became of order ${id}`)]),
    ...overview.problems.map(([words, count]) => [count === 1 ? "Once" : `${numberText(count)} times`, words]),
  ];
  put("health", table(["Part", "State"], rows));
  const lines = [...notices].reverse().map(({ time, level, symbol, message }) => [
    timeText(time),
    element("span", level === "error" ? "bad" : "", withLocalTimes(symbol && !message.startsWith(symbol) ? `${symbol}: ${message}` : message)),
  ]);
  put("notices", table(["Time", "Message"], lines, "None."));
}

/** An update has no status if the page has seen this copy already. */
function take(update) {
  const { status, kept, symbol, run, number } = update;
  seen.at = Date.now() / 1000;
  if (!status) return;
  if (!update.after) Object.assign(seen, { samples: [], fills: [] });
  const fills = update.fills.map((fill) => ({ ...fill, x: secondsOf(fill.time) }));
  seen.samples = seen.samples.concat(update.samples).slice(-kept.samples);
  seen.fills = seen.fills.concat(fills).slice(-kept.fills);
  const now = status.time && secondsOf(status.time);
  const isOtherSymbol = symbol !== seen.symbol;
  Object.assign(seen, { symbol, run, number, now, currency: status.currency, executions: update.executions, update });
  if (update.own?.doing === "Making markets") makers.add(symbol);
  clock.offer(byId("clock"), status.timezone);
  show(update);
  if (isOtherSymbol) {
    stack.zoom(null);
    history.replaceState(null, "", `#${new URLSearchParams({ symbol })}`);
  }
  showWanted();
}

function show(update) {
  const { status, overview, own } = update;
  showState(update);
  showSymbols(overview);
  showPicture();
  put("decision", ...decisionView(own, status, middleLabel()));
  put("facts", ...modelFacts(own));
  showLimits(own, status);
  showSymbolCommands(status);
  showBlotter(update.blotter);
  showFlattening(update);
  showExecutions();
  showTrading(overview.orders);
  showHealth(update);
}

/** Halt stays on offer whatever happens, since the daemon may be trading unseen. */
function showConnection(problem, state) {
  const since = seen.at ? ` What is shown dates from ${clock.text(seen.at).slice(11)} ${clock.name()}.` : "";
  put("offline", problem && `${problem}${since} Trying again.`);
  byId("offline").hidden = !problem;
  document.body.classList.toggle("is-stale", Boolean(problem));
  const { flattening = [], halted_symbols = {} } = seen.update?.status ?? {};
  byId("halt").disabled = state === "halted" && !flattening.length;
  byId("resume").disabled = !state || (state === "active" && !Object.keys(halted_symbols).length);
  byId("flatten").disabled = byId("new-order").disabled = !state;
  if (!problem) return;
  Object.assign(byId("state"), { textContent: "unknown", className: "pill" });
  document.title = "No connection · fivezone";
}

async function fetchUpdate() {
  const symbol = choice.value || (new URLSearchParams(location.hash.slice(1)).get("symbol") ?? "");
  const query = new URLSearchParams({ symbol, run: seen.run, after: symbol === seen.symbol ? seen.number : 0 });
  try {
    const response = await fetch(`api/live?${query}`, { headers: authorization(), signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.status === 401) {
      showConnection("", null);
      await signIn();
      return fetchUpdate();
    }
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
      take(update);
      [problem, state] = ["", seen.update.status.state];
    }
  } finally {
    showConnection(problem, state);
    setTimeout(poll, POLL_MS);
  }
}

poll();
