// Open alerts, each with what an operator can do about it.
import { acknowledge, shelve, unshelve } from "./actions.js";
import { h, patch } from "./dom.js";
import { when } from "./format.js";
import { age, alertChip, alertText, assetLink, card } from "./parts.js";
import { live } from "./service.js";

const FIRST_ALERTS = 100;
const SEVERITIES = ["critical", "warning", "info"];

export function alertItem(alert, title) {
  const state = [
    alert.acknowledged_at && `Acknowledged ${when(alert.acknowledged_at)}.`,
    alert.shelved_until && `Shelved until ${when(alert.shelved_until)}.`,
  ].filter(Boolean);
  const button = (action, text, style) => h("button", { class: style, "data-key": text, onclick: () => action(alert) }, text);
  return h(
    "li.alert",
    { "data-key": alert.id, class: alert.shelved_until ? "shelved" : alert.severity },
    h(
      "div",
      h("p.about", alertChip(alert), title && h("a", { href: assetLink(alert.asset) }, title), h("span.muted", `raised ${when(alert.time)}, ${age(alert.time)} ago`)),
      h("p", alertText(alert.alert, alert.message)),
      state.length > 0 && h("p.muted", state.join(" "), alert.comment && [" ", h("q", alert.comment)]),
    ),
    h(
      "div.buttons",
      !alert.acknowledged_at && button(acknowledge, "Acknowledge", !alert.shelved_until && "primary"),
      alert.shelved_until ? button(unshelve, "Unshelve") : button(shelve, "Shelve"),
    ),
  );
}

export function alertsView(node) {
  let all = false;

  function update() {
    const alerts = live.overview.assets.flatMap(({ alerts, title }) => alerts.map((alert) => ({ ...alert, title })));
    const severity = (alert) => SEVERITIES.indexOf(alert.severity);
    alerts.sort((a, b) => severity(a) - severity(b) || b.id - a.id);
    const groups = {
      "Not acknowledged": alerts.filter((alert) => !alert.shelved_until && !alert.acknowledged_at),
      Acknowledged: alerts.filter((alert) => !alert.shelved_until && alert.acknowledged_at),
      Shelved: alerts.filter((alert) => alert.shelved_until),
    };
    const showAll = () => {
      all = true;
      update();
    };
    const group = ([name, members]) =>
      members.length > 0 &&
      card(
        `${name} (${members.length})`,
        h("ul.alerts", members.slice(0, all ? Infinity : FIRST_ALERTS).map((alert) => alertItem(alert, alert.title))),
        !all && members.length > FIRST_ALERTS && h("p", h("button", { onclick: showAll }, "Show all")),
      );
    patch(node, h("h1", "Open alerts"), Object.entries(groups).map(group), !alerts.length && h("p.card.empty", "No alert is open."));
  }

  return { update };
}
