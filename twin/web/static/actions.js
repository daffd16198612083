// The dialogs in which an operator acknowledges, shelves and logs a cleaning.
import { h } from "./dom.js";
import { alertName, summaryOf } from "./parts.js";
import { explain, post, refresh } from "./service.js";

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
function ask({ title, about, field, verb, done, send }) {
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
      h("label", "Comment", h("input", { name: "comment", maxlength: 1000, autocomplete: "off" })),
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
    about: "The alert stays open while its condition lasts.",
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

export function logCleaning({ asset, title, surfaces }) {
  ask({
    title: `Log a cleaning of ${title}`,
    about: "Do this just after the cleaning. The readings then show how much it recovered.",
    field: surfaces.length > 1 && select("Surface", "surface", [["", "All"], ...surfaces.map((name) => [name, name])], ""),
    verb: "Log the cleaning",
    done: "The cleaning is logged.",
    send: ({ surface, comment }) => post("cleanings", { asset, surface: surface || null, comment }),
  });
}
