// Every asset on one line, worst first.
import { askForReport } from "./actions.js";
import { h, patch } from "./dom.js";
import { UNKNOWN, quantity, words } from "./format.js";
import { adviceItems, age, alertChip, alertName, assetLink, dataTable, gist, isBlind, listed, noGain, pressing, severityOf, statusChip } from "./parts.js";
import { live, refresh } from "./service.js";

const FIRST_ROWS = 50;
const ALERTS_PER_ROW = 3;

function worst(summary) {
  const severities = pressing(listed(summary)).map((alert) => alert.severity);
  return severities.includes("critical") ? "critical" : isBlind(summary) ? "unknown" : severities[0];
}

function headline(assets) {
  if (live.lost) return "The state of the plant is not known";
  const some = (count, one, many) => `${count} of ${assets.length} ${assets.length === 1 ? "asset" : "assets"} ${count === 1 ? one : many}`;
  const [urgent, learning] = [assets.filter(worst).length, assets.filter((summary) => summary.learning && !isBlind(summary)).length];
  const ready = assets.filter((summary) => !summary.preparing).length;
  if (ready < assets.length) return `Preparing the demo: ${some(ready, "is", "are")} ready`;
  if (urgent) return `${some(urgent, "needs", "need")} attention${learning ? `, and ${learning} ${learning === 1 ? "is" : "are"} still learning` : ""}`;
  return learning ? `${some(learning, "is", "are")} still learning` : "Nothing needs attention";
}

function totals(assets) {
  const alerts = assets.flatMap((summary) => pressing(listed(summary)));
  const count = (severity) => alerts.filter((alert) => alert.severity === severity).length;
  const total = (name, value, style) => h("div.total", h("span.muted", name), h("b", { class: value && style ? `chip ${style}` : null }, String(value)));
  const losses = assets.filter((summary) => !isBlind(summary) && !summary.learning && summary.heat_loss !== null);
  // Calibration puts half of a clean fleet below zero. Leaving those out would make a loss of the other half.
  const loss = losses.length ? Math.max(losses.reduce((sum, summary) => sum + summary.heat_loss, 0), 0) : null;
  return h(
    "div.totals",
    total("Critical", count("critical"), "critical"),
    total("Warnings", count("warning"), "warning"),
    total("No fresh data", assets.filter(isBlind).length, "unknown"),
    total("Heat loss now", quantity(loss, "kW")),
    h("button", { onclick: () => askForReport(null) }, "Report"),
  );
}

function figure(summary, name, text, alert, ...notes) {
  if (summary.learning) [text, notes] = [UNKNOWN, []]; // it is still on its way from the design point
  const value = h("span.value.reading", { class: severityOf(summary, alert) && text !== UNKNOWN && "abnormal" }, text);
  return h("td.number", { "data-name": name }, value, notes.map((note) => h("span.muted", note)));
}

/** The change comes first, since calibration limits the level far more. */
function condition(summary, name, alert, trend, level, surface) {
  if (!trend) return figure(summary, name, level, alert, surface);
  return figure(summary, name, trend.words, alert, trend.since, trend.level, trend.column.split(".").slice(0, -1).join("."));
}

function alertLine(alert, all) {
  const [seen, check] = gist(alert);
  const state = `${age(alert.time)} ago${alert.acknowledged_at ? ", acknowledged" : ""}:`;
  const following = all.filter((other) => other.cause === alert.id).map((other) => alertName(other).toLowerCase());
  return h("p", alertChip(alert), " ", h("span.muted", state), ` ${seen} `, h("b", check), following.length > 0 && h("span.muted", ` It also explains: ${following.join(", ")}.`));
}

function whatToDo(summary) {
  const all = listed(summary);
  const alerts = all.filter((alert) => !alert.shelved_until && alert.cause === null);
  const [more, shelved] = [alerts.length - ALERTS_PER_ROW, all.filter((alert) => alert.shelved_until).length];
  const lines = [
    ...alerts.slice(0, ALERTS_PER_ROW).map((alert) => alertLine(alert, all)),
    summary.learning && h("p", "The twin is still learning this unit, and cannot yet say whether it is fouled or leaks."),
    more > 0 && h("p.muted", `and ${more} more`),
    shelved > 0 && h("p.muted", `${shelved} shelved`),
    ...adviceItems(summary.advice).map((item) => item.act && h("p.advised", h("span.tag", "Advice"), " ", item.text.replace(/ \([^)]* a day\)/, ""))),
  ].filter(Boolean);
  if (summary.brief) lines.push(h("p.muted", "…"));
  if (!alerts.length && summary.note) lines.unshift(h("p.muted", summary.preparing ? `${words(summary.note)} …` : `${summary.note}.`));
  return lines.length ? lines : h("p.muted", isBlind(summary) ? "Nothing is known of it." : "Nothing to do.");
}

function row(summary) {
  const name = [h("a", { href: !summary.preparing && assetLink(summary.asset) }, summary.title), h("span.muted", summary.title === summary.asset ? words(summary.kind) : summary.asset)];
  return h(
    "tr",
    { "data-key": summary.asset, class: `${worst(summary) ?? ""} ${summary.stale ? "stale" : ""}` },
    h("th", { scope: "row" }, name),
    h("td", statusChip(summary)),
    condition(summary, "Cleanliness", "fouling", summary.cleanliness_trend, quantity(summary.cleanliness, ""), summary.surface),
    condition(summary, "Leakage", "leakage", summary.leakage_trend, quantity(summary.leakage, "%"), ""),
    figure(summary, "Heat loss", quantity(noGain("heat_loss", summary.heat_loss), "kW")),
    figure(summary, "Clean in", quantity(summary.days_to_cleaning, "d"), "cleaning_due"),
    h("td.to-do", whatToDo(summary)),
  );
}

export function overviewView(node) {
  let [search, all] = ["", false];

  function update() {
    const { assets } = live.overview;
    const text = (summary) => [summary.asset, summary.title, summary.kind, summary.status, ...listed(summary).map((alert) => alert.alert)].join(" ");
    const plain = (phrase) => phrase.toLowerCase().replaceAll("_", " ");
    const found = assets.filter((summary) => plain(text(summary)).includes(plain(search.trim())));
    const visible = all ? found : found.slice(0, FIRST_ROWS);
    const wanted = live.wantsAll;
    live.wantsAll = all || search.trim() !== "";
    if (!wanted && visible.some((summary) => summary.brief)) refresh();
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
      h("div.card.fleet", dataTable(headings, visible.map(row)), !found.length && h("p.empty", "No asset matches.")),
      visible.length < found.length && h("p", h("button", { onclick: showAll }, `Show all ${found.length} assets`)),
    );
  }

  return { update };
}
