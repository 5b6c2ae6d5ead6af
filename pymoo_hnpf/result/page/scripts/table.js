// The selected designs as a table, and as a CSV file.
import { columns, frontRows, kinds, plottable, reasons, trials } from "./data.js";
import { button, byId, checkbox, element, hint, refill } from "./dom.js";
import { choose, listen, reselect, state, toggleCompared } from "./selection.js";
import { cell, counted, direction, titleOf } from "./text.js";

const ROWS_PER_PAGE = 50;
const table = { sortedBy: null, sign: 1, pages: 1 };

function sortedRows() {
  if (!table.sortedBy) return state.selected;
  const { values } = table.sortedBy;
  const last = (row) => Number(Number.isNaN(values[row]));
  const order = (a, b) => last(a) - last(b) || table.sign * (values[a] - values[b]) || a - b;
  return state.selected.toSorted(order);
}

function heading(column) {
  const isSorted = table.sortedBy === column;
  const sort = () => {
    Object.assign(table, { sortedBy: column, sign: isSorted ? -table.sign : 1 });
    drawTable();
  };
  const ariaSort = isSorted ? (table.sign > 0 ? "ascending" : "descending") : null;
  const sorter = button(column.name, sort, { key: `column ${columns.indexOf(column)}` });
  return element("th", { ariaSort }, sorter, hint(direction(column)));
}

function tableLine(row, shown) {
  const box = element("input", {
    type: "checkbox",
    tabIndex: -1,
    ariaLabel: `Compare ${titleOf(row)}`,
  });
  const cells = shown.map((own) => element("td", { className: own.role }, cell(own, row)));
  const line = element("tr", { tabIndex: 0, key: row }, element("td", {}, box), ...cells);
  line.onclick = ({ target }) => (target === box ? toggleCompared(row) : choose(row));
  line.onkeydown = (event) => {
    const action = {
      Enter: () => choose(row),
      " ": () => toggleCompared(row),
      ArrowDown: () => line.nextElementSibling?.focus(),
      ArrowUp: () => line.previousElementSibling?.focus(),
    }[event.key];
    if (!action || event.target !== line) return;
    event.preventDefault();
    action();
  };
  return line;
}

function drawTable() {
  const rows = sortedRows().slice(0, ROWS_PER_PAGE * table.pages);
  const hasReasons = reasons && rows.some((row) => reasons.values[row] >= 0);
  const own = state.axes.flatMap((column) =>
    column.measured ? [column, column.measured] : column,
  );
  const shown = [trials, ...own];
  // The status tells little while all rows are of the best designs.
  shown.splice(rows.every((row) => row < frontRows.length) ? Infinity : 1, 0, kinds);
  if (hasReasons) shown.splice(reasons.values[rows[0]] >= 0 ? 2 : Infinity, 0, reasons);
  const head = element("tr", {}, element("th", {}, "Compare"), ...shown.map(heading));
  refill(byId("rows").querySelector("thead"), [head]);
  refill(
    byId("rows").querySelector("tbody"),
    rows.map((row) => tableLine(row, shown)),
  );
  const left = state.selected.length - rows.length;
  Object.assign(byId("more"), {
    hidden: !left,
    textContent: `Show more (${counted(left, "row")} left)`,
  });
  byId("shown").textContent = `Columns: ${state.axes.length} of ${plottable.length} are shown`;
  markRows();
}

function markRows() {
  for (const line of byId("rows").querySelector("tbody").rows) {
    const row = Number(line.dataset.key);
    line.classList.toggle("chosen", row === state.chosen);
    line.querySelector("input").checked = state.compared.includes(row);
  }
}

// A spreadsheet would run a text that starts like a formula, unless an apostrophe goes before it.
function asField(text) {
  const isFormula = /^\s*[=+\-@]|^[\t\r]/.test(text) && !/^-?\d+(\.\d+)?(e[+-]\d+)?$/.test(text);
  return `"${isFormula ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

function download() {
  const rest = columns.filter((own) => own !== trials && own !== kinds && own.of === undefined);
  const ordered = [trials, kinds, ...rest.flatMap((own) => [own, own.doubt, own.measured])].filter(
    Boolean,
  );
  const field = ({ labels, values }, row) =>
    Number.isNaN(values[row]) ? "" : labels ? asField(labels[values[row]]) : values[row];
  const lines = sortedRows().map((row) => ordered.map((column) => field(column, row)));
  const text = [ordered.map(({ name }) => asField(name)), ...lines].map(
    (line) => `${line.join(",")}\r\n`,
  );
  // The mark at the start tells a spreadsheet the encoding.
  const href = URL.createObjectURL(new Blob(["\ufeff", ...text], { type: "text/csv" }));
  element("a", { href, download: "designs.csv" }).click();
}

export function buildTable() {
  const toggle = (column) => (isShown) => {
    state.axes = isShown ? [...state.axes, column] : state.axes.filter((own) => own !== column);
    reselect();
  };
  const switches = plottable.map((own) =>
    checkbox(state.axes.includes(own), toggle(own), own.name),
  );
  byId("columns").append(...switches);
  byId("download").onclick = download;
  byId("more").onclick = () => {
    table.pages += 1;
    drawTable();
    byId("rows").querySelector("tbody").rows[ROWS_PER_PAGE * (table.pages - 1)].focus();
  };
  listen("selection", () => {
    table.pages = 1;
    drawTable();
  });
  listen("choice", markRows);
}
