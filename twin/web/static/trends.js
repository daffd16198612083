// An asset's charts over a chosen range of time.
import { ChartGrid } from "./charts.js";
import { choice, h, patch } from "./dom.js";
import { display, isoTime, seconds, when } from "./format.js";
import { assetLink } from "./parts.js";
import { Cached, live, refresh, url } from "./service.js";

const HOUR = 3600;
const RANGES = { "1 h": HOUR, "8 h": 8 * HOUR, "1 d": 24 * HOUR, "7 d": 168 * HOUR, "30 d": 720 * HOUR, "90 d": 2160 * HOUR, "1 y": 8760 * HOUR };
const BUCKETS = 600;
const [SOONEST_REDRAW, LATEST_REDRAW] = [5, 300]; // s

let range = "7 d"; // kept from one asset to the next

export function trendsView(node, asset) {
  const [tools, nothing] = [h("div.tools"), h("p.card.empty", { hidden: true }, "There are no results in this range.")];
  const grid = new ChartGrid(h("div.stack"));
  const cached = new Cached();
  let [zoom, drawn] = [null, []];
  range = Object.keys(RANGES).find((name) => location.hash.endsWith(`/${name.replace(" ", "")}`)) ?? range;
  node.append(tools, nothing, grid.node);

  function look(newRange, newZoom) {
    [range, zoom] = [newRange, newZoom];
    history.replaceState(null, "", assetLink(asset, `trends/${range.replace(" ", "")}`));
    refresh();
  }

  /** Half a range earlier or later. Reaching the present follows it again. */
  function move([start, end], direction) {
    const step = (direction * (end - start)) / 2;
    look(range, end + step < seconds(live.overview.time) ? [start + step, end + step] : null);
  }

  async function update() {
    const { time, speed, period } = live.overview;
    const span = zoom ?? [seconds(time) - RANGES[range], seconds(time) + 1];
    const query = { asset, start: isoTime(span[0]), end: isoTime(span[1]) };
    const question = String(zoom ?? range);
    patch(
      tools,
      choice("Range", Object.fromEntries(Object.keys(RANGES).map((name) => [name, name])), zoom ? null : range, (name) => look(name, null)),
      h("div.choice", h("button", { onclick: () => move(span, -1) }, "Earlier"), h("button", { disabled: !zoom, onclick: () => move(span, 1) }, "Later")),
      h("span.muted", { class: !zoom && "hint" }, zoom ? `${when(query.start)} to ${when(query.end)}` : "Drag across a chart to zoom in."),
      h("a.button", { href: url("results.csv", { ...query, units: display.system }), download: true }, "Download CSV"),
    );
    const bucket = Math.max(RANGES[range] / BUCKETS, period) / speed;
    const lasts = zoom ? Infinity : Math.min(Math.max(bucket, SOONEST_REDRAW), LATEST_REDRAW);
    const charts = await cached.get("charts/trends", query, lasts, question);
    if (!node.isConnected || question !== String(zoom ?? range) || (drawn[0] === charts && drawn[1] === display.system)) return;
    drawn = [charts, display.system];
    nothing.hidden = charts.length > 0;
    grid.node.dataset.range = zoom ? "zoomed" : range;
    grid.show(charts, { span, zoomed: ([start, end]) => look(range, [start, Math.max(end, start + 10 * period)]) });
  }

  return { update, close: () => grid.close() };
}
