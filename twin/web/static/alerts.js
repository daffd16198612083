// The listed alerts, each with its figures, what follows from it, and what an operator can do about it.
import { acknowledge, shelve, unshelve } from "./actions.js";
import { h, patch } from "./dom.js";
import { quantity, when } from "./format.js";
import { age, alertChip, alertText, assetLink, card, may, noGain, summaryOf } from "./parts.js";
import { get } from "./service.js";

const FIRST_ALERTS = 100;

export function listedAlerts(asset = null) {
  return get("alerts", { asset, unseen: true });
}

function values(alert) {
  const pair = ({ column, label, unit, raised, now }) => {
    const [then, present] = [raised, now].map((value) => quantity(noGain(column, value), unit));
    return h("li", h("span.muted", `${label} `), `${then} when raised, `, h("b.reading", `${present} now`));
  };
  return alert.values.length > 0 && h("ul.values", alert.values.map(pair));
}

function description(alert, link) {
  const state = [
    alert.cleared_at && `Cleared ${when(alert.cleared_at)}, before anyone had acknowledged it.`,
    alert.acknowledged_at && `Acknowledged ${when(alert.acknowledged_at)}${alert.acknowledged_by && ` by ${alert.acknowledged_by}`}.`,
    alert.shelved_until && `Shelved until ${when(alert.shelved_until)}.`,
  ].filter(Boolean);
  return [
    h("p.about", alertChip(alert), link, h("span.muted", `raised ${when(alert.time)}, ${age(alert.time)} ago`)),
    h("p", alertText(alert.alert, alert.message)),
    values(alert),
    state.length > 0 && h("p.muted", state.join(" "), alert.comment && [" ", h("q", alert.comment)]),
  ];
}

/** `all` are the listed alerts, among which its consequences are. */
export function alertItem(alert, all, namesAsset = false) {
  const following = all.filter((other) => other.cause === alert.id);
  const unacknowledged = [alert, ...following].some((own) => !own.acknowledged_at);
  const button = (action, text, style) => h("button", { class: style, "data-key": text, onclick: () => action(alert) }, text);
  return h(
    "li.alert",
    { "data-key": alert.id, class: alert.shelved_until ? "shelved" : alert.severity },
    h(
      "div",
      description(alert, namesAsset && h("a", { href: assetLink(alert.asset) }, summaryOf(alert.asset).title)),
      following.length > 0 && h("details", h("summary", "It also explains ", following.map(alertChip)), following.map((other) => h("div.follows", description(other)))),
    ),
    may("operator") &&
      h(
        "div.buttons",
        unacknowledged && button(acknowledge, "Acknowledge", !alert.shelved_until && !alert.acknowledged_at && "primary"),
        alert.shelved_until ? button(unshelve, "Unshelve") : button(shelve, "Shelve"),
      ),
  );
}

export function alertsView(node) {
  let all = false;

  async function update() {
    const alerts = await listedAlerts();
    const causes = alerts.filter((alert) => alert.cause === null);
    const heeded = causes.filter((alert) => !alert.shelved_until);
    const groups = {
      "Not acknowledged": heeded.filter((alert) => !alert.acknowledged_at && !alert.cleared_at),
      "Cleared, not acknowledged": heeded.filter((alert) => alert.cleared_at),
      Acknowledged: heeded.filter((alert) => alert.acknowledged_at),
      Shelved: causes.filter((alert) => alert.shelved_until),
    };
    const showAll = () => {
      all = true;
      update();
    };
    const group = ([name, members]) =>
      members.length > 0 &&
      card(
        `${name} (${members.length})`,
        h("ul.alerts", members.slice(0, all ? Infinity : FIRST_ALERTS).map((alert) => alertItem(alert, alerts, true))),
        !all && members.length > FIRST_ALERTS && h("p", h("button", { onclick: showAll }, "Show all")),
      );
    const barred = alerts.length > 0 && !may("operator") && h("p.muted", "A viewer cannot acknowledge or shelve. Sign in as an operator to do so.");
    patch(node, h("h1", "Alerts"), barred, Object.entries(groups).map(group), !alerts.length && h("p.card.empty", "No alert is open."));
  }

  return { update };
}
