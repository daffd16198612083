// An asset as it is now: alerts, condition, schematic, advice, forecast and sensors.
import { acceptOffset, newReference } from "./actions.js";
import { alertItem, listedAlerts } from "./alerts.js";
import { ChartGrid } from "./charts.js";
import { h, patch } from "./dom.js";
import { UNKNOWN, difference, display, number, prose, quantity, shown, when } from "./format.js";
import { adviceItems, card, dataTable, may, noGain, severityOf, summaryOf } from "./parts.js";
import { schematic } from "./schematics.js";
import { Cached } from "./service.js";

const NINETY_PERCENT = 1.645;
const CHARTS_LAST = 15; // s
const HEALTH = {
  good: ["calm", "Good"],
  fault: ["warning", "Fault"],
  drift: ["warning", "Drifting"],
  missing: ["unknown", "Missing"],
  not_checked: ["calm square", "Not checked"],
  not_measured: ["calm hollow", "Not measured"],
};

function tile(name, value, unit, notes, severity, words = null) {
  const figure = h("span.value", { class: severity && "abnormal" }, words ?? number(value, unit));
  return h(
    "div.tile",
    { class: severity },
    h("span.muted", name),
    h("b.reading", { class: words && "words" }, figure, value !== null && h("span.unit", ` ${shown(unit).symbol}`)),
    notes.filter(Boolean).map((note) => h("span.muted", note)),
  );
}

/** A part below zero is no cost, and would make the other larger than the whole. */
function byCause({ heat_loss: whole, heat_loss_fouling: fouling, heat_loss_leakage: leakage }) {
  if (!(whole > 0 && Number.isFinite(fouling) && Number.isFinite(leakage))) return [];
  if (Math.min(fouling, leakage) <= 0) return [`all from ${fouling > leakage ? "fouling" : "leakage"}`];
  return [`fouling ${quantity(fouling, "kW")}`, `leakage ${quantity(leakage, "kW")}`];
}

function tiles({ indicators, latest, surfaces, trends, heat_loss_margin: lossMargin }, columns, summary) {
  const lossNotes = [lossMargin !== null && `give or take ${quantity(lossMargin, "kW")}`, ...byCause(latest)];
  const condition = indicators.map(({ column, alert, subject, limit }) => {
    const { label, shown_as: unit } = columns.get(column);
    const [value, sd] = [noGain(column, latest[column] ?? null), latest[`${column}_sd`] ?? null];
    const trend = trends.find((known) => known.column === column);
    const limitNote = limit !== null && `limit ${quantity(limit, unit)}`;
    if (trend) return tile(label, null, unit, [trend.since, trend.level, limitNote], severityOf(summary, alert ?? column, subject), trend.words);
    const low = Math.max(value - NINETY_PERCENT * sd, column === "leakage" ? 0 : -Infinity);
    const spread = sd !== null && `likely ${number(low, unit)} to ${quantity(value + NINETY_PERCENT * sd, unit)}`;
    const notes = [value === null ? "not known" : spread, limitNote, ...(column === "heat_loss" ? lossNotes : [])];
    return tile(label, value, unit, notes, severityOf(summary, alert, subject));
  });
  if (Number.isFinite(latest.fan_loss)) condition.push(tile("Extra fan power", noGain("fan_loss", latest.fan_loss), "kW electric", ["for leakage and blockage"]));
  const dated = surfaces.map((surface) => ({ surface, column: `${surface && `${surface}.`}days_to_cleaning` }));
  const [next] = dated.filter(({ column }) => Number.isFinite(latest[column])).sort((a, b) => latest[a.column] - latest[b.column]);
  if (!next) return [condition, tile("Next cleaning", null, "d", ["no date"])];
  const [low, high] = ["_low", "_high"].map((end) => latest[next.column + end]);
  const range = high === 0 ? "due now" : `likely ${quantity(low, "d")} to ${high === null ? "never" : quantity(high, "d")}`;
  return [condition, tile("Next cleaning", latest[next.column], "d", [range, next.surface], severityOf(summary, "cleaning_due", next.surface))];
}

function advice(text) {
  const items = adviceItems(text).map((item) => h("li", { class: item.act && "act" }, h("p", item.text), item.reasons && h("p.muted", item.reasons)));
  return card("Advice", items.length ? h("ul.advice", items) : h("p.muted", "There is none at present."));
}

function sensors(asset, columns) {
  const { sensors, latest, caveats } = asset;
  const cell = (name, text) => h("td.number.reading", { "data-name": name }, text);
  const row = ({ signal, tags, health, detail, has_offset: hasOffset }) => {
    const accept = hasOffset && may("engineer") && [" ", h("button", { onclick: () => acceptOffset(asset, signal) }, "Accept offset")];
    const { unit } = columns.get(signal) ?? columns.get(`${signal}_pred`);
    const [read, predicted] = [latest[signal] ?? null, latest[`${signal}_pred`] ?? null];
    return h(
      "tr.sensor",
      h("th", { scope: "row" }, signal),
      h("td.muted", tags.join(", ")),
      cell("Reading", quantity(read, unit)),
      cell("Predicted", predicted !== null && quantity(predicted, unit)),
      cell("Difference", predicted !== null && (read === null ? UNKNOWN : difference(read - predicted, unit))),
      h("td", h("span.chip", { class: HEALTH[health][0] }, HEALTH[health][1]), health === "fault" && ` ${detail}`, accept),
    );
  };
  return card(
    "Sensors",
    dataTable(["Signal", "Tags", ">Reading", ">Predicted", ">Difference", "Health"], sensors.map(row)),
    caveats.length > 0 && [h("h3", "What these sensors cannot show"), h("ul.caveats", caveats.map((caveat) => h("li", prose(caveat))))],
  );
}

function certainty(asset, budget) {
  const period = asset.reference ? `Changes are counted from ${asset.reference.map(when).join(" to ")}.` : "The reference period has not begun.";
  return card(
    "What limits the levels",
    h("ul.caveats", budget.map(({ sentence }) => h("li", sentence))),
    h("p.muted", "Standard deviations at the design point, from the sensors' accuracies. A change is known far better."),
    h("h3", "Reference period"),
    h("p.about", period, may("engineer") && h("button", { onclick: () => newReference(asset) }, "Set a new reference")),
  );
}

export function summaryView(node, asset) {
  const [alertList, now, below] = [h("ul.alerts.card.flush"), h("div.stack"), h("div.stack")];
  const grid = new ChartGrid(h("div"), { headings: false });
  const [cached, budgets, last] = [new Cached(), new Cached(), h("div.stack")];
  let drawn = [];
  node.append(alertList, now, grid.node, below, last);

  async function update(detail) {
    const [summary, alerts] = [summaryOf(asset), await listedAlerts(asset)];
    const columns = new Map(detail.columns.map((column) => [column.name, column]));
    alertList.hidden = !alerts.length;
    patch(alertList, alerts.filter((alert) => alert.cause === null).map((alert) => alertItem(alert, alerts)));
    patch(
      now,
      summary.learning && h("p.card", "The twin is still learning this unit. These figures start from the design point, and are not findings yet."),
      h("div.tiles", { role: "group", "aria-label": "Condition", title: 'A likely range, like "give or take", is a 90 % range.' }, tiles(detail, columns, summary)),
      h("div.beside", card("Measured and predicted", h("div.wide", schematic(detail, columns)), h("p.muted.swipe", "Swipe the drawing sideways to see all of it.")), advice(detail.latest.advice)),
    );
    patch(below, sensors(detail, columns));
    const charts = await cached.get("charts/present", { asset }, CHARTS_LAST);
    if (!node.isConnected) return;
    if (drawn[0] !== charts || drawn[1] !== display.system) grid.show(charts);
    drawn = [charts, display.system];
    patch(last, certainty(detail, await budgets.get("error-budget", { asset }, Infinity)));
  }

  return { update, close: () => grid.close() };
}
