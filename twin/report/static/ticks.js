// Where an axis gets its labels: at round numbers, and at round times on the plant's clock.
import { fromWallTime, isoTime, seconds, wallTime } from "./format.js";

const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10080, 20160].map((minutes) => 60 * minutes);
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120, 600];
const [ONE_DAY, ONE_MONTH] = [86400, 30.44 * 86400];
const A_MONDAY = 4 * ONE_DAY;
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.max(Math.floor(high / step) - first + 1, 0) }, (_, i) => (first + i) * step);
}

/** At most `most` + 1 ticks, each with its place `at` and its `label`. */
export function numberTicks([low, high], most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => (high - low) / size <= most);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 12);
  const label = (at) => (at || 0).toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  return multiples(low, high, step).map((at) => ({ at, label: label(at).replace("-", "−") }));
}

/** The same for times. `context` is the day or the year, where that differs from the tick before. */
export function timeTicks(span, most) {
  const [start, end] = span.map((time) => seconds(`${wallTime(time).replace(" ", "T")}Z`));
  const step = CLOCK_STEPS.find((size) => (end - start) / size <= most);
  const months = (time) => 12 * new Date(1000 * time).getUTCFullYear() + new Date(1000 * time).getUTCMonth();
  const walls = step
    ? multiples(start - A_MONDAY, end - A_MONDAY, step).map((time) => time + A_MONDAY)
    : multiples(months(start - 1) + 1, months(end), MONTH_STEPS.find((size) => (end - start) / size / ONE_MONTH <= most)).map((month) => Date.UTC(1970, month - 12 * 1970) / 1000);
  let before = null;
  return walls.map((wall) => {
    const [, year, month, day, clock] = /(\d+)-(\d+)-(\d+)T(\d+:\d+)/.exec(isoTime(wall));
    const date = `${Number(day)} ${MONTHS[month - 1]}`;
    const [label, context] = !step ? [MONTHS[month - 1], year] : step < ONE_DAY ? [clock, date] : [date, year];
    const tick = { at: fromWallTime(`${year}-${month}-${day} ${clock}`), label, context: context !== before && context };
    before = context;
    return tick;
  });
}
