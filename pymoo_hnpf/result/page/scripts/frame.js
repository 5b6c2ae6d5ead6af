// The axes of a plot of one column against another.
import { element, pen, pixels } from "./dom.js";
import { scaleOf } from "./scale.js";
import { direction } from "./text.js";

const BOTTOM = 22;
const LETTER = 7; // A tick's letter is about this many pixels wide.

function axisTitle(column) {
  const remarks = [direction(column), column.log && "logarithmic"].filter(Boolean);
  return [column.name, ...remarks].join(" · ");
}

// The `figure` has a title for each axis, a canvas, and a layer for the ticks.
export function drawFrame(figure, across, up, rows, fit) {
  const [canvas, layer] = ["canvas", ".ticks"].map((own) => figure.querySelector(own));
  figure.querySelector(".across").textContent = axisTitle(across);
  figure.querySelector(".up").textContent = axisTitle(up);
  const [context, width, height] = [pen(canvas), canvas.clientWidth, canvas.clientHeight];
  const longest = ({ ticks }) => LETTER * Math.max(2, ...ticks.map(([, text]) => text.length));
  const y = scaleOf(up, rows, [height - BOTTOM, 0], 45, fit);
  const left = Math.min(longest(y) + 8, width / 3);
  const roughly = scaleOf(across, rows, [left, width], 70, fit);
  const x = scaleOf(across, rows, [left, width - 12], Math.max(70, 2 * longest(roughly)), fit);

  context.fillStyle = "#eceff3";
  for (const [at] of x.ticks) context.fillRect(Math.round(at), 0, 1, height - BOTTOM);
  for (const [at] of y.ticks) context.fillRect(left, Math.round(at), width - left, 1);
  const tick = (className, text, style) => element("span", { className, title: text, style }, text);
  const room = pixels((width - left) / (x.ticks.length - 1 || 1) - 4);
  layer.replaceChildren(
    ...x.ticks.map(([at, text]) => tick("x", text, { left: pixels(at), maxWidth: room })),
    ...y.ticks.map(([at, text]) => tick("y", text, { top: pixels(at), width: pixels(left - 5) })),
  );
  return { context, x, y };
}
