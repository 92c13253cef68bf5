// The zone picture: its panes, and the bands and marks that are drawn behind and over the lines.
"use strict";

const ZONES = ["buy_market", "buy_limit", "make_markets", "sell_limit", "sell_market"];
const BAND_PIXELS = 14;
const FILL_PIXELS = 12;
const PATCH_PIXELS = 8; // the radius of the zone's colour under a fill
const SPAN_PIXELS = 7; // the height of an execution's bar
const SIGNALS_SHOWN = 1; // at first

function zoneLabel(zone, middle) {
  return zone === "make_markets" ? middle : zone[0].toUpperCase() + zone.slice(1).replace("_", " ");
}

const ZONE_STROKES = new Map([
  ["Buy market", { colour: "buy", dash: [] }],
  ["Buy limit", { colour: "series-5", dash: [6, 4] }],
  ["Making markets", { colour: "series-2", dash: [] }],
  ["Sell limit", { colour: "series-4", dash: [6, 4] }],
  ["Sell market", { colour: "sell", dash: [] }],
  ["All fills", { colour: "ink", dash: [] }],
]);

function valueAt({ x, y }, place) {
  return y[Math.max(indexAt(x, place), 0)];
}

/** Moves the edges as little as it takes for the position to lie in the zone, as when a deadline overrides the policy. */
function edgesAround(edges, zone, held, target) {
  const margin = 0.1 * Math.abs(target - held);
  const moved = edges.map((edge, which) => edge ?? (which < 2 ? -Infinity : Infinity));
  const floor = moved[zone - 1] > held ? held - margin : moved[zone - 1];
  const ceiling = moved[zone] < held ? held + margin : moved[zone];
  return moved
    .map((edge, which) => (which < zone ? Math.min(edge, floor) : Math.max(edge, ceiling)))
    .map((edge) => (Number.isFinite(edge) ? edge : null));
}

/** The edges after each change of the zone, the target or the position. Between samples they follow the target. */
function bandsInForce({ x, edges, sampledTarget, zones, position, target }) {
  const known = [...x.keys()].filter((index) => edges.some((edge) => edge[index] != null));
  const samples = { x: known.map((index) => x[index]), y: known };
  const times = [...new Set(Float64Array.from([...x, ...zones.x, ...target.x, ...position.x]).sort())];
  const rows = times.map((time) => {
    const [zone, sample, aim] = [zones.y[indexAt(zones.x, time)], valueAt(samples, time), valueAt(target, time)];
    if (zone == null || sample == null) return [];
    const followed = edges.map((edge) => (edge[sample] == null ? null : edge[sample] - sampledTarget[sample] + aim));
    return edgesAround(followed, zone, valueAt(position, time), aim);
  });
  return { x: times, edges: edges.map((_, which) => rows.map((row) => row[which] ?? null)), zones: times.map((time) => zones.y[indexAt(zones.x, time)]) };
}

/** The position pane with the target taken away, which widens zones that a moving target would dwarf. */
function lessTarget(pane) {
  const [position, target] = pane.lines;
  const less = (xs, ys) => ys.map((y, index) => (y == null ? null : y - valueAt(target, xs[index])));
  const heldAt = (x) => ({ x, y: less(x, x.map((each) => valueAt(position, each))) });
  const { bands, fills } = pane;
  const sampled = heldAt(bands.x);
  return {
    ...pane,
    title: "Position less target",
    lines: [{ ...position, name: "difference", ...heldAt([...new Set([...position.x, ...target.x])].sort((a, b) => a - b)) }],
    bands: { ...bands, targets: null, edges: bands.edges.map((edge) => less(bands.x, edge)) },
    fills: fills && { ...fills, y: less(fills.x, fills.y) },
    // The instant between a new target and the order that follows it would set the scale.
    scaledTo: [{ x: bands.x, y: sampled.y.map((y, index) => (Math.abs(sampled.y[index + 1]) < Math.abs(y) ? null : y)) }],
  };
}

function zonePanes(picture, isLessTarget) {
  const { x, price, position, target, edges, signals, fills, middle, executions } = picture;
  const bands = picture.zones && middle ? bandsInForce(picture) : { x, edges };
  const hasZones = edges.some((edge) => edge.some(Number.isFinite));
  // Halfway through its step a fill is within its zone, where its end may be on the edge.
  const halfway = fills?.position.map((held, index) => held - fills.quantity[index] / 2);
  const panes = [
    {
      title: "Price",
      height: 170,
      lines: [{ name: "mid", ...price, style: "steps", colour: "ink", width: 1, calms: true }],
      fills: fills && { ...fills, y: fills.price },
      executions,
    },
    {
      title: "Position",
      height: 320,
      hasAxis: true,
      lines: [
        { name: "held", ...position, style: "steps", colour: "ink", width: 1.5, calms: true },
        { name: "target", ...target, style: "steps", colour: "target", dash: [6, 4] },
      ],
      bands: { ...bands, middle, targets: bands.x.map((time) => valueAt(target, time)) },
      fills: fills && { ...fills, y: halfway, zone: hasZones ? fills.zone : null },
    },
  ];
  if (!middle) return [panes[0], { ...panes[1], height: 170, lines: panes[1].lines.slice(0, 1), bands: null, fills: null }];
  if (isLessTarget) panes[1] = lessTarget(panes[1]);
  const lines = signals.map((signal, index) => ({ ...signal, x, width: 1.25, digits: 3, calms: true, isOff: index >= SIGNALS_SHOWN }));
  return lines.length ? [...panes, { title: "Signals, in standard deviations", height: 100, lines }] : panes;
}

function zoneKey(middle) {
  const entry = (mark, label) => element("span", "", mark, label);
  const marks = [["buy", "▲"], ["sell", "▼"]].flatMap(([side, solid]) => [
    entry(element("b", side, solid), `${side}, taker`),
    entry(element("b", side, side === "buy" ? "△" : "▽"), `${side}, maker`),
  ]);
  const zones = ZONES.map((zone) => entry(element("i", `swatch ${zone}`), zoneLabel(zone, middle)));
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

/** A boundary that is missing beside others is infinitely far: its zone is never entered. */
function levelOf(plot, edge, which) {
  const { top, height } = plot.bbox;
  return Math.min(Math.max(plot.valToPos(edge ?? (which < 2 ? -1e300 : 1e300), "y", true), top - 2), top + height + 2);
}

/** Where samples crowd, their median is drawn, which no spike moves. A jump of the target stays sharp. */
function bandColumns(plot, { x, edges, targets }) {
  const { min, max } = plot.scales.x;
  const { top, height } = plot.bbox;
  const width = columnWidth(plot, BAND_PIXELS);
  const last = Math.min(indexAt(x, max + width) + 1, x.length - 1);
  const columns = [];
  for (let index = Math.max(indexAt(x, min - width), 0); index <= last; index++) {
    const [group, target, latest] = [Math.floor(x[index] / width), levelOf(plot, targets?.[index] ?? 0), columns.at(-1)];
    const jumps = Math.abs(target - latest?.target) > height / 40;
    if (jumps || latest?.group !== group) columns.push({ group, target, jumps, from: x[index], samples: [[], [], [], []] });
    const column = Object.assign(columns.at(-1), { to: x[index] });
    if (edges.every((edge) => edge[index] == null)) continue;
    edges.forEach((edge, which) => column.samples[which].push(levelOf(plot, edge[index], which)));
  }
  return columns.flatMap(({ from, to, jumps, samples }, index) => {
    const next = columns[index + 1];
    const beside = samples[0].length > 1 ? [!jumps && columns[index - 1], !next?.jumps && next].filter(Boolean) : [];
    const median = (own, which) => quantile(own.concat(...beside.map((other) => other.samples[which])), 0.5);
    const levels = samples[0].length ? [top + height, ...samples.map(median), top] : null;
    const places = [jumps || !columns[index - 1]?.samples[0].length || !levels ? from : (from + to) / 2, ...(next?.jumps ? [next.from] : [])];
    return places.map((place) => ({ x: plot.valToPos(place, "x", true), levels }));
  });
}

/** Edges that are known at each change are drawn as steps, unless there are more changes than pixels. */
function columnsInView(plot, bands) {
  if (!bands.zones) return bandColumns(plot, bands);
  const { x, edges, targets } = bands;
  const { min, max } = plot.scales.x;
  const { top, height, width } = plot.bbox;
  const [first, last] = [Math.max(indexAt(x, min), 0), indexAt(x, max)];
  if (last - first > width / devicePixelRatio) {
    // Changes come in bursts, so the median is of even samples.
    const step = columnWidth(plot, 1);
    const places = Array.from({ length: Math.ceil((max - min) / step) + 1 }, (_, count) => min + count * step);
    const evenly = (values) => values && places.map((place) => values[indexAt(x, place)]);
    return bandColumns(plot, { x: places, edges: edges.map(evenly), targets: evenly(targets) });
  }
  return x.slice(first, last + 1).flatMap((place, offset) => {
    const own = edges.map((edge) => edge[first + offset]);
    const levels = own.every((edge) => edge == null) ? null : [top + height, ...own.map((edge, which) => levelOf(plot, edge, which)), top];
    return [Math.max(place, min), Math.min(x[first + offset + 1] ?? max, max)].map((end) => ({ x: plot.valToPos(end, "x", true), levels }));
  });
}

function drawBands(plot, bands) {
  const { ctx, bbox } = plot;
  const runs = [[]];
  for (const column of columnsInView(plot, bands)) {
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

/** Where fills crowd, those of one side and zone in a column are one mark, at their mean by size. */
function fillMarks(plot, fills, byZone) {
  const [first, last] = [Math.max(indexAt(fills.x, plot.scales.x.min), 0), indexAt(fills.x, plot.scales.x.max)];
  const isCrowded = (last - first) * FILL_PIXELS * devicePixelRatio > plot.bbox.width;
  const width = columnWidth(plot, FILL_PIXELS);
  const marks = new Map();
  const sides = new Set();
  for (let index = first; index <= last; index++) {
    if (!fills.quantity[index]) continue;
    const [size, side] = [Math.abs(fills.quantity[index]), Math.sign(fills.quantity[index])];
    const group = isCrowded ? Math.floor(fills.x[index] / width) : index;
    const zone = byZone ? fills.zone?.[index] : null;
    const key = `${group} ${side} ${zone}`;
    sides.add(`${group} ${side}`);
    if (!marks.has(key)) marks.set(key, { side, zone, opposite: `${group} ${-side}`, size: 0, x: 0, y: 0, maker: 0 });
    const mark = marks.get(key);
    mark.size += size;
    for (const name of ["x", "y", "maker"]) mark[name] += ((fills[name][index] - mark[name]) * size) / mark.size;
  }
  return [...marks.values()].map((mark) => ({ ...mark, isCrowded, isTwoWay: sides.has(mark.opposite) }));
}

/** A market zone may last only an instant, so each fill brings its zone's colour. Those go on top. */
function drawFillZones(plot, fills) {
  const { ctx } = plot;
  const marks = fillMarks(plot, fills, true).filter(({ zone, isTwoWay }) => zone != null && !isTwoWay);
  for (const { x, y, zone, isCrowded } of marks.sort((a, b) => Math.abs(a.zone - 2) - Math.abs(b.zone - 2))) {
    ctx.fillStyle = cssColour(ZONES[zone]);
    ctx.beginPath();
    ctx.arc(plot.valToPos(x, "x", true), plot.valToPos(y, "y", true), devicePixelRatio * PATCH_PIXELS * (isCrowded ? 0.65 : 1), 0, 2 * Math.PI);
    ctx.fill();
  }
}

/** On the position, trading to and fro is left to the shaded range. */
function drawFills(plot, fills, isOnPosition) {
  const { ctx } = plot;
  const [buy, sell, paper] = ["buy", "sell", "card"].map(cssColour);
  ctx.lineWidth = 1.2 * devicePixelRatio;
  ctx.lineJoin = "round";
  for (const mark of fillMarks(plot, fills, isOnPosition)) {
    if (isOnPosition && mark.isTwoWay) continue;
    const size = devicePixelRatio * (mark.isCrowded ? 3 : 4.5);
    const [x, y] = [plot.valToPos(mark.x, "x", true), plot.valToPos(mark.y, "y", true)];
    const down = mark.side * size;
    ctx.strokeStyle = down > 0 ? buy : sell;
    ctx.fillStyle = mark.maker >= 0.5 ? paper : ctx.strokeStyle;
    ctx.beginPath();
    ctx.moveTo(x, y - down);
    ctx.lineTo(x + size, y + 0.8 * down);
    ctx.lineTo(x - size, y + 0.8 * down);
    ctx.closePath();
    ctx.fill();
    ctx.stroke();
  }
}

/** A bar for each execution, over a faint column that shows what the price did meanwhile. */
function drawExecutions(plot, executions) {
  const { ctx, bbox } = plot;
  ctx.fillStyle = cssColour("target");
  for (const { start, end } of executions) {
    const left = plot.valToPos(start, "x", true);
    const width = Math.max(plot.valToPos(end, "x", true) - left - devicePixelRatio, 3 * devicePixelRatio);
    for (const [alpha, height] of [[0.05, bbox.height], [0.75, SPAN_PIXELS * devicePixelRatio]]) {
      ctx.globalAlpha = alpha;
      ctx.fillRect(left, bbox.top, width, height);
    }
  }
}

function executionNear(executions, place, reach) {
  const distance = ({ start, end }) => Math.max(start - place, place - end, 0);
  return executions.filter((own) => distance(own) <= reach).sort((a, b) => distance(a) - distance(b))[0];
}

/** With an arrow, where it is out of view. */
function drawDeadline(plot, place) {
  const { ctx, bbox } = plot;
  const [x, right] = [plot.valToPos(place, "x", true), bbox.left + bbox.width];
  ctx.fillStyle = cssColour("alarm");
  ctx.fillRect(x, bbox.top, 2 * devicePixelRatio, bbox.height);
  ctx.font = FONT.replace("12px", `${12 * devicePixelRatio}px`);
  Object.assign(ctx, { textAlign: "right", textBaseline: "bottom" });
  ctx.fillText(x > right ? "deadline →" : "deadline", Math.min(x, right) - 4 * devicePixelRatio, bbox.top + bbox.height - 3 * devicePixelRatio);
}

/** The zone in which the fill at the cursor was decided, or else the one in force. */
function zoneNear({ bands, fills }, place, reach) {
  const index = fills?.zone ? fillIndexNear(fills, place, reach) : -1;
  const zone = index < 0 ? bands.zones?.[indexAt(bands.x, place)] : fills.zone[index];
  return zone == null ? "" : `${index < 0 ? "zone" : "fill decided in"}: ${zoneLabel(ZONES[zone], bands.middle)}`;
}

function fillIndexNear(fills, place, reach) {
  const before = indexAt(fills.x, place);
  const distance = (index) => Math.abs((fills.x[index] ?? Infinity) - place);
  const index = distance(before) <= distance(before + 1) ? before : before + 1;
  return distance(index) > reach ? -1 : index;
}

function fillNear(fills, place, reach) {
  const index = fillIndexNear(fills, place, reach);
  if (index < 0) return "";
  const quantity = fills.quantity[index];
  const terms = `${numberText(Math.abs(quantity))} at ${numberText(fills.price[index])}`;
  return `${quantity > 0 ? "bought" : "sold"} ${terms}, ${fills.maker[index] ? "maker" : "taker"}`;
}
