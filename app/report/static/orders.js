// One order on the timeline: the lines that it adds to the panes, and the card that says how it ended.
"use strict";

const DEADLINE_REACH = 4; // a deadline this many times as far off as the order's end is still in its picture
const LIMIT_REACH = 0.02; // of the arrival price: a limit that is further off would flatten the price

/** The stretch of time to zoom to. */
function spanOfOrder({ start, end, deadline }) {
  return { start, end: deadline - start <= DEADLINE_REACH * (end - start) ? Math.max(end, deadline) : end };
}

/** A benchmark's own schedule; or else an even pace to the deadline, or to the end that was expected. */
function scheduleOf(order, { scheduled, position }) {
  if (order.has_schedule && scheduled) {
    const [from, to] = [indexAt(scheduled.x, order.start - 1e-4) + 1, indexAt(scheduled.x, order.end) + 1];
    if (to - from > 1) return { name: "schedule", x: scheduled.x.slice(from, to), y: scheduled.y.slice(from, to) };
  }
  const end = order.deadline || order.expected_end;
  if (end <= order.start) return null;
  const held = position.y[Math.max(indexAt(position.x, order.start - 1e-4), 0)];
  const name = order.deadline ? "even pace to the deadline" : "expected pace";
  return { name, x: [order.start, end], y: [held, held + order.quantity] };
}

function withOrder([price, position, ...others], order, picture, isLessTarget) {
  const { start, end } = spanOfOrder(order);
  const { arrival, limits } = order;
  const guide = { isGuide: true, width: 2, dash: [2, 3] };
  const isOffScale = limits?.y.some((limit) => limit && Math.abs(limit / arrival - 1) > LIMIT_REACH);
  const prices = [
    arrival && { ...guide, name: "arrival", colour: "series-2", style: "steps", x: [start, end], y: [arrival, arrival] },
    limits && { ...guide, isOffScale, name: "limit", colour: "alarm", style: "steps", x: [...limits.x, Math.max(end, limits.x.at(-1))], y: [...limits.y, limits.y.at(-1)] },
  ];
  const schedule = !isLessTarget && scheduleOf(order, picture);
  const positions = [schedule && { ...guide, ...schedule, colour: "series-2", hasNoValue: true }];
  const added = (pane, lines) => ({ ...pane, lines: [...pane.lines, ...lines.filter(Boolean)], deadline: order.deadline });
  return [added(price, prices), added(position, positions), ...others];
}

function orderFacts({ start, end, deadline, facts }) {
  const times = [["Arrived", clock.text(start)], ["Ended", clock.text(end)], ["Deadline", deadline ? clock.text(deadline) : "none"]];
  const [outcome, ...rest] = facts;
  return [outcome, ...times, ...rest].map(([label, text]) => element("div", "", element("dt", "", label), element("dd", "", text)));
}
