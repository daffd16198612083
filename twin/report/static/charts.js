// Lays out the server's charts, each with its caption and legend, on the page and in the report.
import { h, patch } from "./dom.js";
import { quantity, shown } from "./format.js";
import { MARKERS, MOST_LABELS, known, limitStyle, lineStyle, plot, stroke } from "./plot.js";

function legend(chart) {
  const swatch = (mark) => h("svg", { width: 22, height: 12, "aria-hidden": "true" }, mark);
  const key = (trace) => MARKERS[trace.role]?.(11, 6, 5) ?? stroke("M0 6h22", lineStyle(chart, trace));
  const limitKey = (limit) => {
    const style = limitStyle(chart, limit);
    const text = `${limit.label} ${quantity(limit.at, chart.unit)}${style.crossed ? ", crossed" : ""}`;
    return h("span", { class: style.crossed && "crossed" }, swatch(stroke("M0 6h22", style)), text);
  };
  const point = (trace) => (trace.role in MARKERS ? ` ${quantity(trace.x[0], "rpm")}` : "");
  const band = chart.traces.find((trace) => trace.low)?.band;
  return [
    chart.x_title && h("div.axis-title", chart.x_title), // outside the drawing, so that it can wrap
    chart.traces.map((trace) => h("span", swatch(key(trace)), trace.name, point(trace))),
    band && h("span", swatch(h("rect", { width: 22, height: 12, fill: "#d6dade" })), band),
    chart.limits.map(limitKey),
    chart.events.length > MOST_LABELS && h("span", `▼ ${chart.events[0].label}`),
  ];
}

function describe(chart) {
  const values = known(chart.traces[0].y);
  const [low, high, last] = [Math.min(...values), Math.max(...values), values.at(-1)].map((value) => quantity(value, chart.unit));
  return `${chart.title}: ${chart.traces[0].name} lies between ${low} and ${high}, and ends at ${last}.`;
}

function caption(figure, chart) {
  const [heading, area, keys] = figure.children;
  const symbol = shown(chart.unit).symbol;
  patch(heading, h("b", chart.title, symbol && h("span.unit", ` ${symbol}`)), h("span.muted", chart.meaning));
  patch(keys, legend(chart));
  area.setAttribute("aria-label", describe(chart));
}

/** A grid of charts, which are drawn again when its width changes. */
export class ChartGrid {
  #figures = new Map();
  #layout = "";
  #shown = [[], {}];
  #width = 0;
  #watcher = new ResizeObserver(() => this.node.clientWidth !== this.#width && this.show(...this.#shown));

  constructor(node, { headings = true } = {}) {
    this.node = node;
    this.headings = headings;
    this.#watcher.observe(node);
  }

  /** `options`: the `span` of time to show, what to do when it is `zoomed`, and a fixed `size`. */
  show(charts, options = {}) {
    const drawable = charts.filter((chart) => chart.traces.some((trace) => known(trace.y).length));
    this.#arrange(drawable);
    const figures = drawable.map((chart) => this.#figures.get(chart.id));
    figures.forEach((figure, place) => caption(figure, drawable[place]));
    const sizes = figures.map(({ children: [, area] }) => options.size ?? { width: Math.max(area.clientWidth, 200), height: Math.max(area.clientHeight, 100) });
    [this.#shown, this.#width] = [[charts, options], this.node.clientWidth];
    figures.forEach((figure, place) => plot(figure.children[1], drawable[place], sizes[place], options));
  }

  close() {
    this.#watcher.disconnect();
  }

  #arrange(charts) {
    const layout = JSON.stringify(charts.map((chart) => chart.id));
    if (layout === this.#layout) return;
    this.#layout = layout;
    this.#figures.clear();
    this.node.replaceChildren();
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
