// Small pieces that several views show.
import { h } from "./dom.js";
import { duration, prose, seconds, words } from "./format.js";
import { live } from "./service.js";

const ROLES = ["viewer", "operator", "engineer"];
const STATUSES = {
  ok: ["calm", "Running"],
  learning: ["calm hollow", "Learning"],
  preparing: ["calm hollow", "Preparing"],
  stopped: ["calm square", "Stopped"],
  degraded: ["warning", "Degraded"],
  no_data: ["unknown", "No data"],
};

export function assetLink(asset, tab = "summary") {
  return `#/asset/${encodeURIComponent(asset)}/${tab}`;
}

export function summaryOf(asset) {
  return live.overview.assets.find((summary) => summary.asset === asset);
}

export function age(iso) {
  return duration(seconds(live.overview.time) - seconds(iso));
}

export function isBlind(summary) {
  return !summary.preparing && (summary.stale || summary.status === "no_data");
}

export function statusChip(summary) {
  const [style, text] = summary.stale ? ["unknown", `Stale for ${age(summary.time)}`] : STATUSES[summary.preparing ? "preparing" : summary.status];
  return h("span.chip", { class: style }, text);
}

/** The alerts that ask for attention: not shelved, more than news, and not explained by another. */
export function pressing(alerts) {
  return alerts.filter((alert) => !alert.shelved_until && alert.severity !== "info" && alert.cause === null);
}

/** An asset's open alerts, and those that cleared before anyone acknowledged them. */
export function listed(summary) {
  return [...summary.alerts, ...summary.cleared_unseen];
}

/** Whether the alert is open and heeded, be it as a cause or as a consequence. */
export function severityOf(summary, name, subject) {
  const found = summary.alerts.find((alert) => !alert.shelved_until && alert.alert === name && [undefined, alert.subject].includes(subject));
  return found?.severity === "info" ? undefined : found?.severity;
}

/** A unit that does better than its design point loses nothing, and not less than nothing. */
export function noGain(column, value) {
  return /_loss/.test(column) && value < 0 ? 0 : value;
}

export function may(role) {
  return ROLES.indexOf(live.user.role) >= ROLES.indexOf(role);
}

export function alertName(alert) {
  return words(alert.alert) + (alert.subject ? `: ${alert.subject}` : "");
}

export function alertChip(alert) {
  const style = alert.shelved_until ? "shelved" : `${alert.severity}${alert.cleared_at ? " cleared" : ""}`;
  return h("span.chip", { class: style }, h("span.unseen", `${words(alert.severity)}: `), alertName(alert), alert.cleared_at && ", cleared");
}

/** A sensor's fault has no quantities, and names tags, which must stay as they are. */
export function alertText(name, message) {
  return /^sensor_(fault|missing)/.test(name) ? message : prose(message);
}

/** An alert's message in short: what was seen, and what to check. */
export function gist({ alert, message }) {
  const [seen, ...rest] = alertText(alert, message).split(/(?<=\.) (?=[A-Z])/);
  return [seen, rest.find((sentence) => /^(Check|Follow|Compare) /.test(sentence)) ?? ""];
}

/** Each piece of advice: its sentence, its reasons, and whether it asks for an action now. */
export function adviceItems(advice) {
  const pieces = advice?.split(/(?<=\.) (?=(?:Raise|Lower|Keep|No|Clean|Cleaning) )/) ?? [];
  const items = pieces.map((piece) => {
    const [text, ...reasons] = prose(piece).split(/ (?=Limit: )/);
    return { text, reasons: reasons.join(" "), act: /^(Raise|Lower|No setting|Clean .* now:)/.test(text) };
  });
  return items.sort((a, b) => b.act - a.act);
}

export function card(title, ...contents) {
  return h("section.card", h("h2", title), ...contents);
}

export function dataTable(headings, rows) {
  const heading = (text) => h("th", { scope: "col", class: text.startsWith(">") && "number" }, text.replace(/^>/, ""));
  return h("table", h("thead", h("tr", headings.map(heading))), h("tbody", rows));
}
