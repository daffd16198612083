// What has happened: alerts, what people did, and cleanings.
import { withdraw } from "./actions.js";
import { h, patch } from "./dom.js";
import { when } from "./format.js";
import { alertText, assetLink, dataTable, may } from "./parts.js";
import { get, live } from "./service.js";

const [FIRST_EVENTS, MOST_EVENTS] = [200, 5000];
const EVENTS = {
  raised: "Raised",
  cleared: "Cleared",
  acknowledged: "Acknowledged",
  shelved: "Shelved",
  unshelved: "Unshelved",
  cleaned: "Cleaning logged",
  seals_repaired: "Repair logged",
  withdrawn: "Entry taken back",
  offset_accepted: "Offset accepted",
  new_reference: "New reference",
  recovered: "Cleaning measured",
};

function standing(event) {
  if (!["cleaned", "seals_repaired"].includes(event.event)) return null;
  if (!event.done_at) return h("span.muted", " Taken back.");
  return [h("span.muted", ` Done ${when(event.done_at)}. `), may("operator") && h("button", { onclick: () => withdraw(event) }, "Take back")];
}

/** Of one asset, or of all if `asset` is null. */
export function historyView(node, asset = null) {
  let limit = FIRST_EVENTS;

  async function update() {
    const events = await get("history", { asset, start: "1970-01-02T00:00:00Z", limit });
    const titles = new Map(live.overview.assets.map((summary) => [summary.asset, summary.title]));
    const row = (event) =>
      h(
        "tr",
        h("td.time", when(event.time)),
        asset === null && h("td", h("a", { href: assetLink(event.asset) }, titles.get(event.asset) ?? event.asset)),
        h("td.time", event.event === "raised" ? h("span.chip", { class: event.severity }, `Raised, ${event.severity}`) : EVENTS[event.event]),
        h("td", event.about),
        h("td", event.user),
        h("td.text", event.severity || event.event === "recovered" ? alertText(event.about, event.text) : [event.text && h("q", event.text), standing(event)]),
      );
    const more = () => {
      limit = Math.min(5 * limit, MOST_EVENTS);
      update();
    };
    const headings = ["Time", ...(asset === null ? ["Asset"] : []), "Event", "About", "By", "Message or comment"];
    patch(
      node,
      asset === null && h("h1", "History"),
      events.length ? h("div.card.flush.history", dataTable(headings, events.map(row))) : h("p.card.empty", "Nothing has happened yet."),
      events.length === limit && limit < MOST_EVENTS && h("p", h("button", { onclick: more }, "Show older")),
    );
  }

  return { update };
}
