// The panel that shows the chosen design, beside those that are kept for comparison.
import {
  certificates,
  constraints,
  data,
  frontRows,
  kindOf,
  kinds,
  objectives,
  reasons,
  variables,
  withRole,
} from "./data.js";
import { button, byId, element, hint, paragraph, refill } from "./dom.js";
import { restraints, tradeOffs } from "./prices.js";
import { choose, listen, marked, state, toggleCompared } from "./selection.js";
import { cell, direction, number, titleOf } from "./text.js";

const MOST_RESTRAINTS = 6; // The others are folded away.

function remark(column, row, first) {
  const value = column.values[row];
  if (column.role === "objective" && row !== first) {
    const change = value - column.values[first];
    const verdict = change > 0 === !!column.maximised ? "better" : "worse";
    return change ? `${number(Math.abs(change), 2)} ${verdict}` : "";
  }
  if (column.role === "inequality" && value > 0) return "broken";
  return ["lower bound", "upper bound"][column.bounds?.indexOf(value)] ?? "";
}

function listing(title, own, rows) {
  const entry = (column, row) => {
    const measured = column.measured && cell(column.measured, row);
    const remarks = [measured && `measured ${measured}`, remark(column, row, rows[0])];
    const differs = cell(column, row) !== cell(column, rows[0]);
    const className = `${column.labels ? "text" : "number"}${differs ? " differs" : ""}`;
    return element("td", { className }, cell(column, row), ...remarks.filter(Boolean).map(hint));
  };
  const lines = own
    .filter((column) => rows.some((row) => cell(column, row)))
    .map((column) => {
      const name = element("th", { scope: "row" }, column.name, hint(direction(column)));
      return element("tr", {}, name, ...rows.map((row) => entry(column, row)));
    });
  const heading = element(
    "tr",
    {},
    element("th", { colSpan: rows.length + 1, className: "part" }, title),
  );
  return lines.length ? [heading, ...lines] : [];
}

function comparisonHeading(designs) {
  const headings = designs.map(({ row, letter }) => {
    const opener = button(`${letter && `${letter}: `}${titleOf(row)}`, () => choose(row), {
      key: `open ${row}`,
      className: "link",
    });
    return element("td", {}, opener, hint(kindOf(row)));
  });
  return element("tr", {}, element("td"), ...headings);
}

function verdict(row) {
  const status = kindOf(row) === "uncertified" ? cell(certificates.status, row) : "";
  const reason = reasons ? cell(reasons, row) : "";
  const meaning = kindOf(row) === "infeasible" && reason ? "" : data.meanings[kinds.values[row]];
  return paragraph([meaning, status, reason].filter(Boolean).join(" "));
}

function advice(row) {
  const steps = tradeOffs(row).map(({ text, other }, i) => {
    if (other === undefined) return paragraph(text);
    return paragraph(
      `${text} `,
      button(titleOf(other), () => choose(other), { key: `step ${i}`, className: "link" }),
    );
  });
  const held = restraints(row).map((text) => paragraph(text));
  const rest = held.splice(MOST_RESTRAINTS);
  if (rest.length)
    held.push(element("details", {}, element("summary", {}, `${rest.length} more`), ...rest));
  const parts = { "Steps to other best designs": steps, "What holds it back": held };
  return Object.entries(parts).flatMap(([title, lines]) =>
    lines.length ? [element("h3", {}, title), ...lines] : [],
  );
}

function close() {
  state.compared = [];
  choose(null);
}

function drawDesign() {
  const [designs, row] = [marked(), state.chosen ?? state.compared.at(-1)];
  const rows = designs.map((own) => own.row);
  document.body.classList.toggle("has-design", rows.length > 0);
  if (!rows.length) {
    refill(byId("design"), [
      element("h2", {}, "Design"),
      paragraph("Click a point, or a row of the table."),
    ]);
    return;
  }
  const action = state.compared.includes(row) ? "Stop comparing" : "Keep to compare";
  const bar = element(
    "div",
    { className: "bar" },
    element("h2", { ariaLive: "polite" }, `${titleOf(row)}, ${kindOf(row)}`),
    button(action, () => toggleCompared(row), { key: "compare" }),
    button("Close", close, { key: "close" }),
  );
  const sheet = (parts) => {
    const lines = Object.entries(parts).flatMap(([title, own]) => listing(title, own, rows));
    if (lines.length && rows.length > 1) lines.unshift(comparisonHeading(designs));
    return element("div", { className: "scrolls" }, element("table", {}, ...lines));
  };
  refill(byId("design"), [
    bar,
    verdict(row),
    sheet({ Objectives: objectives, Settings: variables }),
    ...(row < frontRows.length && kindOf(row) !== "infeasible" ? advice(row) : []),
    sheet({ Constraints: constraints, Further: withRole("further") }),
  ]);
}

export function buildDesign() {
  listen("choice", drawDesign);
}
