// One symbol's present decision, in words and in numbers.
"use strict";

const ZONE_REASONS = {
  buy_market: "Waiting for a passive fill would cost more than the spread.",
  buy_limit: "More is worth holding, but not worth paying the spread for.",
  make_markets: "The position is close enough to where it should be.",
  sell_limit: "Less is worth holding, but not worth paying the spread for.",
  sell_market: "Waiting for a passive fill would cost more than the spread.",
};

const OUTSIDE = "That counts as this zone: the gap is too small for an order, or one is in flight.";
const CAPPED = "That counts as this zone while the cap on its share of the volume holds the order back.";
const EDGES = ZONES.filter((zone) => zone !== "make_markets");

const FACTS = {
  gain: "Expected gain per unit",
  taker_cost: "Cost of a market order",
  passive_edge: "Edge of a passive fill",
  fill_buy: "Chance that a bid fills",
  fill_sell: "Chance that an offer fills",
  half_spread: "Half-spread",
  variance: "Variance per day",
  risk: "Risk aversion × variance",
  time: "Time of day, 0 to 1",
};

const LEARNT = {
  trust: "Trust in the signals, 0 to 1",
  seconds_to_fill: "Learnt seconds to fill",
  adverse_selection: "Learnt adverse selection, half-spreads",
  missed_takes: "Share of takes that would miss",
};

function sentence(text) {
  return `${text[0].toUpperCase()}${text.slice(1)}.`;
}

function decisionWords(desk, status, { left, max_participation: cap }) {
  if (!desk.zone) return `No orders are being sent. ${sentence(desk.idle || "waiting")}`;
  const { take = 0, bid = 0, ask = 0 } = desk.wants ?? {};
  const amount = (quantity) => numberText(Math.abs(quantity), 3);
  const wishes = [
    take && `${take > 0 ? "buy" : "sell"} ${amount(take)} at market`,
    bid > 0 && `bid for ${amount(bid)}`,
    ask > 0 && `offer ${amount(ask)}`,
  ].filter(Boolean);
  const wish = wishes.length ? `It wants to ${wishes.join(" and ")}.` : "It wants no order.";
  const holding = `It holds ${numberText(desk.position)} against a target of ${numberText(desk.target, 6)}.`;
  if (status.state === "reducing") return `${holding} ${wish} Only orders that shrink the position are sent.`;
  const boundaries = desk.decision?.boundaries;
  if (!boundaries) return `${holding} ${wish}`;
  const edges = EDGES.map((name) => boundaries[name] ?? undefined);
  const index = ZONES.indexOf(desk.zone);
  const isOutside = desk.position < edges[index - 1] || desk.position > edges[index];
  return `${holding} ${isOutside ? (left && cap !== null ? CAPPED : OUTSIDE) : ZONE_REASONS[desk.zone]} ${wish}`;
}

function pair(className, label, value) {
  return element("div", className, element("span", "", label), element("span", "number", value));
}

function ladder(desk, boundaries) {
  const edges = EDGES.map((zone) => numberText(boundaries[zone], 3));
  const rungs = ZONES.map((zone, index) => {
    const [low, high] = [edges[index - 1], edges[index]];
    const range = !low ? `below ${high}` : !high ? `above ${low}` : `${low} to ${high}`;
    return pair(zone === desk.zone ? `${zone} here` : zone, zoneLabel(zone), range);
  });
  return element("div", "ladder", ...rungs.reverse());
}

function learntFacts(learnt, text) {
  if (!learnt?.gains) return [];
  return [
    ...Object.entries(learnt.gains).map(([name, gain]) => pair("", `Learnt gain of ${name}`, text(gain))),
    ...Object.entries(LEARNT).map(([key, label]) => pair("", label, text(learnt[key]))),
  ];
}

function signalFacts(desk, values, text) {
  const names = new Set([...Object.keys(desk.signals), ...Object.keys(values)]);
  const shown = (name, state = "live") => (state === "live" && name in values ? text(values[name]) : state);
  const forecast = ({ bps, horizon, state }) => (state === "live" ? `${text(bps)} bps within ${horizon}` : state);
  return [
    ...Object.entries(desk.forecasts).map(([name, own]) => pair("", name === "forecast" ? "Forecast" : `Forecast “${name}”`, forecast(own))),
    ...[...names].map((name) => pair("", `Signal ${name}`, shown(name, desk.signals[name]))),
  ];
}

function progressWords({ left, done, deadline, max_participation: cap }, trouble, now) {
  if (!left || done === null || (!deadline && cap === null)) return "";
  const terms = [
    deadline && `is due by ${deadline.slice(11, 19)} UTC${deadline.startsWith(now.slice(0, 10)) ? "" : ` on ${deadline.slice(0, 10)}`}`,
    cap !== null && `may be at most ${numberText(100 * cap, 3)}% of the volume`,
  ];
  const words = `The order is ${Math.floor(100 * done)}% done, and ${terms.filter(Boolean).join(" and ")}.`;
  return element("p", trouble ? "bad" : "", trouble ? `${words} ${sentence(trouble)}` : words);
}

function decisionView(desk, status, symbol) {
  const { boundaries, signals, learnt, ...others } = desk.decision ?? {};
  const text = (value) => (typeof value === "number" ? numberText(value, 3) : JSON.stringify(value));
  const keys = new Set([...Object.keys(FACTS).filter((key) => key in others), ...Object.keys(others)]);
  const facts = [
    ...signalFacts(desk, signals ?? {}, text),
    ...learntFacts(learnt, text),
    ...[...keys].map((key) => pair("", Object.hasOwn(FACTS, key) ? FACTS[key] : key, text(others[key]))),
  ];
  return [
    element("p", "verdict", desk.zone ? zoneLabel(desk.zone) : "Standing aside"),
    element("p", "words", decisionWords(desk, status, status.targets[symbol])),
    progressWords(status.targets[symbol], desk.deadline_trouble, status.time ?? ""),
    boundaries ? ladder(desk, boundaries) : "",
    element("div", "facts", pair("", "Bid / ask", `${numberText(desk.bid)} / ${numberText(desk.ask)}`), ...facts),
  ];
}
