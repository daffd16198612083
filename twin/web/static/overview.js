// Every asset on one line, worst first.
import { h, patch } from "./dom.js";
import { UNKNOWN, quantity, words } from "./format.js";
import { adviceItems, age, alertChip, assetLink, dataTable, gist, pressing, statusChip } from "./parts.js";
import { live } from "./service.js";

const FIRST_ROWS = 50;
const ALERTS_PER_ROW = 3;

function isBlind(summary) {
  return summary.stale || summary.status === "no_data";
}

function worst(summary) {
  const severities = pressing(summary.alerts).map((alert) => alert.severity);
  return severities.includes("critical") ? "critical" : isBlind(summary) ? "unknown" : severities[0];
}

function headline(assets) {
  const count = assets.filter(worst).length;
  if (live.lost) return "The state of the plant is not known";
  if (!count) return "Nothing needs attention";
  return `${count} of ${assets.length} ${assets.length === 1 ? "asset" : "assets"} ${count === 1 ? "needs" : "need"} attention`;
}

function totals(assets) {
  const alerts = assets.flatMap((summary) => pressing(summary.alerts));
  const count = (severity) => alerts.filter((alert) => alert.severity === severity).length;
  const total = (name, value, style) => h("div.total", h("span.muted", name), h("b", { class: value && style ? `chip ${style}` : null }, String(value)));
  const losses = assets.filter((summary) => !isBlind(summary) && summary.status !== "learning" && summary.heat_loss !== null);
  const loss = losses.length ? losses.reduce((sum, summary) => sum + Math.max(summary.heat_loss, 0), 0) : null;
  return h(
    "div.totals",
    total("Critical", count("critical"), "critical"),
    total("Warnings", count("warning"), "warning"),
    total("No fresh data", assets.filter(isBlind).length, "unknown"),
    total("Heat loss now", quantity(loss, "kW")),
  );
}

function figure(summary, name, text, alert, ...more) {
  const abnormal = pressing(summary.alerts).some((open) => open.alert === alert);
  const value = h("span.value.reading", { class: abnormal && text !== UNKNOWN && "abnormal" }, text);
  return h("td.number", { "data-name": name }, value, more);
}

function alertLine(alert) {
  const [seen, check] = gist(alert);
  const state = `${age(alert.time)} ago${alert.acknowledged_at ? ", acknowledged" : ""}:`;
  return h("p", alertChip(alert), " ", h("span.muted", state), ` ${seen} `, h("b", check));
}

function whatToDo(summary) {
  const alerts = summary.alerts.filter((alert) => !alert.shelved_until);
  const [more, shelved] = [alerts.length - ALERTS_PER_ROW, summary.alerts.length - alerts.length];
  const lines = [
    ...alerts.slice(0, ALERTS_PER_ROW).map(alertLine),
    more > 0 && h("p.muted", `and ${more} more`),
    shelved > 0 && h("p.muted", `${shelved} shelved`),
    ...adviceItems(summary.advice).map((item) => item.act && h("p.advised", h("span.tag", "Advice"), " ", item.text.replace(/ \([^)]* a day\)/, ""))),
  ].filter(Boolean);
  if (!alerts.length && summary.note) lines.unshift(h("p.muted", `${summary.note}.`));
  return lines.length ? lines : h("p.muted", isBlind(summary) ? "Nothing is known of it." : "Nothing to do.");
}

function row(summary) {
  const name = [h("a", { href: assetLink(summary.asset) }, summary.title), h("span.muted", summary.title === summary.asset ? words(summary.kind) : summary.asset)];
  return h(
    "tr",
    { "data-key": summary.asset, class: `${worst(summary) ?? ""} ${summary.stale ? "stale" : ""}` },
    h("th", { scope: "row" }, name),
    h("td", statusChip(summary)),
    figure(summary, "Cleanliness", quantity(summary.cleanliness, ""), "fouling", h("span.muted", summary.surface)),
    figure(summary, "Leakage", quantity(summary.leakage, "%"), "leakage"),
    figure(summary, "Heat loss", quantity(summary.heat_loss, "kW")),
    figure(summary, "Clean in", quantity(summary.days_to_cleaning, "d"), "cleaning_due"),
    h("td.to-do", whatToDo(summary)),
  );
}

export function overviewView(node) {
  let [search, all] = ["", false];

  function update() {
    const { assets } = live.overview;
    const text = (summary) => [summary.asset, summary.title, summary.kind, summary.status, ...summary.alerts.map((alert) => alert.alert)].join(" ");
    const plain = (phrase) => phrase.toLowerCase().replaceAll("_", " ");
    const found = assets.filter((summary) => plain(text(summary)).includes(plain(search.trim())));
    const listed = all ? found : found.slice(0, FIRST_ROWS);
    const find = (event) => {
      search = event.target.value;
      update();
    };
    const showAll = () => {
      all = true;
      update();
    };
    const headings = ["Asset", "Status", ">Cleanliness", ">Leakage", ">Heat loss", ">Clean in", "Alerts and advice"];
    patch(
      node,
      h("div.heading", h("h1", headline(assets)), totals(assets)),
      assets.length > 8 && h("input.search", { type: "search", "aria-label": "Find assets", placeholder: "Find by name, kind, status or alert", oninput: find }),
      h("div.card.fleet", dataTable(headings, listed.map(row)), !found.length && h("p.empty", "No asset matches.")),
      listed.length < found.length && h("p", h("button", { onclick: showAll }, `Show all ${found.length} assets`)),
    );
  }

  return { update };
}
