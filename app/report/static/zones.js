// The zone picture: its panes, and the bands and marks that are drawn behind and over the lines.
"use strict";

const ZONES = ["buy_market", "buy_limit", "make_markets", "sell_limit", "sell_market"];
const BAND_PIXELS = 3;

function zoneLabel(zone) {
  return zone[0].toUpperCase() + zone.slice(1).replace("_", " ");
}

const ZONE_STROKES = new Map([
  ["Buy market", { colour: "buy", dash: [] }],
  ["Buy limit", { colour: "series-5", dash: [6, 4] }],
  ["Make markets", { colour: "series-2", dash: [] }],
  ["Sell limit", { colour: "series-4", dash: [6, 4] }],
  ["Sell market", { colour: "sell", dash: [] }],
  ["All fills", { colour: "ink", dash: [] }],
]);

/** The position pane with the target taken away, which widens zones that a moving target would dwarf. */
function lessTarget(pane) {
  const [position, target] = pane.lines;
  const at = (line, x) => line.y[Math.max(indexAt(line.x, x), 0)];
  const less = (xs, ys) => ys.map((y, index) => (y == null ? null : y - at(target, xs[index])));
  const heldAt = (x) => ({ x, y: less(x, x.map((each) => at(position, each))) });
  const { bands, fills } = pane;
  const sampled = heldAt(bands.x);
  return {
    ...pane,
    title: "Position less target",
    lines: [{ ...position, name: "difference", ...heldAt([...new Set([...position.x, ...target.x])].sort((a, b) => a - b)) }],
    bands: { x: bands.x, edges: bands.edges.map((edge) => less(bands.x, edge)) },
    fills: fills && { ...fills, y: less(fills.x, fills.y) },
    // The instant between a new target and the order that follows it would set the scale.
    scaledTo: [{ x: bands.x, y: sampled.y.map((y, index) => (Math.abs(sampled.y[index + 1]) < Math.abs(y) ? null : y)) }],
  };
}

function zonePanes({ x, price, position, target, edges, signals, fills }, isLessTarget) {
  const marks = (y) => fills && { ...fills, y: fills[y] };
  const panes = [
    {
      title: "Price",
      height: 140,
      lines: [{ name: "mid", ...price, style: "steps", colour: "ink", width: 1 }],
      fills: marks("price"),
    },
    {
      title: "Position",
      height: 360,
      hasAxis: true,
      lines: [
        { name: "held", ...position, style: "steps", colour: "ink", width: 1.25 },
        { name: "target", ...target, style: "steps", colour: "target", dash: [6, 4] },
      ],
      bands: { x, edges },
      fills: marks("position"),
    },
  ];
  if (isLessTarget) panes[1] = lessTarget(panes[1]);
  const lines = signals.map((signal) => ({ ...signal, x, width: 1, digits: 3 }));
  return lines.length ? [...panes, { title: "Signals, in standard deviations", height: 100, lines }] : panes;
}

function zoneKey() {
  const entry = (mark, label) => element("span", "", mark, label);
  const marks = [["buy", "▲"], ["sell", "▼"]].flatMap(([side, solid]) => [
    entry(element("b", side, solid), `${side}, taker`),
    entry(element("b", side, side === "buy" ? "△" : "▽"), `${side}, maker`),
  ]);
  const zones = ZONES.map((zone) => entry(element("i", `swatch ${zone}`), zoneLabel(zone)));
  return element("div", "key", element("div", "", ...zones), element("div", "", ...marks));
}

/** Far boundaries are left off the scale, so that they do not flatten the position. */
function rangeWithBands({ x, edges }, min, max, low, high) {
  const [first, last] = [Math.max(indexAt(x, min), 0), indexAt(x, max) + 1];
  const typical = edges.map((edge, index) => {
    const seen = edge.slice(first, last).filter(Number.isFinite);
    return seen.length ? quantile(seen, index < 2 ? 0.3 : 0.7) : NaN;
  });
  const towards = (levels, [from, to], reach) => {
    const near = levels.filter(Number.isFinite).map((level) => Math.min(Math.max(level, from - reach), to + reach));
    return [Math.min(from, ...near), Math.max(to, ...near)];
  };
  const middle = towards(typical.slice(1, 3), [low, high], 3 * (high - low) || Infinity);
  return towards(typical, middle, 0.5 * (middle[1] - middle[0]) || Infinity);
}

/** Where samples are closer than a few pixels, their mean is drawn. */
function bandColumns(plot, { x, edges }) {
  const { min, max } = plot.scales.x;
  const { top, height } = plot.bbox;
  // A width that is a power of two keeps the groups still while the picture scrolls.
  const width = 2 ** Math.round(Math.log2((BAND_PIXELS * devicePixelRatio * (max - min)) / plot.bbox.width));
  const level = (edge) => Math.min(Math.max(plot.valToPos(edge, "y", true), top - height), top + 2 * height);
  const last = Math.min(indexAt(x, max) + 1, x.length - 1);
  const columns = [];
  for (let index = Math.max(indexAt(x, min), 0); index <= last; index++) {
    const isKnown = edges.some((edge) => edge[index] != null);
    const group = Math.floor(x[index] / width);
    if (columns.at(-1)?.group !== group) columns.push({ group, x: x[index], count: 0, sums: [0, 0, 0, 0] });
    if (!isKnown) continue;
    const column = columns.at(-1);
    column.count++;
    // A boundary that is missing beside others is infinitely far: its zone is never entered.
    edges.forEach((edge, which) => (column.sums[which] += level(edge[index] ?? (which < 2 ? -1e300 : 1e300))));
  }
  return columns.map(({ x, count, sums }) => ({
    x: plot.valToPos(x, "x", true),
    levels: count ? [top + height, ...sums.map((sum) => sum / count), top] : null,
  }));
}

function drawBands(plot, bands) {
  const { ctx, bbox } = plot;
  const runs = [[]];
  for (const column of bandColumns(plot, bands)) {
    const run = runs.at(-1);
    if (column.levels) run.push(column);
    else if (run.length) run.push({ ...run.at(-1), x: column.x }) && runs.push([]);
  }
  const open = runs.at(-1);
  if (open.length) open.push({ ...open.at(-1), x: bbox.left + bbox.width });
  // Each zone is painted from its upper edge down, over the one above, which leaves no seams.
  for (let zone = ZONES.length - 1; zone >= 0; zone--) {
    ctx.fillStyle = cssColour(ZONES[zone]);
    ctx.beginPath();
    for (const run of runs.filter((columns) => columns.length)) {
      ctx.moveTo(run[0].x, bbox.top + bbox.height);
      for (const { x, levels } of run) ctx.lineTo(x, Math.min(levels[zone + 1], levels[0]));
      ctx.lineTo(run.at(-1).x, bbox.top + bbox.height);
    }
    ctx.fill();
  }
}

function drawFills(plot, fills) {
  const { ctx, bbox } = plot;
  const [first, last] = [Math.max(indexAt(fills.x, plot.scales.x.min), 0), indexAt(fills.x, plot.scales.x.max)];
  const crowding = ((last - first + 1) * devicePixelRatio) / bbox.width;
  const size = devicePixelRatio * Math.min(Math.max(2 / Math.sqrt(crowding), 1.2), 5);
  const [buy, sell, paper] = ["buy", "sell", "card"].map(cssColour);
  ctx.lineWidth = Math.min(size / 3, 1.4 * devicePixelRatio);
  ctx.lineJoin = "round";
  for (let index = first; index <= last; index++) {
    const [x, y] = [plot.valToPos(fills.x[index], "x", true), plot.valToPos(fills.y[index], "y", true)];
    const down = fills.quantity[index] > 0 ? size : -size;
    ctx.strokeStyle = down > 0 ? buy : sell;
    ctx.fillStyle = fills.maker[index] && size > 2.5 * devicePixelRatio ? paper : ctx.strokeStyle;
    ctx.beginPath();
    ctx.moveTo(x, y - down);
    ctx.lineTo(x + size, y + 0.8 * down);
    ctx.lineTo(x - size, y + 0.8 * down);
    ctx.closePath();
    ctx.fill();
    ctx.stroke();
  }
}

function fillNear(fills, place, reach) {
  const before = indexAt(fills.x, place);
  const distance = (index) => Math.abs((fills.x[index] ?? Infinity) - place);
  const index = distance(before) <= distance(before + 1) ? before : before + 1;
  if (distance(index) > reach) return "";
  const quantity = fills.quantity[index];
  const terms = `${numberText(Math.abs(quantity))} at ${numberText(fills.price[index])}`;
  return `${quantity > 0 ? "bought" : "sold"} ${terms}, ${fills.maker[index] ? "maker" : "taker"}`;
}
