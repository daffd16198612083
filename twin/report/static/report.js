// Draws the report's charts. They have a fixed size, so that the printed page is the same as the screen.
import { ChartGrid } from "./charts.js";
import { h, patch } from "./dom.js";
import { display, prose, unitChoice } from "./format.js";

const data = JSON.parse(document.getElementById("data").textContent);
const sentences = [...document.querySelectorAll(".prose")].map((node) => [node, node.textContent]);
const grids = [...document.querySelectorAll("[data-charts]")].map((node) => new ChartGrid(node));

function showReport() {
  patch(document.getElementById("controls"), unitChoice(showReport), h("button", { onclick: () => print() }, "Print"));
  for (const [node, text] of sentences) node.textContent = prose(text);
  for (const grid of grids) grid.show(data.charts[grid.node.dataset.charts], { size: { width: 470, height: 210 } });
}

Object.assign(display, data.display);
showReport();
