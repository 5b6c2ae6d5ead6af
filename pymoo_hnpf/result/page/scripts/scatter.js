// The plot of two columns. A box limits both, and a click chooses a design.
import {
  colours,
  columns,
  kinds,
  objectives,
  plottable,
  signs,
  trials,
  UNSELECTED,
  variables,
} from "./data.js";
import { byId, element, onDrag, pixels } from "./dom.js";
import { drawFrame } from "./frame.js";
import { choose, listen, marked, reselect, setLimits, state } from "./selection.js";
import { cell, counted, titleOf } from "./text.js";

const REACH = 14; // A click finds a point within this many pixels.
const scatter = { isSetByReader: false };

// Trials that have no results can only be shown by their settings.
function defaultPair() {
  const hasResults = state.visible.some((row) => Number.isFinite(objectives[0].values[row]));
  if (!hasResults && state.visible.length) return [variables[0], variables[1] ?? trials];
  return objectives.length > 1 ? objectives.slice(0, 2) : [variables[0], objectives[0]];
}

// Stamping a picture of a mark is far quicker than drawing its shape each time.
function stamp(sign, colour, size) {
  const side = Math.ceil((size + 2) * devicePixelRatio);
  const canvas = element("canvas", { width: side, height: side });
  const context = canvas.getContext("2d");
  const shapes = {
    "●": "M1 0A1 1 0 0 0-1 0A1 1 0 0 0 1 0",
    "◆": "M0-1L1 0L0 1L-1 0Z",
    "■": "M-.8-.8H.8V.8H-.8Z",
    "+": "M-1 0H1M0-1V1",
    "△": "M0-.9L.9 .8H-.9Z",
    "×": "M-.8-.8L.8 .8M-.8 .8L.8-.8",
  };
  const radius = (size / 2) * devicePixelRatio;
  const path = new Path2D(shapes[{ "○": "●", "□": "■" }[sign] ?? sign]);
  context.setTransform(radius, 0, 0, radius, side / 2, side / 2);
  Object.assign(context, { fillStyle: colour, strokeStyle: colour, lineWidth: 2.4 / size });
  context["●◆■".includes(sign) ? "fill" : "stroke"](path);
  return canvas;
}

function drawPoints(context, rows, size, colourOf) {
  const stamps = signs.map((sign, kind) => stamp(sign, colourOf(kind), size));
  const [half, drawn] = [stamps[0].width / 2, new Set()];
  context.resetTransform();
  for (const row of rows.toReversed()) {
    const [x, y] = pointOf(row).map((at) => Math.round(at * devicePixelRatio - half));
    const spot = (x * 2 ** 14 + y) * signs.length + kinds.values[row];
    if (!drawn.has(spot)) context.drawImage(stamps[kinds.values[row]], x, y);
    drawn.add(spot);
  }
}

function pointOf(row) {
  const { across, up, x, y } = scatter;
  return [x.place(across.values[row]), y.place(up.values[row])];
}

function drawScatter() {
  const pair = scatter.isSetByReader ? [scatter.across, scatter.up] : defaultPair();
  const [across, up] = pair;
  for (const [i, id] of ["across", "up"].entries()) {
    byId(id).value = columns.indexOf(pair[i]);
    Object.assign(byId(`${id}-log`), { checked: !!pair[i].log, disabled: !pair[i].isPositive });
  }
  const isZoomed = state.fit === "selected" && state.selected.length > 0;
  const fitted = isZoomed ? state.selected : state.visible;
  const { context, x, y } = drawFrame(byId("scatter"), across, up, fitted);
  const isBeyond = (row) => x.isBeyond(across.values[row]) || y.isBeyond(up.values[row]);
  const others = state.visible.filter(
    (row) => !state.isSelected[row] && !(isZoomed && isBeyond(row)),
  );
  Object.assign(scatter, { across, up, x, y, others });

  const size = state.visible.length > 300 ? 6 : 9;
  shadeEdges(context, fitted);
  for (const row of state.selected) drawDoubt(context, row);
  drawPoints(context, others, size, () => UNSELECTED);
  drawPoints(context, state.selected, size, (kind) => colours[kind]);
  const count = fitted.filter(isBeyond).length;
  byId("beyond").textContent = count ? `The shaded edge holds ${counted(count, "far point")}.` : "";
}

// A shaded strip marks each edge that holds far points, whose places are not to scale.
function shadeEdges(context, rows) {
  const { across, up, x, y } = scatter;
  const edges = ({ values }, { isBeyond, place }) =>
    new Set(
      rows
        .map((row) => values[row])
        .filter(isBeyond)
        .map(place),
    );
  const { clientWidth, clientHeight } = context.canvas;
  context.fillStyle = "#fdf0d5";
  for (const at of edges(across, x)) context.fillRect(at - 6, 0, 12, clientHeight);
  for (const at of edges(up, y)) context.fillRect(0, at - 6, clientWidth, 12);
}

function drawDoubt(context, row) {
  const { across, up, x, y } = scatter;
  if (!across.doubt && !up.doubt) return;
  const ends = (column, { place }) =>
    [-1, 1].map((way) => place(column.values[row] + way * (column.doubt?.values[row] || 0)));
  const [[left, right], [bottom, top], [atX, atY]] = [ends(across, x), ends(up, y), pointOf(row)];
  context.fillStyle = "#e9cf9c";
  context.fillRect(left, atY - 0.5, right - left, 1);
  context.fillRect(atX - 0.5, top, 1, bottom - top);
}

function drawRings() {
  const rings = marked().map(({ row, letter }) => {
    const [left, top] = pointOf(row).map(pixels);
    const className = row === state.chosen ? "ring chosen" : "ring";
    return element("span", { className, style: { left, top } }, element("b", {}, letter));
  });
  byId("rings").replaceChildren(...rings);
}

function nearest({ x, y }) {
  let [found, least] = [null, REACH];
  for (const row of [...state.selected, ...scatter.others]) {
    const [atX, atY] = pointOf(row);
    const distance = Math.hypot(atX - x, atY - y);
    if (distance < least) [found, least] = [row, distance];
  }
  return found;
}

function showBox(start, end) {
  byId("box").hidden = !start;
  if (!start) return;
  const [left, top] = ["x", "y"].map((own) => pixels(Math.min(start[own], end[own])));
  const [width, height] = ["x", "y"].map((own) => pixels(Math.abs(start[own] - end[own])));
  Object.assign(byId("box").style, { left, top, width, height });
}

// The arrow keys step through the selected points from left to right.
function step(event) {
  const way = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!way || !state.selected.length) return;
  event.preventDefault();
  const rows = state.selected.toSorted((a, b) => pointOf(a)[0] - pointOf(b)[0]);
  const now = rows.indexOf(state.chosen ?? state.compared.at(-1));
  choose(now < 0 ? rows[0] : (rows[now + way] ?? rows[now]));
}

export function buildScatter() {
  for (const id of ["across", "up"]) {
    byId(id).append(
      ...[...plottable, trials].map((own) => new Option(own.name, columns.indexOf(own))),
    );
    byId(id).onchange = () => {
      Object.assign(scatter, { [id]: columns[byId(id).value], isSetByReader: true });
      drawScatter();
      drawRings();
    };
    byId(`${id}-log`).onchange = ({ target }) => {
      scatter[id].log = target.checked;
      reselect();
    };
  }
  byId("fit").onchange = ({ target }) => {
    state.fit = target.value;
    reselect();
  };
  const area = byId("points");
  onDrag(area, {
    move: showBox,
    end: (start, end) =>
      setLimits(
        [scatter.across, scatter.x.limitBetween(start.x, end.x)],
        [scatter.up, scatter.y.limitBetween(start.y, end.y)],
      ),
    click: (at) => choose(nearest(at) ?? state.chosen),
  });
  area.onkeydown = step;
  area.onmousemove = ({ offsetX: x, offsetY: y, buttons }) => {
    const row = buttons ? null : nearest({ x, y });
    const lines = (own) => `${own.name}: ${cell(own, row) || "none"}`;
    area.title =
      row === null ? "" : [titleOf(row), ...[scatter.across, scatter.up].map(lines)].join("\n");
    area.style.cursor = row === null ? "" : "pointer";
  };
  listen("selection", drawScatter);
  listen("choice", drawRings);
}
