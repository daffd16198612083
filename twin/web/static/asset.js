// One asset: its heading and tabs, around the view of the chosen tab.
import { askForReport, logCleaning, logRepair } from "./actions.js";
import { h, patch } from "./dom.js";
import { when, words } from "./format.js";
import { historyView } from "./history.js";
import { alertChip, assetLink, listed, may, pressing, statusChip, summaryOf } from "./parts.js";
import { get } from "./service.js";
import { summaryView } from "./summary.js";
import { trendsView } from "./trends.js";
import { whatIfView } from "./what_if.js";
import { workView } from "./work.js";

const TABS = {
  summary: ["Summary", summaryView],
  trends: ["Trends", trendsView],
  "what-if": ["What if", whatIfView],
  work: ["Work", workView],
  history: ["History", historyView],
};

export function assetView(node, asset, wanted) {
  const tab = Object.hasOwn(TABS, wanted) ? wanted : "summary";
  const [head, body] = [h("div.asset-head"), h("div.stack")];
  const view = TABS[tab][1](body, asset);
  node.append(head, body);

  async function update() {
    const detail = await get("asset", { asset });
    const summary = summaryOf(asset);
    const link = ([name, [text]]) => h("a", { href: assetLink(asset, name), "aria-current": name === tab && "page" }, text);
    const facts = [...[asset, words(detail.kind)].filter((name) => name !== detail.title), summary.time && `as of ${when(summary.time)}`, summary.note];
    node.classList.toggle("stale", summary.stale);
    patch(
      head,
      h(
        "div.heading",
        h(
          "div",
          h("div.about", h("h1", detail.title), statusChip(summary), tab !== "summary" && pressing(listed(summary)).map(alertChip)),
          h("p.muted", facts.filter(Boolean).join(" · ")),
        ),
        h(
          "div.buttons",
          may("operator") && h("button", { onclick: () => logCleaning(detail) }, "Log a cleaning"),
          may("operator") && detail.seals && h("button", { onclick: () => logRepair(detail) }, "Log a repair"),
          h("button", { onclick: () => askForReport(asset) }, "Report"),
        ),
      ),
      h("nav.tabs", { "aria-label": "Views of this asset" }, Object.entries(TABS).map(link)),
    );
    await view.update(detail);
  }

  return { update, close: view.close };
}
