// Numbers in the reader's units, and times in the plant's zone.
import { choice } from "./dom.js";

export const UNKNOWN = "–";
const HOUR = 3600;
const DAY = 86400;

/** The server's Display: `timezone`, `units`, the `system` in use, and whether that `is_fixed`. */
export const display = { timezone: "UTC", system: "metric", units: { metric: {}, us: {} } };

export function unitChoice(changed) {
  if (display.is_fixed) return null;
  return choice("Units", { metric: "Metric", us: "US" }, display.system, (system) => {
    display.system = system;
    changed();
  });
}

export function shown(unit) {
  return display.units[display.system][unit] ?? { symbol: unit, decimals: 2, factor: 1, offset: 0 };
}

export function convert(value, unit) {
  const { factor, offset } = shown(unit);
  return value === null || value === undefined ? null : value * factor + offset;
}

export function convertBack(value, unit) {
  const { factor, offset } = shown(unit);
  return (value - offset) / factor;
}

/** The unit of a difference between two values. */
function differenceUnit(unit) {
  return { degC: "K", "%": "points" }[unit] ?? unit;
}

export function decimalsFor(value, unit) {
  const { decimals } = shown(unit);
  const small = ["kW", "kW electric", "kg/s", "MWh", "bar"].includes(unit) && value !== 0 && Math.abs(value) < 20;
  return small ? decimals + 1 + (Math.abs(value) < 1) : decimals;
}

const formats = [];

function digits(value, decimals) {
  formats[decimals] ??= new Intl.NumberFormat("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  return formats[decimals].format(Number(value.toFixed(decimals)) || 0).replace("-", "−");
}

function withSymbol(text, unit) {
  return shown(unit).symbol ? `${text}\u00a0${shown(unit).symbol}` : text;
}

export function number(value, unit, moreDecimals = 0) {
  const converted = convert(value, unit);
  return converted === null ? UNKNOWN : digits(converted, decimalsFor(converted, unit) + moreDecimals);
}

export function quantity(value, unit, moreDecimals = 0) {
  return value === null || value === undefined ? UNKNOWN : withSymbol(number(value, unit, moreDecimals), unit);
}

export function difference(value, unit, moreDecimals = 0) {
  const text = quantity(value, differenceUnit(unit), moreDecimals);
  return value > 0 && /[1-9]/.test(text) ? `+${text}` : text;
}

const FIGURE = String.raw`[-+]?\d(?:[\d,]*\d)?(?:\.\d+)?`;
const QUANTITY = new RegExp(String.raw`(?<![\w.])(?:(${FIGURE})( to | ± ))?(${FIGURE}) (degC|K|kW of fan power|t of CO2|kW|MWh|Pa|bar|kg/s|kg/h|kg)(?![\w/])`, "g");

/** One of the twin's sentences, with its quantities in the reader's units. Never used on what a user wrote. */
export function prose(text) {
  const converted = (figure, unit) => {
    const decimals = (figure.split(".")[1]?.length ?? 0) + (shown(unit).factor < 0.1 ? 2 : 0);
    return (figure[0] === "+" ? "+" : "") + digits(convert(Number(figure.replaceAll(",", "")), unit), decimals);
  };
  const rewritten = (_, first, joint, last, unit) =>
    (first ? converted(first, unit) + joint : "") + withSymbol(converted(last, joint === " ± " ? differenceUnit(unit) : unit), unit);
  return text.replace(QUANTITY, rewritten).replace(/(?<=\d) degF\b/g, "\u00a0°F");
}

export function words(name) {
  return name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
}

export function seconds(iso) {
  return Date.parse(iso) / 1000;
}

export function isoTime(time) {
  return new Date(time * 1000).toISOString();
}

let zoneFormat;
const offsets = new Map();

function offsetAt(time) {
  zoneFormat ??= new Intl.DateTimeFormat("en-US", { timeZone: display.timezone, timeZoneName: "longOffset" });
  if (!offsets.has(time)) {
    const [, sign, hours = 0, minutes = 0] = /GMT(?:([+\-−])(\d+):(\d+))?/.exec(zoneFormat.format(time * 1000));
    offsets.set(time, (sign === "+" ? 1 : -1) * (hours * HOUR + minutes * 60));
  }
  return offsets.get(time);
}

/** Asking Intl is slow, so it is asked once a day, except on the days when the clocks change. */
function zoneOffset(time) {
  const midnight = Math.floor(time / DAY) * DAY;
  return offsetAt(offsetAt(midnight) === offsetAt(midnight + DAY) ? midnight : Math.floor(time / 900) * 900);
}

/** "2026-01-05 14:30:00" on the plant's clock. */
export function wallTime(time) {
  return isoTime(time + zoneOffset(time)).slice(0, 19).replace("T", " ");
}

export function fromWallTime(text) {
  const [day, clock = "00:00"] = text.split(" ");
  const asUtc = seconds(`${day}T${clock.length === 2 ? `${clock}:00` : clock}Z`);
  return asUtc - zoneOffset(asUtc - zoneOffset(asUtc));
}

export function when(iso) {
  return wallTime(seconds(iso)).slice(0, 16);
}

export function duration(time) {
  const [size, unit] = time < 90 ? [1, "s"] : time < 1.5 * HOUR ? [60, "min"] : time < 2 * DAY ? [HOUR, "h"] : [DAY, "d"];
  return `${Math.max(Math.round(time / size), 0)}\u00a0${unit}`;
}
