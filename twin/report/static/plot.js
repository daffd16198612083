// Draws one chart as SVG: its axes, bands, lines, limits and events, with a readout under the pointer and zoom by dragging.
import { h } from "./dom.js";
import { convert, decimalsFor, quantity, wallTime } from "./format.js";
import { numberTicks, timeTicks } from "./ticks.js";

const INK = "#232b33";
const SOFT = "#59636e";
const ALARM = "#a85a00";
const STYLES = {
  main: { color: INK, width: 1.6 },
  model: { color: "#6b86a0", width: 1.8, dash: "5,3" },
  forecast: { color: SOFT, width: 1.8, dash: "5,3" },
};
const OTHER_STYLES = [
  { color: SOFT, width: 1.6, dash: "8,3" },
  { color: SOFT, width: 1.6, dash: "2,3" },
  { color: "#8e98a2", width: 1.6 },
];
const LIMIT_DASHES = ["9,3,2,3", "1,2", "14,4"];
const MARGIN = { left: 52, right: 18, top: 20, bottom: 36 };
const [TICK_SPACING, LEAST_DRAG, REACH] = [62, 8, 30]; // px
export const MOST_LABELS = 3;

export const MARKERS = {
  present: (x, y) => h("circle", { cx: x, cy: y, r: 4.5, fill: INK }),
  advised: (x, y, r = 8) => h("path", { d: `M${x} ${y - r}l${r} ${r}l${-r} ${r}l${-r} ${-r}z`, fill: "none", stroke: INK, "stroke-width": 1.8 }),
};

export function known(values) {
  return values.filter((value) => value !== null);
}

export function stroke(d, { color, dash, width = 1.2 }) {
  return h("path.stroke", { d, stroke: color, "stroke-width": width, "stroke-dasharray": dash, "stroke-linecap": !dash && "round" });
}

export function lineStyle(chart, trace) {
  const others = chart.traces.filter((other) => other.role === "other");
  return STYLES[trace.role] ?? OTHER_STYLES[others.indexOf(trace) % OTHER_STYLES.length];
}

export function limitStyle(chart, limit) {
  const last = known(chart.traces[0].y).at(-1);
  const crossed = limit.above !== null && (limit.above ? last > limit.at : last < limit.at);
  return { crossed, color: crossed ? ALARM : SOFT, dash: LIMIT_DASHES[chart.limits.indexOf(limit) % LIMIT_DASHES.length] };
}

/** Holds the lines and limits. The wide uncertainty of the first hours may run off the chart; a measured peak may not. */
function valueRange(chart) {
  const values = chart.limits.map((limit) => limit.at);
  for (const trace of chart.traces) {
    values.push(...known(trace.y));
    if (!trace.low) continue;
    const widths = known(trace.low.map((low, i) => (low === null ? null : trace.high[i] - low))).sort((a, b) => a - b);
    const usual = 4 * widths[widths.length >> 1];
    const learning = trace.role === "main" && trace.band.startsWith("90");
    const from = learning ? trace.low.findIndex((low, i) => low !== null && trace.high[i] - low <= usual) : 0;
    values.push(...known(trace.low.slice(from)), ...known(trace.high.slice(from)));
  }
  const [low, high] = [Math.min(...values), Math.max(...values)].map((value) => convert(value, chart.unit));
  const margin = Math.max(0.08 * (high - low), 10 ** -decimalsFor(high, chart.unit));
  return [low - margin, high + margin];
}

function extent(chart) {
  const places = known(chart.traces.flatMap((trace) => trace.x));
  const [first, last] = [Math.min(...places), Math.max(...places)];
  const margin = last > first ? 0 : chart.x_title ? 1 : 300;
  return [first - margin, last + margin];
}

/** Maps a range onto 0 to `length` pixels, and back. */
function scale([from, to], length) {
  const forward = (value) => Math.round((10 * length * (value - from)) / (to - from)) / 10;
  return Object.assign(forward, { back: (pixel) => from + ((to - from) * pixel) / length });
}

/** The indices of each unbroken stretch of values. */
function stretches(values) {
  const found = [];
  values.forEach((value, i) => value !== null && ((values[i - 1] ?? null) === null ? found.push([i]) : found.at(-1).push(i)));
  return found;
}

function drawTraces(chart, x, y) {
  const points = (trace, values, steps) => steps.map((i) => `${x(trace.x[i])} ${y(values[i])}`).join("L");
  const band = (trace) => {
    const outline = (steps) => `M${points(trace, trace.high, steps)}L${points(trace, trace.low, [...steps].reverse())}Z`;
    return h("path.band", { class: trace.role, d: stretches(trace.low).map(outline).join("") });
  };
  const line = (trace) => {
    if (trace.role in MARKERS) return trace.y[0] !== null && MARKERS[trace.role](x(trace.x[0]), y(trace.y[0]));
    const [style, runs] = [lineStyle(chart, trace), stretches(trace.y)];
    const dot = ([i]) => h("circle", { cx: x(trace.x[i]), cy: y(trace.y[i]), r: 2, fill: style.color });
    return h("g.trace", stroke(runs.map((steps) => `M${points(trace, trace.y, steps)}`).join(""), style), runs.filter((steps) => steps.length === 1).map(dot));
  };
  return [chart.traces.filter((trace) => trace.low).map(band), chart.traces.map(line)];
}

/** What each trace says near a pixel. */
function readout(chart, x, pixel) {
  const figure = (value) => quantity(value, chart.unit, chart.unit === "" ? 1 : 0);
  const lines = chart.traces.flatMap((trace) => {
    const distance = (i) => Math.abs(x(trace.x[i]) - pixel);
    const i = trace.x.reduce((best, _, step) => (distance(step) < distance(best) ? step : best), 0);
    const spacing = (x(trace.x.at(-1)) - x(trace.x[0])) / Math.max(trace.x.length - 1, 1);
    if (trace.y[i] === null || distance(i) > Math.max(REACH, spacing)) return [];
    const range = (trace.low?.[i] ?? null) === null ? "" : ` (${figure(trace.low[i])} to ${figure(trace.high[i])})`;
    return h("span", `${trace.name}: ${figure(trace.y[i])}${range}`);
  });
  return [h("b", chart.x_title ? x.back(pixel).toPrecision(3) : wallTime(x.back(pixel)).slice(0, 16)), ...lines];
}

function follow(svg, chart, x, { width, height, outer }, zoomed) {
  const [cursor, tip] = [h("rect.cursor", { x: 0, y: MARGIN.top, width: 0, height }), h("div.tip", { hidden: true })];
  let pressed = null;
  const pixelOf = (event) => {
    const box = svg.getBoundingClientRect();
    return Math.min(Math.max(((event.clientX - box.left) * outer) / box.width - MARGIN.left, 0), width);
  };
  const leave = () => {
    [pressed, tip.hidden] = [null, true];
    cursor.setAttribute("width", 0);
  };
  svg.onpointermove = (event) => {
    const pixel = pixelOf(event);
    cursor.setAttribute("x", MARGIN.left + Math.min(pixel, pressed ?? pixel));
    cursor.setAttribute("width", Math.max(Math.abs(pixel - (pressed ?? pixel)), 0.5));
    tip.replaceChildren(...readout(chart, x, pixel));
    Object.assign(tip, { hidden: false, className: pixel < width / 2 ? "tip right" : "tip" });
  };
  svg.onpointerdown = (event) => {
    if (!zoomed || event.button) return;
    pressed = pixelOf(event);
    svg.setPointerCapture(event.pointerId);
  };
  svg.onpointerup = (event) => {
    const [from, to] = [pressed ?? pixelOf(event), pixelOf(event)].sort((a, b) => a - b);
    pressed = null;
    if (to - from >= LEAST_DRAG) zoomed([x.back(from), x.back(to)]);
  };
  svg.onpointerleave = svg.onpointercancel = leave;
  svg.append(cursor);
  return tip;
}

/** Fills `node`. `span` is the time to show, and `zoomed` is told of a stretch that the reader drags across. */
export function plot(node, chart, size, { span, zoomed }) {
  const [width, height] = [size.width - MARGIN.left - MARGIN.right, size.height - MARGIN.top - MARGIN.bottom];
  const [across, values] = [span ?? extent(chart), valueRange(chart)];
  const [x, level] = [scale(across, width), scale([values[1], values[0]], height)];
  const y = (value) => level(convert(value, chart.unit));
  const xTicks = (chart.x_title ? numberTicks : timeTicks)(across, Math.max(width / TICK_SPACING, 2));
  const yTicks = numberTicks(values, 6);
  const events = chart.events.filter((event) => event.at >= across[0] && event.at <= across[1]);
  const label = (left, top, words, anchor = "middle") => h("text", { x: MARGIN.left + left, y: MARGIN.top + top, "text-anchor": anchor }, words);
  const eventLabel = (event) => {
    const words = chart.events.length > MOST_LABELS && event.at <= chart.traces[0].x.at(-1) ? "▼" : event.label;
    return label(x(event.at), -6, words, x(event.at) > width - 20 && words.length > 1 ? "end" : "middle");
  };
  const svg = h(
    "svg",
    { viewBox: `0 0 ${size.width} ${size.height}`, class: zoomed && "zoomable" },
    h(
      "svg", // which cuts off what runs over its edge
      { x: MARGIN.left, y: MARGIN.top, width, height },
      h("path.grid", { d: [...xTicks.map(({ at }) => `M${x(at)} 0V${height}`), ...yTicks.map(({ at }) => `M0 ${level(at)}H${width}`)].join("") }),
      drawTraces(chart, x, y),
      chart.limits.map((limit) => stroke(`M0 ${y(limit.at)}H${width}`, limitStyle(chart, limit))),
      events.map((event) => stroke(`M${x(event.at)} 0V${height}`, { color: SOFT, width: 1, dash: "2,3" })),
    ),
    h("path.axis", { d: `M${MARGIN.left} ${MARGIN.top}v${height}h${width}` }),
    h("g.across", xTicks.map((tick) => [label(x(tick.at), height + 15, tick.label), tick.context && label(x(tick.at), height + 29, tick.context)])),
    h("g.up", yTicks.map((tick) => label(-6, level(tick.at) + 4, tick.label, "end"))),
    events.map(eventLabel),
  );
  node.replaceChildren(svg, follow(svg, chart, x, { width, height, outer: size.width }, zoomed));
}
