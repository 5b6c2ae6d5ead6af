// What the page says of the run as a whole: its findings, its progress, and what matters.
import { allRows, colours, data, objectives, variables } from "./data.js";
import { byId, element, hint, paragraph } from "./dom.js";
import { drawFrame } from "./frame.js";
import { counted } from "./text.js";

const MOST_BARS = 8;

export function drawProgress() {
  const { name, counts, values } = data.progress;
  const rows = [...values.keys()].filter((row) => values[row] !== null);
  const [across, up] = [
    { name: "evaluations", values: counts, isWhole: true },
    { name, values },
  ];
  const { context, x, y } = drawFrame(byId("progress"), across, up, rows, "all");
  for (const [i, row] of rows.entries()) {
    context.lineTo(x.place(counts[row]), y.place(values[rows[i - 1] ?? row]));
    context.lineTo(x.place(counts[row]), y.place(values[row]));
  }
  Object.assign(context, { strokeStyle: colours[0], lineWidth: 2 }).stroke();
}

function bars(shares) {
  if (!shares) return [paragraph("The trials are too few or too irregular to tell.")];
  const order = [...shares.keys()].sort((a, b) => shares[b] - shares[a]);
  const rest = order.splice(Math.min(MOST_BARS, shares.filter((own) => own >= 0.005).length));
  const percent = (share) => `${Math.round(100 * share)}%`;
  const lines = order.map((j) => {
    const bar = element("div", { className: "share", style: { width: percent(shares[j]) } });
    const cells = [variables[j].name, bar, percent(shares[j])];
    return element("tr", {}, ...cells.map((own) => element("td", {}, own)));
  });
  const left = percent(rest.reduce((sum, j) => sum + shares[j], 0));
  const names = rest.map((j) => variables[j].name).join(", ");
  const note = hint(
    `The remaining ${left}: ${rest.length > MOST_BARS ? counted(rest.length, "other setting") : names}`,
  );
  return [element("table", {}, ...lines), ...(rest.length ? [note] : [])];
}

export function buildRun() {
  byId("summary").textContent = [...data.summary, ...data.notes].join(" ");
  document.querySelector("main").classList.toggle("empty", allRows.length === 0);
  byId("message").textContent = data.message;
  byId("outlook").append(...data.outlook.map((text) => paragraph(text)));
  byId("what-matters").hidden = !data.importance || variables.length < 2;
  const each = (data.importance ?? []).map((shares, i) =>
    element("div", {}, element("h3", {}, objectives[i].name), ...bars(shares)),
  );
  byId("importance").append(...each);
}
