// Sounds while a critical alert waits to be acknowledged.
import { h } from "./dom.js";
import { alertName, assetLink, summaryOf } from "./parts.js";
import { refresh } from "./service.js";

const RATE = 8000; // samples a second
const TONES = [880, 0, 660, 0, 880, 0, 660, 0, 0, 0, 0, 0, 0, 0, 0, 0]; // Hz, an eighth of a second each
const MOST_NAMED = 3;

const horn = document.getElementById("horn");
const silenced = new Set();
let isBlocked = false;

/** A WAV file of 8-bit samples. */
function sound() {
  const samples = TONES.flatMap((pitch) => Array.from({ length: RATE / 8 }, (_, i) => 128 + Math.round(100 * Math.sin((2 * Math.PI * pitch * i) / RATE))));
  const [text, word] = [(letters) => [...letters].map((letter) => letter.charCodeAt(0)), (value) => [0, 8, 16, 24].map((bits) => (value >> bits) & 255)];
  const format = [16, 1 + (1 << 16), RATE, RATE, 1 + (8 << 16)].flatMap(word); // PCM, one channel
  const bytes = [...text("RIFF"), ...word(36 + samples.length), ...text("WAVEfmt "), ...format, ...text("data"), ...word(samples.length), ...samples];
  return `data:audio/wav;base64,${btoa(String.fromCharCode(...bytes))}`;
}

/** A browser plays nothing until its page has been clicked. */
function play() {
  horn.src ||= sound();
  return horn.play().then(
    () => (isBlocked = false),
    (error) => (isBlocked = error.name === "NotAllowedError"),
  );
}

/** Starts or stops the sound, and gives the banner. Silencing holds for this browser, and until another alert comes. */
export function alarm(critical) {
  const sounding = critical.some((alert) => !silenced.has(alert.id));
  if (sounding && horn.paused) play();
  if (!sounding) horn.pause();
  const silence = () => {
    for (const alert of critical) silenced.add(alert.id);
    refresh();
  };
  const link = (alert) => h("a", { href: assetLink(alert.asset) }, `${alertName(alert)} on ${summaryOf(alert.asset).title}${alert.cleared_at ? " (cleared)" : ""}`);
  return (
    critical.length > 0 &&
    h(
      "p.banner.critical",
      h("span.chip.critical", "Critical"),
      h("span.links", critical.slice(0, MOST_NAMED).map(link), critical.length > MOST_NAMED && `and ${critical.length - MOST_NAMED} more`),
      sounding && (isBlocked ? h("button", { onclick: () => play().then(refresh) }, "Allow sound") : h("button", { onclick: silence }, "Silence")),
    )
  );
}
