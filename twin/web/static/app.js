// The frame of the page: its header, the banners, the choice of view, and keeping all of it fresh.
import { alarm } from "./alarm.js";
import { alertsView } from "./alerts.js";
import { assetView } from "./asset.js";
import { h, patch } from "./dom.js";
import { display, duration, seconds, unitChoice, wallTime } from "./format.js";
import { historyView } from "./history.js";
import { overviewView } from "./overview.js";
import { alertName, listed, pressing } from "./parts.js";
import { Refusal, explain, get, live, post } from "./service.js";
import { workView } from "./work.js";

const [POLL, LONGEST_POLL] = [2000, 5000]; // ms
const DETAILED = 200; // lines of the overview; a large fleet's others are brief until they are looked for
const MOST_PROBLEMS = 3;
const UNITS_KEY = "heat-twin units";
const VIEWS = { overview: ["Overview", overviewView], alerts: ["Alerts", alertsView], work: ["Work", workView], history: ["History", historyView] };

const main = document.getElementById("view");
let current = { name: null, view: null, busy: false, again: false, problem: null };

function route() {
  const [, name, asset, tab] = location.hash.split("/");
  const node = h("div.stack");
  current.view?.close?.();
  main.replaceChildren(node);
  if (name === "asset" && asset) current = { name, view: assetView(node, decoded(asset), tab) };
  else {
    const known = Object.hasOwn(VIEWS, name) ? name : "overview";
    current = { name: known, view: VIEWS[known][1](node) };
  }
  return updateView();
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** One update of a view at a time, so that a slow answer cannot overtake a newer one. */
async function updateView() {
  const shown = current;
  drawFrame();
  if (shown.busy) return void (shown.again = true);
  [shown.busy, shown.again] = [true, false];
  try {
    await shown.view.update();
    shown.problem = null;
  } catch (error) {
    shown.problem = `This view could not be brought up to date. ${explain(error)}`;
    if (!(error instanceof Refusal || live.lost)) console.warn(error);
  }
  shown.busy = false;
  drawFrame();
  if (shown.again && shown === current) await updateView();
}

async function listen() {
  try {
    if (!live.overview || live.lost) await loadDisplay();
    Object.assign(live, { overview: await get("overview", live.wantsAll ? {} : { detailed: DETAILED }), heardAt: Date.now(), lost: false });
  } catch {
    live.lost = true;
  }
  if (!live.overview) drawFrame();
  else if (current.view) updateView();
  else route();
}

async function loadDisplay() {
  const [settings, user] = await Promise.all([get("display"), get("user")]);
  live.user = user;
  const chosen = remembered();
  Object.assign(display, settings, !settings.is_fixed && Object.hasOwn(settings.units, chosen) && { system: chosen });
}

/** Reads the choice of units, after storing a new one. A locked-down browser may have no storage. */
function remembered(system) {
  try {
    if (system) localStorage.setItem(UNITS_KEY, system);
    return localStorage.getItem(UNITS_KEY);
  } catch {
    return display.system;
  }
}

function unitsChanged() {
  remembered(display.system);
  updateView();
}

function drawFrame() {
  const { overview, lost } = live;
  const fresh = (overview?.assets ?? []).flatMap((summary) => pressing(listed(summary))).filter((alert) => !alert.acknowledged_at);
  const critical = fresh.filter((alert) => alert.severity === "critical");
  const severity = critical.length ? "critical" : "warning";
  const count = fresh.length > 0 && h("span.chip", { class: severity }, String(fresh.length), h("span.unseen", " not acknowledged"));
  const link = ([name, [text]]) => h("a", { href: `#/${name}`, "aria-current": name === current.name && "page" }, text, name === "alerts" && count);
  const urgent = critical.length ? `◆ CRITICAL: ${alertName(critical[0])} · ` : "";
  const title = `${lost ? "No connection · " : fresh.length ? `(${fresh.length}) ` : ""}${urgent}${overview?.plant ?? ""} · heat-twin`;
  if (document.title !== title) document.title = title;
  document.body.classList.toggle("lost", lost);
  patch(
    document.getElementById("top"),
    h("span.brand", h("img", { src: "static/icon.svg", alt: "" }), h("b", "heat-twin"), h("span.plant", overview?.plant)),
    h("nav", { "aria-label": "Views" }, Object.entries(VIEWS).map(link)),
    overview?.simulated && h("span.simulated", "Simulated", h("span", ` data · ${overview.speed}× speed`)),
    overview && h("span.clock", lost ? "No connection" : `${wallTime(seconds(overview.time))} ${display.timezone}`),
    overview && unitChoice(unitsChanged),
    live.user && account(live.user),
  );
  patch(document.getElementById("banners"), alarm(critical), banners());
}

function account({ name, role, may_sign_out: maySignOut }) {
  const signOut = () => post("sign-out", {}).then(() => location.reload(), () => {});
  return (name || maySignOut) && h("span.account", name && h("span", h("b", name), ` ${role}`), maySignOut && h("button", { onclick: signOut }, "Sign out"));
}

function banners() {
  const banner = (title, ...text) => h("p.banner", h("span.chip.unknown", title), h("span", text));
  if (live.lost) {
    const since = live.overview && h("span", { "aria-live": "off" }, ` What you see is ${duration((Date.now() - live.heardAt) / 1000)} old.`);
    return banner("Connection lost", "The service does not answer.", since, " The page keeps trying.");
  }
  const problems = live.overview?.problems ?? [];
  return [
    problems.slice(0, MOST_PROBLEMS).map((problem) => banner("Service", problem)),
    problems.length > MOST_PROBLEMS && banner("Service", `${problems.length - MOST_PROBLEMS} more problems are in its log.`),
    current.problem && banner("Page", current.problem),
  ];
}

async function poll() {
  const began = performance.now();
  await listen();
  setTimeout(poll, Math.min(Math.max(POLL, 10 * (performance.now() - began)), LONGEST_POLL)); // leave the service its time
}

addEventListener("hashchange", () => {
  live.wantsAll = false;
  if (live.overview) route();
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
});
addEventListener("refresh", listen);
document.addEventListener("visibilitychange", () => document.hidden || listen()); // a hidden tab's timers are slowed
poll();
