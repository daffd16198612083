// Drawings of the equipment with its live temperatures. A kind without a drawing of its own gets a plain block.
import { h } from "./dom.js";
import { quantity } from "./format.js";
import { noGain } from "./parts.js";

const WIDTH = 800;
const BOX = { width: 142, height: 64 };

const text = (x, y, words, style = "note") => h("text", { x, y, class: style, "text-anchor": "middle" }, words);
const shorten = (words, most) => (words.length > most ? `${words.slice(0, most - 1)}…` : words);

/** A horizontal duct with an arrowhead at `to`. */
function duct(from, to, y, style, half = 15) {
  const neck = to - Math.sign(to - from) * 24;
  return h("path", { class: `duct ${style}`, d: `M${from} ${y - half}H${neck}L${to} ${y}L${neck} ${y + half}H${from}Z` });
}

/** The readings of one asset, as pieces of a drawing. */
class Readouts {
  constructor({ latest, sensors }, columns) {
    Object.assign(this, { latest, columns });
    this.health = new Map(sensors.map((sensor) => [sensor.signal, sensor.health]));
  }

  has(name) {
    return this.columns.has(name) || this.columns.has(`${name}_pred`);
  }

  value(name) {
    return this.columns.has(name) ? quantity(noGain(name, this.latest[name]), this.columns.get(name).unit) : "";
  }

  /** "words value", or nothing if the asset has no such column. */
  phrase(words, name) {
    return this.columns.has(name) ? `${words} ${this.value(name)}`.trim() : "";
  }

  /** A box centred on (x, y): the reading, and below it the prediction or another reading. */
  box(x, y, title, name, beside, width = BOX.width) {
    if (!this.has(name)) return null;
    const bad = ["fault", "drift", "missing"].includes(this.health.get(name));
    const predicted = this.phrase("predicted", `${name}_pred`);
    const [main, below] = this.columns.has(name) ? [this.value(name), predicted || this.value(beside)] : [this.value(`${name}_pred`), "predicted only"];
    return h(
      "g.readout",
      { class: bad && "bad", "data-signal": name },
      h("rect", { x: x - width / 2, y: y - BOX.height / 2, width, height: BOX.height, rx: 4 }),
      text(x, y - 15, bad ? `▲ ${shorten(title, 11)}: ${this.health.get(name)}` : shorten(title, 20)),
      text(x, y + (below ? 6 : 12), main, "figure reading"),
      text(x, y + 23, below, "note reading"),
    );
  }
}

/** Each stream is [title, inlet, title, outlet, flow, pressure drop]. The first runs to the right, the others back. */
function rotor(readouts, streams) {
  const [middle, top, pitch] = [WIDTH / 2, 78, 124];
  const bottom = top + pitch * (streams.length - 1);
  const [upper, lower, axle] = [top - 52, bottom + 52, (top + bottom) / 2];
  const plates = Array.from({ length: Math.floor((lower - upper) / 9) }, (_, i) => `M${middle - 46} ${upper + 7 + 9 * i}h92`);
  const stream = ([inTitle, inlet, outTitle, outlet, flow, drop], place) => {
    const [y, side] = [top + pitch * place, place ? -1 : 1];
    return [
      duct(middle - side * 396, middle - side * 53, y, place ? "cold" : "hot", 17),
      duct(middle + side * 40, middle + side * 396, y, place ? "cold" : "hot", 17),
      readouts.box(middle - side * 265, y, inTitle, inlet, flow),
      readouts.box(middle + side * 265, y, outTitle, outlet),
      text(middle + side * 122, y - 26, readouts.phrase("Δp", drop), "note reading"),
    ];
  };
  const parts = [
    streams.map(stream),
    h("path.pipe", { d: `M${middle - 74} ${axle}h148` }),
    h("rect.body", { x: middle - 52, y: upper, width: 104, height: lower - upper, rx: 10 }),
    h("path.plates", { d: plates.join("") }),
    readouts.has("speed") && [h("rect.label", { x: middle - 46, y: axle - 14, width: 92, height: 28, rx: 4 }), text(middle, axle + 5, `↻ ${readouts.value("speed")}`, "small reading")],
    text(middle, lower + 24, [readouts.phrase("Heat recovered", "heat_recovered"), readouts.phrase("effectiveness", "effectiveness")].join(" · "), "note reading"),
  ];
  return [lower + 34, parts];
}

function airPreheater(readouts) {
  const primary = ["Primary air in", "primary_in", "Primary air out", "primary_out", "primary_flow"];
  return rotor(readouts, [
    ["Gas in", "gas_in", "Gas out", "gas_out", "gas_flow", "gas_dp"],
    ["Air in", "air_in", "Air out", "air_out", "air_flow", "air_dp"],
    ...(readouts.has("primary_out") ? [primary] : []),
  ]);
}

function heatWheel(readouts) {
  return rotor(readouts, [
    ["Extract", "extract_temp", "Exhaust", "exhaust_temp", "extract_flow", "extract_dp"],
    ["Outdoor", "outdoor_temp", "Supply", "supply_temp", "supply_flow", "supply_dp"],
  ]);
}

function recuperator(readouts, { surfaces, sensors }) {
  const [pitch, y] = [Math.max(560 / surfaces.length, 138), 168];
  const width = 300 + pitch * surfaces.length;
  const bundle = (name, place) => {
    const x = 136 + pitch * (place + 0.5);
    const coil = `M${x - 30} ${y + 58}V${y - 28}a10 10 0 0 1 20 0V${y + 28}a10 10 0 0 0 20 0V${y - 28}a10 10 0 0 1 20 0V${y + 28}`;
    return [
      h("path.pipe", { d: `${coil}a8 8 0 0 0 16 0V${y - 90}` }),
      readouts.box(x, y - 118, `${name} out`, `${name}.tube_out`, null, 130),
      text(x, y + 76, shorten(name, 16), "small"),
      text(x, y + 93, readouts.phrase("cleanliness", `${name}.cleanliness`), "note reading"),
    ];
  };
  const streams = sensors.filter(({ signal }) => signal.endsWith(".in")).map(({ signal }) => signal.slice(0, -3));
  const inlet = (name, place) => readouts.box(width / 2 + 156 * (place - (streams.length - 1) / 2), y + 146, `${name} in`, `${name}.in`, `${name}.flow`);
  const parts = [
    duct(2, width - 2, y, "hot", 48),
    surfaces.map(bundle),
    readouts.box(76, y, "Gas in", "shell_in", "shell_flow", 128),
    readouts.box(width - 100, y, "Gas out", `${surfaces.at(-1)}.shell_out`, null, 128),
    streams.map(inlet),
  ];
  return [y + (streams.length ? 184 : 104), parts, width];
}

function bathHeater(readouts) {
  const coil = "M150 130H250" + "l14 -22l28 44l14 -22".repeat(4) + "H730";
  const parts = [
    h("rect.body", { x: 215, y: 80, width: 300, height: 190, rx: 44 }),
    h("path.fire", { d: "M170 246H455a17 17 0 0 0 0 -34H196V30" }),
    h("path.pipe", { d: coil }),
    h("path.label", { d: "M694 118v24l36 -24v24z" }),
    h("path.pipe", { d: "M730 130h22V190" }),
    text(712, 108, "Regulator"),
    text(365, 100, "Coil"),
    text(365, 234, "Fire tube"),
    text(365, 186, readouts.phrase("Bath", "bath_temp"), "figure reading"),
    readouts.box(80, 130, "Gas in", "gas_in", "gas_flow"),
    readouts.box(600, 130, "Gas out", "gas_out"),
    readouts.box(720, 222, "After regulator", "regulated_temp", "outlet_pressure"),
    text(720, 272, "calculated"),
    readouts.box(100, 246, "Fuel", "fuel_flow"),
    readouts.box(280, 36, "Stack", "stack_temp"),
    text(365, 296, readouts.phrase("Thermal efficiency", "thermal_efficiency"), "note reading"),
  ];
  return [306, parts];
}

/** The hot stream runs to the right above the wall, and the cold one back below it, however they really pass. */
function exchanger(readouts) {
  const [middle, hot, cold] = [WIDTH / 2, 66, 190];
  const isSteam = readouts.has("saturation_temp");
  const stream = (name, y, side) => [
    duct(middle - side * 396, middle - side * 92, y, name, 17),
    duct(middle + side * 80, middle + side * 396, y, name, 17),
    text(middle + side * 140, y - 26, readouts.phrase("Δp", `${name}_dp`), "note reading"),
  ];
  const steam = [
    readouts.has("hot_in") ? readouts.box(middle - 265, hot, "Steam in", "hot_in", "hot_pressure") : readouts.box(middle - 265, hot, "Steam", "hot_pressure", "hot_flow"),
    readouts.has("hot_out") ? readouts.box(middle + 265, hot, "Drain", "hot_out") : text(middle + 265, hot + 5, "Condensate"),
    text(middle, hot - 6, "Condenses at"),
    text(middle, hot + 16, readouts.value("saturation_temp"), "figure reading"),
  ];
  const figures = [["Heat passed", "heat_recovered"], isSteam ? ["terminal difference", "terminal_difference"] : ["effectiveness", "effectiveness"], ["back pressure from fouling", "back_pressure_loss"]];
  const parts = [
    stream("hot", hot, 1),
    stream("cold", cold, -1),
    h("rect.body", { x: middle - 90, y: hot - 48, width: 180, height: cold - hot + 96, rx: 16 }),
    h("path.pipe", { d: `M${middle - 90} ${(hot + cold) / 2}${"l9 -12l18 24l9 -12".repeat(5)}` }),
    isSteam ? steam : [readouts.box(middle - 265, hot, "Hot in", "hot_in", "hot_flow"), readouts.box(middle + 265, hot, "Hot out", "hot_out"), text(middle, hot + 5, "Hot side")],
    text(middle, cold + 5, "Cold side"),
    readouts.box(middle + 265, cold, "Cold in", "cold_in", "cold_flow"),
    readouts.box(middle - 265, cold, "Cold out", "cold_out"),
    text(middle, cold + 72, figures.map(([words, name]) => readouts.phrase(words, name)).filter(Boolean).join(" · "), "note reading"),
  ];
  return [cold + 82, parts];
}

function block(readouts, { sensors, title }) {
  const temperatures = sensors.map(({ signal }) => signal).filter((name) => readouts.columns.get(name)?.unit === "degC" || readouts.has(`${name}_pred`));
  const outlets = temperatures.filter((name) => readouts.has(`${name}_pred`));
  const inlets = temperatures.filter((name) => !outlets.includes(name));
  const height = 20 + 80 * Math.max(inlets.length, outlets.length, 1);
  const side = (names, from) => names.map((name, place) => [duct(from, from + 316, 50 + 80 * place, "cold"), readouts.box(from + 150, 50 + 80 * place, name, name)]);
  const body = h("rect.body", { x: 320, y: 10, width: 160, height: height - 20, rx: 10 });
  return [height, [side(inlets, 4), side(outlets, 480), body, text(400, height / 2, shorten(title, 18), "small")]];
}

const DRAWINGS = { air_preheater: airPreheater, heat_wheel: heatWheel, recuperator, bath_heater: bathHeater, exchanger };

export function schematic(detail, columns) {
  const [height, parts, width = WIDTH] = (DRAWINGS[detail.kind] ?? block)(new Readouts(detail, columns), detail);
  const label = "A schematic of the equipment. The table of sensors holds the same readings.";
  return h("svg.schematic", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label }, parts);
}
