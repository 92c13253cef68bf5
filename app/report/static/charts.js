// A stack of uPlot charts that share an x axis, a cursor and a zoom.
"use strict";

const FONT = '12px system-ui, -apple-system, "Segoe UI", Roboto, "Liberation Sans", sans-serif';
const SERIES_COLOURS = 7;
const DASHES = [[], [7, 4], [2, 3]];
const NARROW = 600;
const LEAST_MARGIN = 10; // seconds
const CURSOR_STEPS = 50; // across a chart, for the arrow keys

/** uPlot keeps one value for each x, so ties are parted by less than can be seen. */
function parted(places) {
  const result = [];
  for (const x of places) {
    const previous = result.at(-1) ?? -Infinity;
    result.push(x > previous ? x : previous + Math.max(Math.abs(previous) * 1e-15, 1e-12));
  }
  return result;
}

class Pane {
  constructor(stack, pane, hasAxis) {
    this.stack = stack;
    this.styles = pane.lines.map((line, index) => ({
      colour: line.colour ?? `series-${index % SERIES_COLOURS}`,
      dash: line.dash ?? DASHES[Math.floor(index / SERIES_COLOURS) % DASHES.length],
      ...ZONE_STROKES.get(line.name),
    }));
    this.values = pane.lines.map(() => element("b"));
    this.remark = element("span");
    const legend = pane.lines.map((line, index) => {
      const { colour, dash } = this.styles[index];
      const stroke = element("i", line.style === "points" ? "dot" : dash.length ? "stroke dashed" : "stroke");
      stroke.style.color = `var(--${colour})`;
      const parts = [stroke, line.name, this.values[index]];
      if (pane.lines.length < 2) return element("span", "", ...parts);
      const entry = element("button", "", ...parts);
      const onclick = () => {
        entry.ariaPressed = entry.ariaPressed === "false";
        this.plot.setSeries(index + 1, { show: entry.ariaPressed === "true" });
        this.draw();
      };
      return Object.assign(entry, { title: "Show or hide", ariaPressed: !line.isOff, onclick });
    });
    const title = pane.title ? [element("h3", "", pane.title)] : [];
    const holder = element("div", "pane", element("div", "legend", ...title, ...legend, this.remark));
    stack.body.append(holder, ...(pane.bands ? [zoneKey(pane.bands.middle)] : []));
    this.pane = pane;
    this.axisHeight = hasAxis ? 38 : 0;
    this.plot = new uPlot(this.options(hasAxis), this.data(), holder);
    // uPlot holds back the click that ends a drag.
    this.plot.over.onclick = ({ detail }) => {
      const execution = detail === 1 && this.execution();
      if (execution) stack.chooseExecution(execution.times);
    };
  }

  options(hasAxis) {
    const { stack, pane } = this;
    const rule = { stroke: () => cssColour("grid"), width: 1 };
    const axis = { font: FONT, stroke: () => cssColour("muted"), grid: rule, ticks: { show: false } };
    const xAxis = { ...axis, size: hasAxis && stack.axis.label ? 22 : this.axisHeight, ...stack.axis.options() };
    if (!hasAxis) xAxis.values = (_, places) => places.map(() => "");
    else if (stack.axis.label) Object.assign(xAxis, { label: stack.axis.label, labelFont: FONT, labelSize: 16 });
    return {
      ...this.size(),
      padding: [6, 14, hasAxis ? 0 : 6, 0],
      legend: { show: false },
      cursor: {
        y: false,
        points: { show: false },
        sync: { key: stack.key, filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
        drag: { setScale: false, dist: 4 },
        bind: { dblclick: () => () => stack.zoom(null) },
      },
      scales: { x: { time: false, range: () => stack.range() }, y: { range: () => this.yRange() } },
      axes: [xAxis, { ...axis, space: pane.height < 120 ? 16 : 26, size: () => stack.gutter, values: (_, ys) => ys.map((y) => numberText(y)) }],
      series: [{}, ...pane.lines.map((line, index) => this.series(line, this.styles[index], index))],
      hooks: {
        drawClear: [(plot) => this.clipped(plot, () => this.drawZones(plot))],
        draw: [(plot) => this.clipped(plot, () => this.drawMarks(plot))],
        setCursor: [(plot) => this.read(plot)],
        setSelect: [(plot) => this.select(plot)],
      },
    };
  }

  series({ style, shaded, width = 1.5, x, calms, isOff }, { colour, dash }, index) {
    const stroke = () => cssColour(colour);
    const isStepped = style === "steps";
    const hasPoints = style === "points" || (!isStepped && this.stack.axis instanceof NumberAxis && x.length <= 30);
    const exactPaths = style === "points" ? () => null : isStepped ? uPlot.paths.stepped({ align: 1 }) : undefined;
    return {
      stroke,
      width,
      dash: dash.map((length) => length * devicePixelRatio),
      show: !isOff,
      fill: shaded || calms ? () => `${stroke()}${calms ? "22" : "30"}` : undefined,
      paths: calms ? (plot) => calmPaths(plot, this.pane.lines[index]) : exactPaths,
      points: { show: hasPoints, size: x.length > 200 ? 3 : 7, fill: stroke },
    };
  }

  size() {
    const width = this.stack.body.clientWidth;
    return { width, height: Math.round(this.pane.height * (width < NARROW ? 0.8 : 1)) + this.axisHeight };
  }

  data() {
    return uPlot.join(this.pane.lines.length ? this.pane.lines.map(({ x, y }) => [x, y]) : [[[]]]);
  }

  draw(pane = this.pane) {
    const isNew = pane !== this.pane;
    this.pane = pane;
    this.plot.batch(() => {
      if (isNew) this.plot.setData(this.data());
      const [min, max] = this.stack.range();
      this.plot.setScale("x", { min, max });
    });
    this.read(this.plot);
  }

  /** Of what is in view, with the value that stood at its left edge. */
  yRange() {
    const [min, max] = this.stack.range();
    const { fills, bands, executions } = this.pane;
    const lines = this.pane.lines.filter((line, index) => !line.isOffScale && (this.plot?.series[index + 1].show ?? !line.isOff));
    let [low, high] = [Infinity, -Infinity];
    for (const { x, y, error } of this.pane.scaledTo ?? (fills ? [...lines, fills] : lines)) {
      const first = Math.max(indexAt(x, min) + (x === fills?.x), 0);
      for (let index = first; index < x.length && x[index] <= max; index++) {
        if (y[index] == null) continue;
        low = Math.min(low, y[index] - (error?.[index] ?? 0));
        high = Math.max(high, y[index] + (error?.[index] ?? 0));
      }
    }
    if (low > high) return [0, 1];
    if (bands) [low, high] = rangeWithBands(bands, min, max, low, high);
    const margin = 0.09 * (high - low) || Math.abs(low) * 0.001 || 1;
    return [low - margin, high + margin * (executions?.length ? 2 : 1)];
  }

  clipped({ ctx, bbox, scales }, paint) {
    if (scales.x.min == null || scales.y.min == null) return;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    ctx.setLineDash([]);
    paint();
    ctx.restore();
  }

  drawZones(plot) {
    const { bands, fills } = this.pane;
    if (bands) drawBands(plot, bands);
    if (bands && fills?.zone) drawFillZones(plot, fills);
  }

  drawMarks(plot) {
    const { ctx, bbox } = plot;
    const upright = (place, from, to) => ctx.fillRect(plot.valToPos(place, "x", true), from, devicePixelRatio, to - from);
    ctx.fillStyle = cssColour("muted");
    const breaks = this.stack.axis.breaks.filter((place) => place > plot.scales.x.min && place < plot.scales.x.max);
    if (breaks.length < 40) for (const place of breaks) upright(place, bbox.top, bbox.top + bbox.height);
    this.pane.lines.forEach(({ x, y, error }, line) => {
      ctx.fillStyle = cssColour(this.styles[line].colour);
      error?.forEach((half, index) => {
        if (half == null || y[index] == null) return;
        const ends = [y[index] + half, y[index] - half].map((end) => plot.valToPos(end, "y", true));
        upright(x[index], ...ends);
        const left = plot.valToPos(x[index], "x", true) - 3 * devicePixelRatio;
        for (const end of ends) ctx.fillRect(left, end, 7 * devicePixelRatio, devicePixelRatio);
      });
    });
    if (this.pane.fills) drawFills(plot, this.pane.fills, Boolean(this.pane.bands));
    if (this.pane.deadline) drawDeadline(plot, this.pane.deadline);
    if (this.pane.executions) drawExecutions(plot, this.pane.executions);
  }

  /** The one under the cursor. */
  execution(plot = this.plot) {
    if (!this.pane.executions?.length || !(plot.cursor.left >= 0)) return undefined;
    return executionNear(this.pane.executions, plot.posToVal(plot.cursor.left, "x"), plot.posToVal(5, "x") - plot.posToVal(0, "x"));
  }

  /** Shows the values under the cursor. Without one, a chart in time shows those at its right edge. */
  read(plot) {
    const { stack, pane } = this;
    const isPointing = plot.cursor.left >= 0;
    const isInTime = stack.axis instanceof TimeAxis;
    const place = isPointing ? (stack.keyPlace ?? plot.posToVal(plot.cursor.left, "x")) : stack.range()[1];
    pane.lines.forEach(({ x, y, style, digits, hasNoValue }, line) => {
      if (hasNoValue) return;
      let index = indexAt(x, place);
      if (!isInTime && style !== "steps" && x[index + 1] - place < place - (x[index] ?? -Infinity)) index++;
      const text = numberText(y[index], digits ?? (style === "steps" ? 10 : 6));
      this.values[line].textContent = isPointing || isInTime ? text : "";
    });
    const reach = plot.posToVal(6, "x") - plot.posToVal(0, "x");
    if (!isPointing) this.remark.textContent = "";
    else if (pane.bands) this.remark.textContent = zoneNear(pane, place, reach);
    else this.remark.textContent = pane.fills ? fillNear(pane.fills, place, reach) : "";
    plot.over.style.cursor = this.execution(plot) ? "zoom-in" : "";
    stack.where.textContent = isPointing || (isInTime && stack.hasData) ? stack.axis.text(place) : "";
  }

  select(plot) {
    const { left, width } = plot.select;
    if (width <= 0) return;
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    this.stack.zoom([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
  }
}

class Stack {
  static count = 0;
  key = `stack-${Stack.count++}`;
  panes = [];
  view = null; // null shows everything
  keyPlace = null; // where the keyboard has put the cursor

  constructor(container, axis) {
    this.axis = axis;
    this.where = element("span", "where");
    this.body = Object.assign(element("div"), { tabIndex: 0, role: "group", ariaLabel: "Chart. The left and right arrows read its values" });
    this.body.addEventListener("keydown", (event) => this.onKey(event));
    this.body.addEventListener("pointermove", () => (this.keyPlace = null));
    const moves = [
      ["‹", "Move left", () => this.move(-0.5, 1)],
      ["›", "Move right", () => this.move(0.5, 1)],
      ["+", "Zoom in, or drag across a chart", () => this.move(0, 0.4)],
      ["−", "Zoom out", () => this.move(0, 2.5)],
      ["All", "Show everything, or double-click a chart", () => this.zoom(null)],
    ];
    const buttons = moves.map(([label, title, onclick]) =>
      Object.assign(element("button", "", label), { title, ariaLabel: title, onclick }),
    );
    this.tools = element("div", "tools", this.where, element("span", "buttons", ...buttons));
    this.tools.hidden = axis.names.length > 0 && axis.names.length <= 12;
    container.append(this.tools, this.body);
    new ResizeObserver(() => this.panes.forEach((pane) => pane.plot.setSize(pane.size()))).observe(this.body);
    const redraw = () => this.panes.forEach((pane) => pane.draw({ ...pane.pane }));
    matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
    clock.onchange.push(redraw);
  }

  chooseExecution(times) {
    this.zoomTo(times);
  }

  /** The arrows go to the next fill in view, or else a step of the way. */
  onKey(event) {
    const heading = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!heading || event.altKey || event.target !== this.body) return;
    event.preventDefault();
    const [min, max] = this.range();
    const from = this.keyPlace ?? (heading > 0 ? min : max);
    const fills = this.panes[0]?.pane.fills?.x ?? [];
    const fill = heading > 0 ? fills.find((place) => place > from) : fills.findLast((place) => place < from);
    const step = from + (heading * (max - min)) / CURSOR_STEPS;
    this.keyPlace = fill >= min && fill <= max ? fill : Math.min(Math.max(step, min), max);
    for (const { plot } of this.panes) plot.setCursor({ left: Math.max(plot.valToPos(this.keyPlace, "x"), 0), top: 0 });
  }

  /** Adds the switch that measures the position from its target, and returns it. */
  offerTargetView(onchange) {
    const box = Object.assign(element("input"), { type: "checkbox", onchange });
    this.where.after(element("label", "", box, "Less the target"));
    return box;
  }

  /** Each pane has a title, a height and lines, and may have bands and fills. The zoom is kept. */
  show(given) {
    const lines = given.flatMap((pane) => pane.lines).filter((line) => !line.isGuide);
    this.axis.fit(lines.map((line) => line.x));
    const placed = (part) => part && { ...part, x: parted(part.x.map((x) => this.axis.place(x))) };
    const panes = given.map((pane) => ({
      ...pane,
      lines: pane.lines.map(placed),
      bands: placed(pane.bands),
      fills: placed(pane.fills),
      deadline: pane.deadline && this.axis.place(pane.deadline),
      scaledTo: pane.scaledTo?.map(placed),
      executions: pane.executions?.map((times) => ({ times, start: this.axis.place(times.start), end: this.axis.place(times.end) })),
    }));
    this.measure(panes.flatMap((pane) => pane.lines).filter((line) => !line.isGuide));
    const layout = JSON.stringify([this.gutter, given.map((pane) => [pane.title, pane.bands?.middle, ...pane.lines.map((line) => line.name)])]);
    if (layout !== this.layout) {
      this.layout = layout;
      this.panes.forEach((pane) => pane.plot.destroy());
      this.body.replaceChildren();
      this.panes = panes.map((pane, index) => new Pane(this, pane, pane.hasAxis || index === panes.length - 1));
    }
    this.panes.forEach((pane, index) => pane.draw(panes[index]));
  }

  measure(lines) {
    const ends = lines.flatMap(({ x }) => (x.length ? [x[0], x.at(-1)] : []));
    this.hasData = ends.length > 0;
    const [min, max] = this.hasData ? [Math.min(...ends), Math.max(...ends)] : [0, 1];
    const isSparse = this.axis instanceof NumberAxis && lines.some(({ x, style }) => style === "points" || x.length <= 30);
    const margin = this.axis.names.length || min === max ? 0.5 : isSparse ? 0.03 * (max - min) : 0;
    this.whole = [min - margin, max + margin];
    const lengths = lines.map(({ y }) => {
      const largest = y.reduce((most, value) => Math.max(most, Math.abs(value ?? 0)), 0);
      return numberText(-largest, largest < 1 ? 2 : 4).length + (largest >= 1e4 ? 2 : 0);
    });
    this.gutter = Math.max(this.gutter ?? 54, 12 + 7 * Math.max(0, ...lengths));
  }

  range() {
    if (!this.view) return this.whole;
    const [min, max] = this.whole;
    const width = Math.min(this.view[1] - this.view[0], max - min);
    const left = this.followsLatest ? max - width : Math.min(Math.max(this.view[0], min), max - width);
    return [left, left + width];
  }

  zoom(view) {
    const finest = this.axis instanceof TimeAxis ? 0.05 : 1e-6 * (this.whole[1] - this.whole[0]);
    if (view && view[1] - view[0] < finest) return;
    const [min, max] = view ?? this.whole;
    this.view = max - min >= this.whole[1] - this.whole[0] ? null : [min, max];
    this.keyPlace = null;
    this.followsLatest = max >= this.whole[1];
    this.panes.forEach((pane) => pane.draw());
  }

  /** To a stretch of time, with some of what came before and after. */
  zoomTo({ start, end }) {
    const [from, to] = [start, end].map((time) => this.axis.place(time));
    const margin = Math.max(0.15 * (to - from), LEAST_MARGIN);
    this.zoom([from - margin, to + margin]);
  }

  move(shift, factor) {
    const [min, max] = this.range();
    const [middle, half] = [(min + max) / 2 + shift * (max - min), (factor * (max - min)) / 2];
    this.zoom([middle - half, middle + half]);
  }
}
