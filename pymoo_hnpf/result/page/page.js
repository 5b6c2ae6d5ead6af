// Users' text reaches the page only through textContent, and Plotly only through asText.

const ROWS_PER_PAGE = 100;
// Further variables are left to the reader to add, as more axes do not fit a screen.
const MOST_AXES = 12;
const PIXELS_PER_AXIS = 95;
// SVG draws this many points without a noticeable wait, and needs no graphics card.
const MOST_IN_SVG = 3000;
// The colours are Okabe and Ito's, and each kind has a shape of its own too.
const STYLES = {
  certified: { colour: "#0060a8", symbol: "circle", sign: "●" },
  uncertified: { colour: "#e69f00", symbol: "diamond", sign: "◆" },
  "not returned": { colour: "#009e73", symbol: "circle-open", sign: "○" },
  measurement: { colour: "#56b4e9", symbol: "cross-thin-open", sign: "+" },
  dominated: { colour: "#8a8f98", symbol: "square-open", sign: "□" },
  infeasible: { colour: "#cc79a7", symbol: "triangle-up-open", sign: "△" },
  failed: { colour: "#d55e00", symbol: "x-thin-open", sign: "×" },
};
const CONFIG = {
  displaylogo: false,
  responsive: true,
  showSendToCloud: false,
  modeBarButtons: [["select2d", "lasso2d", "zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const STILL = { displayModeBar: false, responsive: true };
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#1c2430" };

const byId = (id) => document.getElementById(id);
const unpacking = [];
const data = JSON.parse(byId("data").textContent, (_, value) => {
  if (typeof value?.values === "string") unpacking.push(unpack(value));
  return value;
});
await Promise.all(unpacking);
const { columns, certificates } = data;
const withRole = (...roles) => columns.filter((column) => roles.includes(column.role));
const [objectives, variables, [kinds], [trials]] = ["objective", "variable", "kind", "trial"].map(
  (role) => withRole(role),
);
const allRows = Array.from(kinds.values.keys());
const nFront = certificates.status.values.length;

const state = {
  // A front of one point, or of none, means little without the other trials.
  kinds: new Set(nFront > 1 ? kinds.values.slice(0, nFront) : kinds.values),
  axes: new Set([...variables.slice(0, Math.max(MOST_AXES - objectives.length, 2)), ...objectives]),
  brushes: new Map(), // for a column, the ranges to keep
  picked: null, // the rows that were selected in the scatter
  order: null,
  chosen: null,
  pages: 1,
};

async function unpack(column) {
  const bytes = Uint8Array.from(atob(column.values), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  column.values = Array.from(new Float64Array(await new Response(stream).arrayBuffer()));
}

function element(tag, text = "", ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

// Plotly reads a label as HTML.
function asText(text) {
  return text.replace(/[&<>]/g, (letter) => `&#${letter.charCodeAt(0)};`);
}

function shortened(text, most) {
  return text.length > most ? `${text.slice(0, most - 1)}…` : text;
}

function number(value, digits = 5) {
  if (Number.isNaN(value)) return "";
  if (Number.isSafeInteger(value)) return String(value);
  const rounded = Number(value.toPrecision(digits));
  return rounded !== 0 && Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded);
}

function cell(column, row) {
  const value = column.values[row];
  return column.labels ? (column.labels[value] ?? "") : number(value);
}

function visibleRows() {
  return allRows.filter((row) => state.kinds.has(kinds.values[row]));
}

function pickedRows() {
  return visibleRows().filter((row) => !state.picked || state.picked.has(row));
}

function selectedRows() {
  const brushes = [...state.brushes];
  const isKept = (row) =>
    brushes.every(([column, { ranges, missing }]) => {
      const value = Number.isFinite(column.values[row]) ? column.values[row] : missing;
      return ranges.some(([low, high]) => low <= value && value <= high);
    });
  const rows = pickedRows().filter(isKept);
  if (state.order) {
    const { values } = state.order.column;
    const last = (row) => Number(Number.isNaN(values[row]));
    rows.sort((a, b) => last(a) - last(b) || state.order.sign * (values[a] - values[b]) || a - b);
  }
  return rows;
}

function ticks(column, escaped = asText) {
  if (!column.labels) return {};
  const ticktext = column.labels.map((label) => escaped(shortened(label, 16)));
  return { tickvals: [...ticktext.keys()], ticktext };
}

function drawScatter() {
  const [x, y] = ["across", "up"].map((id) => columns[byId(id).value]);
  const [visible, selected] = [visibleRows(), new Set(selectedRows())];
  const type = visible.length > MOST_IN_SVG ? "scattergl" : "scatter";
  const trace = (rows) => ({
    type,
    mode: "markers",
    x: rows.map((row) => x.values[row]),
    y: rows.map((row) => y.values[row]),
    customdata: rows,
    hoverinfo: "x+y",
  });
  const traces = kinds.labels.map((name, kind) => {
    const rows = visible.filter((row) => kinds.values[row] === kind);
    const { colour, symbol } = STYLES[name];
    const selectedpoints =
      selected.size < visible.length ? [...rows.keys()].filter((i) => selected.has(rows[i])) : null;
    const marker = { color: colour, symbol, size: rows.length > 300 ? 5 : 8 };
    return {
      ...trace(rows),
      marker,
      selectedpoints,
      unselected: { marker: { color: "#d5d8dd", opacity: 0.6 } },
    };
  });
  const ring = { symbol: "circle-open", size: 16, color: "black", line: { width: 2 } };
  const chosen = {
    ...trace(visible.filter((row) => row === state.chosen)),
    marker: ring,
    hoverinfo: "skip",
    selectedpoints: null,
  };
  const axis = (column) => ({
    title: { text: asText(shortened(column.name, 50)), standoff: 12 },
    zeroline: false,
    automargin: true,
    exponentformat: "e",
    ...ticks(column),
  });
  const layout = {
    xaxis: axis(x),
    yaxis: axis(y),
    dragmode: byId("scatter").layout?.dragmode ?? "select",
    hovermode: "closest",
    showlegend: false,
    font: FONT,
    margin: { l: 60, r: 10, t: 30, b: 45 },
    uirevision: [x.name, y.name, ...state.kinds].join(),
    selectionrevision: state.picked ? "kept" : Math.random(),
    ...(state.picked ? {} : { selections: [] }),
  };
  return Plotly.react("scatter", [...traces.reverse(), chosen], layout, CONFIG);
}

function parallelAxes() {
  return columns.filter(
    (column) => state.axes.has(column) || (column === kinds && state.kinds.size > 1),
  );
}

// The range is that of all that is visible, so that it holds still while the scatter filters.
function dimension(column, rows, visible) {
  const known = visible.map((row) => column.values[row]).filter(Number.isFinite);
  let low = known.length ? known.reduce((a, b) => Math.min(a, b)) : 0;
  let high = known.reduce((a, b) => Math.max(a, b), low);
  if (column.labels || low === high) [low, high] = [low - 0.25, high + 0.25];
  const missing = low - (high - low) / 10;
  const own = {
    label: asText(shortened(column.name, 14)),
    range: [low, high],
    tickformat: ".4~g",
    ...ticks(column, String), // Plotly takes these as plain text.
  };
  if (known.length < visible.length && !column.labels) {
    own.tickvals = [missing, ...(known.length ? [low, (low + high) / 2, high] : [])];
    own.ticktext = own.tickvals.map((value, i) => (i ? number(value, 3) : "none"));
  }
  if (known.length < visible.length) own.range[0] = missing;
  own.values = rows.map((row) =>
    Number.isFinite(column.values[row]) ? column.values[row] : missing,
  );
  return { ...own, constraintrange: state.brushes.get(column)?.ranges, meta: missing };
}

function drawParallel() {
  const [rows, visible, axes] = [pickedRows().reverse(), visibleRows(), parallelAxes()];
  const last = kinds.labels.length - 1;
  const colorscale = kinds.labels.map((name, kind) => [kind / last, STYLES[name].colour]);
  const trace = {
    type: "parcoords",
    dimensions: axes.map((column) => dimension(column, rows, visible)),
    line: { color: rows.map((row) => kinds.values[row]), colorscale, cmin: 0, cmax: last },
    unselected: { line: { color: "#d5d8dd", opacity: 0.4 } },
    labelfont: { size: 12 },
    rangefont: { color: "transparent" },
  };
  byId("parallel").style.minWidth = `${PIXELS_PER_AXIS * axes.length}px`;
  const layout = {
    font: FONT,
    margin: { l: 60, r: 55, t: 45, b: 15 },
    width: byId("parallel").offsetWidth,
  };
  return Plotly.react("parallel", rows.length ? [trace] : [], layout, STILL);
}

function readBrushes() {
  const axes = parallelAxes();
  state.brushes.clear();
  for (const [i, { constraintrange, meta }] of byId("parallel").data[0].dimensions.entries()) {
    if (!constraintrange?.length) continue;
    const ranges = Array.isArray(constraintrange[0]) ? constraintrange : [constraintrange];
    state.brushes.set(axes[i], { ranges, missing: meta });
  }
}

function drawTable() {
  const [rows, shown] = [
    selectedRows(),
    [
      trials,
      kinds,
      ...objectives,
      ...columns.filter((column) => state.axes.has(column) && column.role !== "objective"),
    ],
  ];
  const headers = shown.map((column) => {
    const button = element("button", shortened(column.name, 40));
    const header = element("th", "", button);
    const isSorted = state.order?.column === column;
    if (isSorted) header.ariaSort = state.order.sign > 0 ? "ascending" : "descending";
    button.onclick = () => {
      state.order = { column, sign: isSorted ? -state.order.sign : 1 };
      drawTable();
    };
    return header;
  });
  const lines = rows.slice(0, ROWS_PER_PAGE * state.pages).map((row) => {
    const line = element(
      "tr",
      "",
      ...shown.map((column) => element("td", shortened(cell(column, row), 40))),
    );
    line.className = row === state.chosen ? "chosen" : "";
    line.tabIndex = 0;
    line.onclick = () => choose(row);
    line.onkeydown = (event) => event.key === "Enter" && choose(row);
    return line;
  });
  byId("rows")
    .querySelector("thead")
    .replaceChildren(element("tr", "", ...headers));
  byId("rows")
    .querySelector("tbody")
    .replaceChildren(...lines);
  byId("count").textContent =
    `${rows.length.toLocaleString("en")} of ${visibleRows().length.toLocaleString("en")} selected`;
  byId("more").hidden = lines.length === rows.length;
}

function listing(title, own, row, remark = () => "") {
  const filled = own.filter((column) => cell(column, row));
  const lines = filled.map((column) =>
    element(
      "tr",
      "",
      element("td", column.name),
      element("td", remark(column) + cell(column, row)),
    ),
  );
  return lines.length ? [element("h3", title), element("table", "", ...lines)] : [];
}

// Along the front, the weighted sum of the objectives stays the same.
function tradeOffs(weights) {
  const [better, worse] = [
    ({ maximised }) => (maximised ? "more" : "less"),
    ({ maximised }) => (maximised ? "less" : "more"),
  ];
  return objectives.map((own, i) => {
    const others = objectives
      .map(
        (other, j) =>
          j !== i &&
          weights[j] > 0 &&
          `${number(weights[i] / weights[j], 3)} ${worse(other)} ${other.name}`,
      )
      .filter(Boolean);
    if (weights[i] === 0) return `A little ${better(own)} ${own.name} takes next to nothing.`;
    return others.length
      ? `One unit ${better(own)} ${own.name} takes ${others.join(", or ")}.`
      : `${own.name} cannot get ${better(own)} here.`;
  });
}

function prices(row, weights) {
  const binding = certificates.constraints.filter(({ binds }) => binds.values[row]);
  return binding.map(({ column, price }) => {
    const [{ name, role }, value] = [columns[column], price.values[row]];
    if (!weights) return `${name} is at its limit. Its price is not known.`;
    const gains = objectives
      .map((own, i) => {
        const amount = number(Math.abs(value) / weights[i], 3);
        return weights[i] > 0 && `${own.maximised ? "gains" : "saves"} ${amount} ${own.name}`;
      })
      .filter(Boolean);
    const change =
      role === "inequality"
        ? "Allowing one unit more"
        : `A target one unit ${value < 0 ? "lower" : "higher"}`;
    return `${name} has the price ${number(value, 3)}. ${change} ${gains.join(", or ")}.`;
  });
}

function certificate(row) {
  const isCertified = kinds.labels[kinds.values[row]] === "certified";
  const weights = isCertified ? certificates.weights.map((own) => own.values[row]) : null;
  const residual = certificates.residual.values[row];
  const parts = {
    Certificate: [
      cell(certificates.status, row) +
        (Number.isFinite(residual) ? ` Its residual is ${number(residual, 2)}.` : ""),
    ],
    "Trade-off, for small changes": weights && objectives.length > 1 ? tradeOffs(weights) : [],
    "Constraints that bind": prices(row, weights),
  };
  return Object.entries(parts).flatMap(([title, lines]) =>
    lines.length ? [element("h3", title), ...lines.map((line) => element("p", line))] : [],
  );
}

function drawDesign() {
  const row = state.chosen;
  if (row === null) {
    const hint = allRows.length
      ? "Click a point or a row of the table."
      : "No trial has finished yet.";
    byId("design").replaceChildren(element("h2", "Design"), element("p", hint));
    return;
  }
  const bound = (column) =>
    column.labels
      ? ""
      : (["(lower bound) ", "(upper bound) "][column.bounds.indexOf(column.values[row])] ?? "");
  byId("design").replaceChildren(
    element(
      "h2",
      `${cell(trials, row) ? `Trial ${cell(trials, row)}` : "Design"}, ${cell(kinds, row)}`,
    ),
    ...listing("Objectives", objectives, row),
    ...listing("Settings", variables, row, bound),
    ...(row < nFront ? certificate(row) : []),
    ...listing("Constraints", withRole("inequality", "equality"), row),
    ...listing("Further", withRole("further"), row),
  );
}

function choose(row) {
  state.chosen = row;
  drawDesign();
  drawScatter();
  for (const [i, own] of selectedRows()
    .slice(0, ROWS_PER_PAGE * state.pages)
    .entries()) {
    byId("rows").querySelector("tbody").rows[i].className = own === row ? "chosen" : "";
  }
}

// A spreadsheet would run a text that starts like a formula, unless an apostrophe goes before it.
function asField(text) {
  const isFormula = /^\s*[=+\-@]|^[\t\r]/.test(text) && !/^-?\d+(\.\d+)?$/.test(text);
  return `"${isFormula ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

function download() {
  const ordered = [
    trials,
    kinds,
    ...columns.filter((column) => column !== trials && column !== kinds),
  ];
  const field = ({ labels, values }, row) =>
    Number.isNaN(values[row]) ? "" : labels ? asField(labels[values[row]]) : values[row];
  const lines = selectedRows().map((row) => ordered.map((column) => field(column, row)));
  const text = [ordered.map((column) => asField(column.name)), ...lines].map(
    (line) => `${line.join(",")}\r\n`,
  );
  const link = element("a");
  // The mark at the start tells a spreadsheet the encoding.
  link.href = URL.createObjectURL(new Blob(["\ufeff", ...text], { type: "text/csv" }));
  link.download = "designs.csv";
  link.click();
}

function drawAll() {
  state.pages = 1;
  drawTable();
  return Promise.all([drawScatter(), drawParallel()]);
}

function checkbox(set, member, ...label) {
  const input = Object.assign(element("input"), { type: "checkbox", checked: set.has(member) });
  input.onchange = () => {
    set[input.checked ? "add" : "delete"](member);
    // A brush that can no longer be seen must not go on filtering.
    for (const column of state.brushes.keys()) {
      if (!parallelAxes().includes(column)) state.brushes.delete(column);
    }
    drawAll();
  };
  return element("label", "", input, ...label);
}

function buildControls() {
  byId("message").textContent = data.message;
  byId("notes").append(...data.notes.map((note) => element("p", note)));
  byId("pending").textContent = data.pending ? `${data.pending.toLocaleString("en")} pending` : "";
  for (const [kind, name] of kinds.labels.entries()) {
    const counts = new Set([kinds.values.filter((own) => own === kind).length, data.totals[kind]]);
    const label = `${name} (${[...counts].map((count) => count.toLocaleString("en")).join(" of ")})`;
    const sign = element("span", ` ${STYLES[name].sign} `);
    sign.style.color = STYLES[name].colour;
    if (data.totals[kind]) byId("kinds").append(checkbox(state.kinds, kind, sign, label));
  }
  const offered = [...objectives, ...variables, ...withRole("inequality", "equality", "further")];
  byId("columns").append(
    ...offered.map((column) => checkbox(state.axes, column, ` ${column.name}`)),
  );
  const hasValues = objectives[0].values.some(Number.isFinite);
  const first = !hasValues
    ? [variables[0], variables[1] ?? trials]
    : objectives.length > 1
      ? objectives
      : [variables[0], objectives[0]];
  for (const [i, id] of ["across", "up"].entries()) {
    byId(id).append(
      ...[...offered, trials].map((column) => new Option(column.name, columns.indexOf(column))),
    );
    byId(id).value = columns.indexOf(first[i]);
    byId(id).onchange = drawScatter;
  }
  byId("download").onclick = download;
  byId("clear").onclick = () => {
    state.picked = null;
    state.brushes.clear();
    drawAll();
  };
  byId("more").onclick = () => {
    state.pages += 1;
    drawTable();
  };
}

function drawProgress() {
  const { name, counts, values } = data.progress;
  const trace = {
    x: counts,
    y: values,
    mode: "lines",
    line: { shape: "hv", color: STYLES.certified.colour },
  };
  const [xaxis, yaxis] = ["evaluations", name].map((title) => ({
    title: { text: asText(shortened(title, 28)) },
    automargin: true,
  }));
  return Plotly.newPlot(
    "progress",
    [trace],
    { xaxis, yaxis, font: FONT, margin: { l: 60, r: 10, t: 10, b: 40 } },
    STILL,
  );
}

function pick(rows) {
  state.picked = rows && new Set(rows);
  drawAll();
}

buildControls();
drawDesign();
await Promise.all([drawAll(), drawProgress()]);
byId("scatter").on("plotly_click", ({ points }) => choose(points[0].customdata));
byId("scatter").on("plotly_selected", (event) => {
  if (event?.range || event?.lassoPoints) pick(event.points.map((point) => point.customdata));
});
byId("scatter").on("plotly_deselect", () => pick(null));
byId("parallel").on("plotly_restyle", () => {
  readBrushes();
  state.pages = 1;
  drawTable();
  drawScatter();
});
addEventListener("resize", drawParallel);
document.body.dataset.ready = "true";
