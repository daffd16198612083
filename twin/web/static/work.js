// The cleanings and seal repairs that would pay, best first, and what those that were done brought back.
import { h, patch } from "./dom.js";
import { UNKNOWN, prose, when } from "./format.js";
import { assetLink, card, dataTable, summaryOf } from "./parts.js";
import { Cached, live } from "./service.js";

const WORK_LASTS = 20; // s
const MOST_JOBS = 100;

function jobTable(jobs, namesAssets) {
  const cell = (name, main, below) => h("td", { "data-name": name }, h("span.reading", prose(main) || UNKNOWN), h("small", prose(below)));
  const row = ({ asset, title, time, words }) =>
    h(
      "tr",
      namesAssets && h("th", { scope: "row" }, h("a", { href: assetLink(asset) }, summaryOf(asset).title)),
      h("td", h("b", title), time && h("small", when(time))),
      cell("Gain a day", words.money, words.money_range),
      cell("Power", words.power, words.power_range),
      cell("Payback", words.payback, words.payback_range),
    );
  return h("div.jobs", dataTable([...(namesAssets ? ["Asset"] : []), "Work", "Gain a day", "Power", "Payback"], jobs.slice(0, MOST_JOBS).map(row)));
}

/** Of one asset, or of all if `asset` is null. */
export function workView(node, asset = null) {
  const cached = new Cached();

  async function update() {
    const { to_do: toDo, done } = await cached.get("work", { asset }, WORK_LASTS);
    const own = live.overview.assets.filter((summary) => [null, summary.asset].includes(asset));
    const notes = [
      toDo.length ? "At the loads and stops of the last week. Below each figure is its 90 % range." : "No cleaning or repair is known to gain anything.",
      own.some((summary) => summary.learning) && "An asset that is still learning has no work listed.",
      own.some((summary) => summary.status === "no_data") && "An asset with no data has no work listed, however worn it was.",
      toDo.some((job) => job.payback === null && !job.words.payback) && "A payback needs prices and the work's cost in the plant file.",
    ];
    patch(
      node,
      asset === null && h("h1", "Work"),
      card("What would pay", toDo.length > 0 && jobTable(toDo, asset === null), h("p.muted", notes.filter(Boolean).join(" "))),
      done.length > 0 && card("What work brought back", jobTable(done, asset === null), h("p.muted", "From the estimates before and after it, at the loads and stops of the last week.")),
    );
  }

  return { update };
}
