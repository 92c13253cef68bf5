// Draws each chart of a report from the JSON inside its element, and ties the tables to the timeline.
"use strict";

/** Times are written as steps in milliseconds. */
function readTimes(key, value) {
  let total = 0;
  return key === "x" ? value.map((step) => (total += step) / 1000) : value;
}

const linkedRows = [...document.querySelectorAll("tr[data-symbol]")];

function readChart(container) {
  const isInTime = "time" in container.dataset;
  const data = JSON.parse(container.querySelector("script").textContent, isInTime ? readTimes : undefined);
  return { ...data, axis: isInTime ? new TimeAxis() : new NumberAxis(data.label, data.names) };
}

/** Shows one symbol's picture at a time, and within it at most one order. */
class Timeline {
  order = null;

  constructor(container, stack, { pictures, panes }) {
    Object.assign(this, { container, stack, pictures });
    this.below = panes.map((pane) => ({ ...pane, height: 110, lines: pane.lines.map((line) => ({ ...line, calms: !line.shaded })) }));
    this.choice = element("select", "", ...pictures.map(({ name }) => element("option", "", name)));
    this.choice.selectedIndex = Math.max(pictures.findIndex(({ name }) => `#${encodeURIComponent(name)}` === location.hash), 0);
    Object.assign(this.choice, { ariaLabel: "Symbol", onchange: () => this.choose(null) });
    if (pictures.length > 1) stack.tools.prepend(this.choice);
    this.targetView = pictures[0].middle ? stack.offerTargetView(() => this.show()) : null;
    this.card = Object.assign(element("div", "order"), { hidden: true, tabIndex: -1, role: "group", ariaLabel: "The chosen order" });
    stack.body.before(this.card);
    stack.chooseExecution = (order) => this.choose(order);
    container.addEventListener("keydown", ({ key }) => key === "Escape" && this.order && this.close());
    clock.onchange.push(() => this.showCard());
    this.show();
  }

  get picture() {
    return this.pictures[this.choice.selectedIndex];
  }

  /** Follows a row of a table, and takes the keyboard's focus along. */
  pick({ symbol, order }) {
    this.pickedFrom = document.activeElement;
    this.choice.selectedIndex = this.pictures.findIndex(({ name }) => name === symbol);
    this.choose(this.picture.executions.find(({ id }) => id === order) ?? null);
    this.container.closest("section").scrollIntoView();
    (this.order ? this.card : this.stack.body).focus({ preventScroll: true });
  }

  choose(order) {
    this.order = order;
    this.show();
    if (order) this.stack.zoomTo(spanOfOrder(order));
    else this.stack.zoom(null);
    if (this.pictures.length > 1) history.replaceState(null, "", `#${encodeURIComponent(this.picture.name)}`);
  }

  close() {
    this.choose(null);
    (this.pickedFrom?.isConnected ? this.pickedFrom : this.stack.body).focus();
    this.pickedFrom = null;
  }

  show() {
    const { picture, order } = this;
    const isLessTarget = this.targetView?.checked;
    const panes = zonePanes(picture, isLessTarget);
    const own = picture.pnl ? [{ title: `P&L of ${picture.name}`, height: 110, lines: [{ name: "P&L", ...picture.pnl, style: "steps", calms: true }] }] : [];
    const forecasts = picture.forecasts.map((forecast) => ({ ...forecast, style: "points", digits: 4 }));
    if (forecasts.length) own.unshift({ title: "Forecasts, bps", height: 100, lines: forecasts });
    this.stack.show([...(order ? withOrder(panes, order, picture, isLessTarget) : panes), ...own, ...this.below]);
    this.showCard();
    for (const row of linkedRows) {
      const { symbol, order: id } = row.dataset;
      row.classList.toggle("chosen", symbol === picture.name && (!id || id === order?.id));
    }
  }

  showCard() {
    this.card.hidden = !this.order;
    if (!this.order) return;
    const close = Object.assign(element("button", "", "Close"), { onclick: () => this.close() });
    this.card.replaceChildren(element("h3", "", this.order.name), close, element("dl", "", ...orderFacts(this.order)));
  }
}

function drawChart(container) {
  const data = readChart(container);
  const stack = new Stack(container, data.axis);
  if (data.pictures.length) stack.timeline = new Timeline(container, stack, data);
  else stack.show(data.panes.map((pane) => ({ ...pane, height: 250 })));
  return stack;
}

function showTimes() {
  for (const time of times) time.textContent = clock.text(secondsOf(time.dateTime));
}

// Gathered now, since a filter takes rows out of the page.
const times = [...document.querySelectorAll("time")];
const clockSwitch = document.getElementById("clock");
clock.onchange.push(showTimes);
if (clockSwitch) clock.offer(clockSwitch, clockSwitch.dataset.zone);
const stacks = Array.from(document.querySelectorAll(".chart"), drawChart);
for (const holder of document.querySelectorAll(".sortable")) new Grid(holder, (link) => stacks.find((stack) => stack.timeline)?.timeline.pick(link));
