// The parallel coordinates: an axis for each column, and a line for each design.
import { colours, columns, kinds, UNSELECTED } from "./data.js";
import { byId, element, hint, onDrag, pen, pixels, refill } from "./dom.js";
import { scaleOf } from "./scale.js";
import { listen, marked, reselect, setLimits, state } from "./selection.js";
import { clamp, direction } from "./text.js";

const PIXELS_PER_AXIS = 88;
const parallel = { scales: [], spacing: 0 };

const acrossAt = (i) => (i + 0.5) * parallel.spacing;
const heightsOf = (row) => state.axes.map((own, i) => parallel.scales[i].place(own.values[row]));

function moveAxis(column, by) {
  const place = clamp(state.axes.indexOf(column) + by, 0, state.axes.length - 1);
  state.axes = state.axes.filter((own) => own !== column).toSpliced(place, 0, column);
  reselect();
}

function handle(column) {
  const remarks = [direction(column), column.log && "logarithmic"].filter(Boolean).map(hint);
  const title = `${column.name}\nDrag it, or use the arrow keys, to move its axis.`;
  const made = element("button", { key: columns.indexOf(column), title }, column.name, ...remarks);
  onDrag(made, {
    move: (start, end) => {
      made.style.translate = start ? pixels(end.x - start.x) : "";
    },
    end: (start, end) => moveAxis(column, Math.round((end.x - start.x) / parallel.spacing)),
  });
  made.onkeydown = (event) => {
    const way = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!way) return;
    event.preventDefault();
    moveAxis(column, way);
  };
  return made;
}

function stretchStyle(ends) {
  return { top: pixels(Math.min(...ends)), height: pixels(Math.abs(ends[0] - ends[1])) };
}

function track(column, i) {
  const scale = parallel.scales[i];
  const brush = (ends) => element("div", { className: "brush", style: stretchStyle(ends) });
  const ticks = scale.ticks.map(([at, text]) => {
    const style = { top: pixels(at), maxWidth: pixels(0.8 * parallel.spacing) };
    return element("span", { style }, text);
  });
  const [kept, drawn] = [scale.stretches(state.limits.get(column)).map(brush), brush([0, 0])];
  const properties = {
    className: "track",
    title: column.name,
    style: { left: pixels(acrossAt(i)) },
  };
  const made = element(
    "div",
    properties,
    ...kept,
    Object.assign(drawn, { hidden: true }),
    ...ticks,
  );
  onDrag(made, {
    move: (start, end) => {
      drawn.hidden = !start;
      if (start) Object.assign(drawn.style, stretchStyle([start.y, end.y]));
    },
    end: (start, end) => setLimits([column, scale.limitBetween(start.y, end.y)]),
    click: () => setLimits([column, null]),
  });
  return made;
}

// Without a graphics card, a canvas takes too long over thousands of smooth lines. Past this many
// their pixels are set directly.
const MOST_STROKED = 300;

function strokeLines(canvas, layers) {
  const context = pen(canvas);
  for (const [colour, rows] of layers) {
    context.strokeStyle = colour;
    for (const row of rows) {
      context.beginPath();
      for (const [i, y] of heightsOf(row).entries()) context.lineTo(acrossAt(i), y);
      context.stroke();
    }
  }
}

// For each column of pixels, this counts how many more lines cover a pixel than the one above it.
function coverage(rows, width, height) {
  const steps = new Int32Array(width * (height + 1));
  const heights = state.axes.map(({ values }, i) =>
    rows.map((row) => Math.round(parallel.scales[i].place(values[row]))),
  );
  for (let i = 1; i < heights.length; i++) {
    const [left, right] = [i - 1, i].map((own) => Math.round(acrossAt(own)));
    const counts = new Int32Array(height * height);
    for (let row = 0; row < rows.length; row++)
      counts[heights[i - 1][row] * height + heights[i][row]]++;
    for (let pair = 0; pair < counts.length; pair++) {
      if (!counts[pair]) continue;
      const start = Math.floor(pair / height);
      const slope = ((pair % height) - start) / (right - left);
      for (let x = left, y = start + 0.5; x < right; x++, y += slope) {
        const top = Math.min(y, y + slope) | 0;
        steps[x * (height + 1) + top] += counts[pair];
        steps[x * (height + 1) + Math.max(top + 1, Math.max(y, y + slope) | 0)] -= counts[pair];
      }
    }
  }
  return steps;
}

function paintLines(canvas, layers) {
  const [context, { width, height }] = [pen(canvas, 1), canvas];
  const image = context.createImageData(width, height);
  const bytes = image.data.fill(255);
  for (const [colour, rows] of layers) {
    const steps = coverage(rows, width, height);
    const tint = [1, 3, 5].map((at) => Number.parseInt(colour.slice(at, at + 2), 16));
    // A pixel is half covered by this many lines, and a lone line still shows.
    const half = Math.max(1, rows.length / 100);
    for (let x = 0; x < width; x++) {
      for (let y = 0, count = 0; y < height; y++) {
        count += steps[x * (height + 1) + y];
        if (!count) continue;
        const [at, opacity] = [4 * (y * width + x), 0.25 + (0.75 * count) / (count + half)];
        for (let c = 0; c < 3; c++) bytes[at + c] += opacity * (tint[c] - bytes[at + c]);
      }
    }
  }
  context.putImageData(image, 0, 0);
}

function drawParallel() {
  const canvas = byId("lines");
  byId("parallel").style.minWidth = pixels(PIXELS_PER_AXIS * state.axes.length);
  refill(byId("handles"), state.axes.map(handle));
  parallel.spacing = canvas.clientWidth / state.axes.length;
  const span = [canvas.clientHeight - 1, 0];
  parallel.scales = state.axes.map((column) => scaleOf(column, state.visible, span, 50));
  byId("tracks").replaceChildren(...state.axes.map(track));
  const ofKind = (kind) => state.selected.filter((row) => kinds.values[row] === kind);
  const layers = [
    [UNSELECTED, state.visible.filter((row) => !state.isSelected[row])],
    ...colours.map((colour, kind) => [colour, ofKind(kind)]).reverse(),
  ].filter(([, rows]) => rows.length);
  (state.visible.length > MOST_STROKED ? paintLines : strokeLines)(canvas, layers);
}

function drawMarkedLines() {
  const context = pen(byId("marked-lines"));
  context.font = "bold 13px system-ui";
  for (const { row, letter } of marked()) {
    const heights = heightsOf(row);
    context.beginPath();
    for (const [i, y] of heights.entries()) context.lineTo(acrossAt(i), y);
    context.setLineDash([]);
    Object.assign(context, { strokeStyle: "white", lineWidth: 5 }).stroke();
    context.setLineDash(row === state.chosen ? [] : [6, 4]);
    Object.assign(context, { strokeStyle: "black", lineWidth: 2 }).stroke();
    context.fillText(letter, acrossAt(0) - 24, heights[0] + 4);
  }
}

export function buildParallel() {
  listen("selection", drawParallel);
  listen("choice", drawMarkedLines);
}
