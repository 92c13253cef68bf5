// One symbol's present decision, in words and in numbers.
"use strict";

const ZONE_REASONS = {
  buy_market: "Waiting for a passive fill would cost more than the spread.",
  buy_limit: "More is worth holding, but not worth paying the spread for.",
  make_markets: "The position is close enough to where it should be.",
  sell_limit: "Less is worth holding, but not worth paying the spread for.",
  sell_market: "Waiting for a passive fill would cost more than the spread.",
};

const OUTSIDE = "The gap is too small for an order, or one is on its way.";
const EDGES = ZONES.filter((zone) => zone !== "make_markets");

const FACTS = {
  cost_of_waiting: "Last unit's cost if it waits",
  cost_of_taking: "Its cost at market now",
  cost_of_resting: "Its cost at the cheapest limit price",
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
  trust: "Trust in the stated signals, 0 to 1",
  seconds_to_fill: "Learnt seconds to fill",
  adverse_selection: "Learnt adverse selection, half-spreads",
  missed_takes: "Share of takes that would miss",
};

function sentence(text) {
  return `${text[0].toUpperCase()}${text.slice(1)}.`;
}

function decisionWords(desk, status, { reached, target_in_lots: target }) {
  if (!desk.zone) return `No orders are being sent. ${sentence(withLocalTimes(desk.idle) || "waiting")}`;
  const { take = 0, bid = 0, ask = 0 } = desk.wishes ?? {};
  const amount = (quantity) => numberText(Math.abs(quantity));
  const wishes = [
    take && `${take > 0 ? "buy" : "sell"} ${amount(take)} at market`,
    bid > 0 && `bid for ${amount(bid)}`,
    ask > 0 && `offer ${amount(ask)}`,
  ].filter(Boolean);
  const wish = wishes.length ? `It wants to ${wishes.join(" and ")}.` : desk.zone === "make_markets" ? "It wants no order." : "It decides its next order at the next quote.";
  const aim = desk.turn === null ? " against a target of" : `, and order ${desk.turn} leads to`;
  const holding = `It holds ${numberText(desk.position)}${aim} ${numberText(target)}.`;
  if (status.state === "reducing") return `${holding} ${wish} Only orders that shrink the position are sent.`;
  if (desk.held_back) return `${holding} ${sentence(desk.held_back)} ${wishes.length ? wish : ""}`;
  const boundaries = desk.decision?.boundaries;
  if (!boundaries) return `${holding} ${wish}`;
  const edges = EDGES.map((name) => boundaries[name] ?? undefined);
  const index = ZONES.indexOf(desk.zone);
  const isOutside = desk.position < edges[index - 1] || desk.position > edges[index];
  const reason = !isOutside ? ZONE_REASONS[desk.zone] : reached ? "" : OUTSIDE;
  return `${holding} ${reason} ${wish}`;
}

function pair(className, label, value) {
  return element("div", className, element("span", "", label), element("span", "number", value));
}

function ladder(desk, boundaries, middle) {
  const step = Math.min(desk.lot, 1);
  const edges = EDGES.map((zone) => numberText(step * Math.round((boundaries[zone] ?? NaN) / step)));
  const rungs = ZONES.map((zone, index) => {
    const [low, high] = [edges[index - 1], edges[index]];
    const between = low !== high ? `${low} to ${high}` : zone === "make_markets" ? `at ${low}` : "none";
    const range = !low ? `below ${high}` : !high ? `above ${low}` : between;
    return pair(zone === desk.zone ? `${zone} here` : zone, zoneLabel(zone, middle), range);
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

function progressWords({ reached, deadline, max_participation: cap }, trouble) {
  if (reached || (!deadline && cap === null)) return "";
  const terms = [
    deadline && `is due by ${timeText(deadline)} ${clock.name()}`,
    cap !== null && `may be at most ${numberText(100 * cap, 3)}% of the volume`,
  ];
  const words = `The order ${terms.filter(Boolean).join(" and ")}.`;
  return element("p", trouble ? "bad" : "", trouble ? `${words} ${sentence(withLocalTimes(trouble))}` : words);
}

function modelFacts(desk) {
  const { boundaries, signals, learnt, ...others } = desk.decision ?? {};
  const text = (value) => (typeof value === "number" ? numberText(value, 3) : JSON.stringify(value));
  const keys = new Set([...Object.keys(FACTS).filter((key) => key in others), ...Object.keys(others)]);
  return [
    ...signalFacts(desk, signals ?? {}, text),
    ...learntFacts(learnt, text),
    ...[...keys].map((key) => pair("", Object.hasOwn(FACTS, key) ? FACTS[key] : key, text(others[key]))),
  ];
}

/** While a term or a limit holds it back, the zones do not decide what is sent. */
function decisionView(desk, status, middle) {
  const boundaries = !desk.held_back && desk.decision?.boundaries;
  return [
    element("p", "verdict", desk.zone ? desk.doing.split(":")[0] : "Standing aside"),
    element("p", "words", decisionWords(desk, status, desk.progress)),
    progressWords(desk.progress, desk.deadline_trouble),
    boundaries ? ladder(desk, boundaries, middle) : "",
    element("div", "facts", pair("", "Bid / ask", `${numberText(desk.bid)} / ${numberText(desk.ask)}`)),
  ];
}
