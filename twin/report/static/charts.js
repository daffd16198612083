// Draws the server's charts with Plotly, on the page and in the report.
import { h, patch } from "./dom.js";
import { convert, decimalsFor, fromWallTime, quantity, shown, wallTime } from "./format.js";

const INK = "#232b33";
const SOFT = "#59636e";
const GRID = "#e3e6e9";
const ALARM = "#a85a00";
const STYLES = {
  main: { color: INK, width: 1.6 },
  model: { color: "#6b86a0", width: 1.8, dash: "5px,3px" },
  forecast: { color: SOFT, width: 1.8, dash: "5px,3px" },
};
const OTHER_STYLES = [
  { color: SOFT, width: 1.6, dash: "8px,3px" },
  { color: SOFT, width: 1.6, dash: "2px,3px" },
  { color: "#8e98a2", width: 1.6 },
];
const LIMIT_DASHES = ["9px,3px,2px,3px", "1px,2px", "14px,4px"];
const MOST_LABELS = 3;
const MARKERS = {
  present: { symbol: "circle", size: 9, color: INK },
  advised: { symbol: "diamond-open", size: 15, color: INK, line: { width: 2 } },
};

/** Plotly reads some HTML and templates in its labels; a user's name for a surface must stay text. */
function plain(text) {
  return text.replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);
}

function known(values) {
  return values.filter((value) => value !== null);
}

/** One closed outline for each unbroken stretch of the band. */
function bandTrace(x, low, high, isForecast) {
  const outline = { x: [], y: [] };
  for (let first = 0, end = 0; first < x.length; first = ++end) {
    while (end < x.length && low[end] !== null) end++;
    if (end === first) continue;
    outline.x.push(...x.slice(first, end), ...x.slice(first, end).reverse(), null);
    outline.y.push(...high.slice(first, end), ...low.slice(first, end).reverse(), null);
  }
  const fillcolor = `rgba(110,123,136,${isForecast ? 0.12 : 0.22})`;
  const line = { width: isForecast ? 0 : 0.6, color: "rgba(110,123,136,0.55)" }; // shows a peak one bucket wide
  return { ...outline, mode: "lines", fill: "toself", fillcolor, line, hoverinfo: "skip" };
}

function lineStyle(chart, trace) {
  const others = chart.traces.filter((other) => other.role === "other");
  return STYLES[trace.role] ?? OTHER_STYLES[others.indexOf(trace) % OTHER_STYLES.length];
}

function plotlyTraces(chart, toX) {
  const bands = [];
  const lines = chart.traces.map((trace) => {
    const x = trace.x.map(toX);
    const [y, low, high] = [trace.y, trace.low, trace.high].map((part) => part?.map((value) => convert(value, chart.unit)));
    const figure = `:,.${decimalsFor(Math.max(...known(y).map(Math.abs)), chart.unit) + (chart.unit === "")}f`;
    const range = low ? ` (%{customdata[0]${figure}} to %{customdata[1]${figure}})` : "";
    const hovertemplate = `${plain(trace.name)}: %{y${figure}} ${plain(shown(chart.unit).symbol)}${range}<extra></extra>`;
    if (trace.role in MARKERS) return { x, y, hovertemplate, mode: "markers", marker: MARKERS[trace.role] };
    if (low) bands.push(bandTrace(x, low, high, trace.role === "forecast"));
    const line = lineStyle(chart, trace);
    const alone = y.map((value, i) => (value !== null && (y[i - 1] ?? null) === null && (y[i + 1] ?? null) === null ? 4 : 0));
    const dots = alone.includes(4) ? { mode: "lines+markers", marker: { size: alone, color: line.color, line: { width: 0 } } } : {};
    return { x, y, hovertemplate, line, mode: "lines", customdata: low?.map((value, i) => [value, high[i]]), ...dots };
  });
  return [...bands, ...lines];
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

function limitStyle(chart, limit) {
  const last = known(chart.traces[0].y).at(-1);
  const crossed = limit.above !== null && (limit.above ? last > limit.at : last < limit.at);
  return { crossed, color: crossed ? ALARM : SOFT, dash: LIMIT_DASHES[chart.limits.indexOf(limit) % LIMIT_DASHES.length] };
}

function marks(chart, toX) {
  const shapes = chart.limits.map((limit) => {
    const [y, { color, dash }] = [convert(limit.at, chart.unit), limitStyle(chart, limit)];
    return { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, width: 1.2, dash } };
  });
  const annotations = [];
  for (const event of chart.events) {
    const [x, text] = [toX(event.at), chart.events.length > MOST_LABELS && event.label === "Cleaned" ? "▼" : plain(event.label)];
    shapes.push({ type: "line", yref: "paper", y0: 0, y1: 1, x0: x, x1: x, line: { color: SOFT, width: 1, dash: "dot" } });
    annotations.push({ text, x, yref: "paper", y: 1, yanchor: "bottom", showarrow: false });
  }
  return { shapes, annotations };
}

function legend(chart) {
  const swatch = (mark) => h("svg", { width: 22, height: 12, "aria-hidden": "true" }, mark);
  const stroke = ({ color, dash, width = 1.2 }) => h("path", { d: "M0 6h22", stroke: color, "stroke-width": width, "stroke-dasharray": dash });
  const key = (trace) => {
    if (trace.role === "present") return h("circle", { cx: 11, cy: 6, r: 4.5, fill: INK });
    if (trace.role === "advised") return h("path", { d: "M11 1l5 5-5 5-5-5z", fill: "none", stroke: INK, "stroke-width": 1.5 });
    return stroke(lineStyle(chart, trace));
  };
  const limitKey = (limit) => {
    const style = limitStyle(chart, limit);
    const text = `${limit.label} ${quantity(limit.at, chart.unit)}${style.crossed ? ", crossed" : ""}`;
    return h("span", { class: style.crossed && "crossed" }, swatch(stroke(style)), text);
  };
  const point = (trace) => (trace.role in MARKERS ? ` ${quantity(trace.x[0], "rpm")}` : "");
  const band = chart.traces.find((trace) => trace.low)?.band;
  return [
    chart.traces.map((trace) => h("span", swatch(key(trace)), trace.name, point(trace))),
    band && h("span", swatch(h("rect", { width: 22, height: 12, fill: "#d6dade" })), band),
    chart.limits.map(limitKey),
    chart.events.length > MOST_LABELS && h("span", "▼ Cleaned"),
  ];
}

function describe(chart) {
  const values = known(chart.traces[0].y);
  const [low, high, last] = [Math.min(...values), Math.max(...values), values.at(-1)].map((value) => quantity(value, chart.unit));
  return `${chart.title}: ${chart.traces[0].name} lies between ${low} and ${high}, and ends at ${last}.`;
}

function draw(figure, chart, { span, zoomed, size }) {
  const [caption, plot, keys] = figure.children;
  const symbol = shown(chart.unit).symbol;
  patch(caption, h("b", chart.title, symbol && h("span.unit", ` ${symbol}`)), h("span.muted", chart.meaning));
  patch(keys, legend(chart));
  plot.setAttribute("aria-label", describe(chart));
  const overTime = !chart.x_title;
  const toX = overTime ? wallTime : (x) => x;
  const axis = { gridcolor: GRID, linecolor: "#b9c0c7", zeroline: false, automargin: true, fixedrange: true };
  const layout = {
    ...size,
    margin: { l: 56, r: 20, t: 20, b: overTime ? 36 : 52 },
    font: { family: getComputedStyle(figure).fontFamily, size: 11, color: SOFT },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: "#fff", font: { size: 12, color: INK } },
    xaxis: overTime
      ? { ...axis, type: "date", hoverformat: "%Y-%m-%d %H:%M", range: span?.map(toX), fixedrange: !zoomed }
      : { ...axis, title: { text: plain(chart.x_title).replace(/^(?=.{58})(.{20,50}) /, "$1<br>"), standoff: 6, font: { size: 11 } } },
    yaxis: { ...axis, range: valueRange(chart), exponentformat: "none", separatethousands: true, nticks: 7, ticklabelstandoff: 4 },
    ...marks(chart, toX),
  };
  const config = { displayModeBar: false, responsive: !size, doubleClick: false, showTips: false, showAxisDragHandles: false };
  const drawn = Plotly.react(plot, plotlyTraces(chart, toX), layout, config);
  plot.removeAllListeners("plotly_relayout");
  plot.on("plotly_relayout", (change) => {
    if (change["xaxis.range[0]"]) zoomed([0, 1].map((end) => fromWallTime(change[`xaxis.range[${end}]`])));
  });
  return drawn;
}

/** A grid of charts. It lays them all out at once, then draws one at a time so that the page stays responsive. */
export class ChartGrid {
  #figures = new Map();
  #waiting = [];
  #layout = "";

  constructor(node, { headings = true } = {}) {
    this.node = node;
    this.headings = headings;
  }

  /** `options`: the `span` of time to show, what to do when it is `zoomed`, and a fixed `size`. */
  async show(charts, options = {}) {
    this.#arrange(charts);
    this.node.setAttribute("aria-busy", "true");
    const waiting = (this.#waiting = charts.map((chart) => () => draw(this.#figures.get(chart.id), chart, options)));
    while (waiting.length) {
      await new Promise((resolve) => setTimeout(resolve));
      if (waiting !== this.#waiting) return;
      await waiting.shift()?.();
    }
    this.node.setAttribute("aria-busy", "false");
  }

  /** Printing cannot wait. */
  finish() {
    while (this.#waiting.length) this.#waiting.shift()();
  }

  clear() {
    for (const figure of this.#figures.values()) Plotly.purge(figure.children[1]);
    this.#figures.clear();
    this.#waiting = [];
    this.#layout = "";
    this.node.replaceChildren();
  }

  #arrange(charts) {
    const layout = JSON.stringify(charts.map((chart) => chart.id));
    if (layout === this.#layout) return;
    this.clear();
    this.#layout = layout;
    let group, grid;
    for (const chart of charts) {
      if (!grid || (this.headings && chart.group !== group)) {
        [group, grid] = [chart.group, h("div.charts")];
        this.node.append(...(this.headings ? [h("h3", group)] : []), grid);
      }
      const figure = h("figure.chart", { "data-chart": chart.id }, h("figcaption"), h("div.plot", { role: "img" }), h("div.legend"));
      this.#figures.set(chart.id, figure);
      grid.append(figure);
    }
  }
}
