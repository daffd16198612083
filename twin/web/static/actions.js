// The dialogs in which people acknowledge, shelve, log work, instruct the twin and ask for a report.
import { h } from "./dom.js";
import { seconds, wallTime } from "./format.js";
import { alertName, summaryOf } from "./parts.js";
import { Refusal, explain, live, post, refresh, url } from "./service.js";

const SHELVING_HOURS = { 1: "1 hour", 8: "8 hours", 24: "1 day", 168: "1 week", 720: "30 days" };
let noticeTimer;

function notify(text) {
  const notice = document.getElementById("done");
  notice.textContent = text;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (notice.textContent = ""), 5000);
  refresh();
}

/** `send` takes the form's fields. If it fails, the dialog stays open with what was typed. */
function ask({ title, about, field, last, verb, done, send, comment = true }) {
  const dialog = document.getElementById("dialog");
  const problem = h("p.problem", { role: "alert" });
  const confirm = h("button.primary", verb);
  const submit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await send(Object.fromEntries(new FormData(event.target)));
      dialog.close();
      notify(done);
    } catch (error) {
      problem.textContent = `Not confirmed. ${explain(error)}`;
    }
    confirm.disabled = false;
  };
  dialog.replaceChildren(
    h(
      "form",
      { onsubmit: submit },
      h("h2", { id: "dialog-title" }, title),
      h("p.muted", about),
      field,
      comment && h("label", "Comment", h("input", { name: "comment", maxlength: 1000, autocomplete: "off" })),
      last,
      problem,
      h("div.buttons", confirm, h("button", { type: "button", onclick: () => dialog.close() }, "Cancel")),
    ),
  );
  dialog.showModal();
}

function select(words, name, options, chosen) {
  const option = ([value, text]) => h("option", { value, selected: value === chosen }, text);
  return h("label", words, h("select", { name }, options.map(option)));
}

function named(alert) {
  return `${alertName(alert)} on ${summaryOf(alert.asset)?.title ?? alert.asset}`;
}

export function acknowledge(alert) {
  ask({
    title: named(alert),
    about: alert.cleared_at ? "It has cleared, and will leave the list." : "The alert stays open while its condition lasts.",
    verb: "Acknowledge",
    done: "Acknowledged.",
    send: ({ comment }) => post(`alerts/${alert.id}/acknowledge`, { comment }),
  });
}

export function shelve(alert) {
  ask({
    title: named(alert),
    about: "A shelved alert does not ask for attention. It comes back by itself.",
    field: select("Shelve for", "hours", Object.entries(SHELVING_HOURS), "8"),
    verb: "Shelve",
    done: "Shelved.",
    send: ({ hours, comment }) => post(`alerts/${alert.id}/shelve`, { hours: Number(hours), comment }),
  });
}

export function unshelve(alert) {
  ask({
    title: named(alert),
    about: "The alert will ask for attention again.",
    verb: "Unshelve",
    done: "Unshelved.",
    send: ({ comment }) => post(`alerts/${alert.id}/shelve`, { hours: 0, comment }),
  });
}

function plantTime(daysAgo = 0) {
  return wallTime(seconds(live.overview.time) - 86400 * daysAgo).slice(0, 16).replace(" ", "T");
}

function whenDone() {
  return h("label", "Finished at, if not just now", h("input", { type: "datetime-local", name: "time", max: plantTime() }));
}

export function logCleaning({ asset, title, surfaces }) {
  ask({
    title: `Log a cleaning of ${title}`,
    about: "The readings show how much it recovered. The history lets you take the entry back.",
    field: surfaces.length > 1 && select("Surface", "surface", [["", "All"], ...surfaces.map((name) => [name, name])], ""),
    last: whenDone(),
    verb: "Log the cleaning",
    done: "The cleaning is logged.",
    send: ({ surface, time, comment }) => post("cleanings", { asset, surface: surface || null, time: time || null, comment }),
  });
}

export function logRepair({ asset, title, seals }) {
  ask({
    title: `Log a repair of ${seals.replace("Repair ", "")} of ${title}`,
    about: "The readings show how much leakage it stopped. The history lets you take the entry back.",
    last: whenDone(),
    verb: "Log the repair",
    done: "The repair is logged.",
    send: ({ time, comment }) => post("seal-repairs", { asset, time: time || null, comment }),
  });
}

export function acceptOffset({ asset, title }, signal) {
  ask({
    title: `Accept the offset of ${signal} on ${title}`,
    about: "Do this once a second instrument has confirmed the error, and the sensor will stay as it is. The twin then takes the error off its readings, and the alert ends.",
    verb: "Accept",
    done: "The offset is accepted.",
    send: ({ comment }) => post("offsets", { asset, signal, comment }),
  });
}

export function newReference({ asset, title }) {
  ask({
    title: `Set a new reference for ${title}`,
    about: "Changes will be counted from the next two days of running, as is right after an overhaul or new sensors. The wear so far will no longer show as a change, and this cannot be taken back.",
    verb: "Set the reference",
    done: "The new reference period has begun.",
    send: ({ comment }) => post("references", { asset, comment }),
  });
}

export function withdraw({ id, asset }) {
  ask({
    title: `Take back this work on ${summaryOf(asset).title}`,
    about: "It no longer counts as done. A change that the readings showed stays in the estimates.",
    verb: "Take it back",
    done: "Taken back.",
    send: ({ comment }) => post(`work/${id}/withdraw`, { comment }),
  });
}

/** Of one asset, or of all if `asset` is null. */
export function askForReport(asset) {
  const day = (words, name, daysAgo) => h("label", words, h("input", { type: "date", name, required: true, min: "1971-01-01", max: plantTime().slice(0, 10), value: plantTime(daysAgo).slice(0, 10) }));
  ask({
    title: `Report on ${asset === null ? "all assets" : summaryOf(asset).title}`,
    about: "One file with the findings and charts of a period, to print or pass on.",
    field: [day("From", "first", 30), day("To", "last", 0)],
    comment: false,
    verb: "Download",
    done: "The report is being made.",
    send: ({ first, last }) => {
      if (first > last) throw new Refusal("The period ends before it starts.");
      h("a", { href: url("report.html", { asset, start: `${first}T00:00`, end: `${last}T23:59:59.999` }), download: true }).click();
    },
  });
}
