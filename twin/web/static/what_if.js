// Asks the model what other inputs, a clean surface or new seals would do.
import { h, patch } from "./dom.js";
import { convert, convertBack, decimalsFor, difference, display, prose, quantity, shown } from "./format.js";
import { card, dataTable, isBlind, summaryOf } from "./parts.js";
import { explain, post } from "./service.js";

const TYPING_PAUSE = 200; // ms

/** Why the column "Now" is not the unit as it runs now, if it is not. */
function caveat(summary) {
  if (isBlind(summary)) return 'There are no fresh readings. "Now" is the unit as it was last seen running, or else its design point.';
  if (summary.status === "stopped") return 'The unit is stopped. "Now" is the unit as it was last seen running, or else its design point.';
  if (summary.note?.includes("learning paused")) return 'The unit is not in normal operation. "Now" comes from the model, and may be far from the readings.';
  return summary.learning && "The twin is still learning this unit, so these figures are not findings yet.";
}

export function whatIfView(node, asset) {
  const [form, result] = [h("form.what-if", { onsubmit: (event) => event.preventDefault() }), h("div.stack")];
  const [changes, clean] = [new Map(), new Set()];
  let [detail, system, asked, timer, repair] = [null, null, 0, null, false];
  node.append(h("div.beside.question", card("Change", form), card("At steady state", result)));

  function askSoon() {
    clearTimeout(timer);
    timer = setTimeout(ask, TYPING_PAUSE);
  }

  async function ask() {
    const turn = ++asked;
    const question = { asset, inputs: Object.fromEntries(changes), clean: [...clean], repair_seals: repair };
    const wrong = detail.inputs.find(({ name, low, high }) => changes.get(name) < low || changes.get(name) > high);
    const contents = wrong
      ? problem(`${wrong.label} must lie between ${quantity(wrong.low, wrong.unit)} and ${quantity(wrong.high, wrong.unit)}.`)
      : await post("what-if", question).then(outcome, (error) => problem(prose(explain(error))));
    if (turn === asked) patch(result, contents);
  }

  function problem(text) {
    return h("p.problem", { role: "alert" }, text);
  }

  function outcome({ outcomes, verdict, warnings }) {
    const changed = changes.size + clean.size > 0 || repair;
    const row = ({ label, shown_as: unit, now, then }) => {
      const finer = unit === "" ? 1 : 0;
      const cells = [quantity(now, unit, finer), ...(changed ? [quantity(then, unit, finer), difference(then - now, unit, finer)] : ["", ""])];
      return h("tr", h("th", { scope: "row" }, label), cells.map((text) => h("td.number.reading", text)));
    };
    return [
      h("p.verdict", changed ? prose(verdict) : "Change an input or choose some work to see what it would do."),
      [caveat(summaryOf(asset)), ...(changed ? warnings : [])].filter(Boolean).map((warning) => h("p", h("span.chip.warning", "Note"), " ", warning)),
      h("div.wide", dataTable(["Result", ">Now", ">Then", ">Change"], outcomes.map(row))),
      h("p.muted", "From the model with the latest estimates of fouling and leakage. Nothing is sent to the plant."),
    ];
  }

  function field({ name, label, unit, value }) {
    const text = (raw) => convert(raw, unit).toFixed(decimalsFor(convert(raw, unit), unit));
    const changed = (event) => {
      if (Number.isFinite(event.target.valueAsNumber)) changes.set(name, convertBack(event.target.valueAsNumber, unit));
      else changes.delete(name);
      askSoon();
    };
    const input = h("input", { type: "number", step: "any", name, placeholder: "as now", value: changes.has(name) && text(changes.get(name)), oninput: changed });
    return h("label.field", h("span", label), h("span.muted.number.reading", quantity(value, unit)), input, h("span.unit", shown(unit).symbol));
  }

  function cleaning(surface) {
    const changed = (event) => {
      clean[event.target.checked ? "add" : "delete"](surface);
      ask();
    };
    return h("label.check", h("input", { type: "checkbox", checked: clean.has(surface), onchange: changed }), `Clean ${surface || "the unit"}`);
  }

  function seals(title) {
    const changed = (event) => {
      repair = event.target.checked;
      ask();
    };
    return h("label.check", h("input", { type: "checkbox", checked: repair, onchange: changed }), title);
  }

  function reset() {
    repair = false;
    changes.clear();
    clean.clear();
    system = null;
    update(detail);
  }

  async function update(latest) {
    if (system !== display.system) form.replaceChildren(); // what was typed is written again in the new units
    [detail, system] = [latest, display.system];
    patch(form, detail.inputs.map(field), h("div.checks", detail.surfaces.map(cleaning), detail.seals && seals(detail.seals)), h("p", h("button", { type: "button", onclick: reset }, "Reset")));
    await ask();
  }

  return { update, close: () => clearTimeout(timer) };
}
