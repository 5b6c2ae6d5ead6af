// The run's data. A row is an index into the values of every column, and the best designs are first.

async function unpack(column) {
  const bytes = Uint8Array.from(atob(column.values), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  column.values = new Float64Array(await new Response(stream).arrayBuffer());
}

const unpacking = [];
export const data = JSON.parse(document.getElementById("data").textContent, (_, value) => {
  if (typeof value?.values === "string") unpacking.push(unpack(value));
  return value;
});
await Promise.all(unpacking);

export const { columns, certificates } = data;
export const withRole = (...roles) => columns.filter((column) => roles.includes(column.role));
export const objectives = withRole("objective");
export const variables = withRole("variable");
export const constraints = withRole("inequality", "equality");
export const [kinds] = withRole("kind");
export const [trials] = withRole("trial");
export const [reasons] = withRole("reason");
export const plottable = [...objectives, ...variables, ...constraints, ...withRole("further")];
export const allRows = Array.from(kinds.values.keys());
export const frontRows = allRows.slice(0, certificates.status.values.length);

// The colours are Okabe and Ito's, and each kind has a shape of its own too.
const STYLES = {
  certified: ["#0060a8", "●"],
  uncertified: ["#c98400", "◆"],
  estimate: ["#c98400", "■"],
  "not returned": ["#009e73", "○"],
  measurement: ["#3d9bd1", "+"],
  dominated: ["#6f7580", "□"],
  infeasible: ["#cc79a7", "△"],
  failed: ["#d55e00", "×"],
};
export const colours = kinds.labels.map((name) => STYLES[name][0]);
export const signs = kinds.labels.map((name) => STYLES[name][1]);
export const UNSELECTED = "#d5d8dd";

export const kindOf = (row) => kinds.labels[kinds.values[row]];
export const finiteIn = (column, rows) =>
  rows.map((row) => column.values[row]).filter(Number.isFinite);

export function extent(values) {
  return values.reduce(
    ([low, high], value) => [Math.min(low, value), Math.max(high, value)],
    [Infinity, -Infinity],
  );
}

for (const column of withRole("doubt", "measured")) columns[column.of][column.role] = column;
for (const column of [...plottable, trials]) {
  const values = column.values.filter(Number.isFinite);
  column.isWhole = values.every(Number.isInteger);
  column.isPositive = !column.labels && values.every((value) => value > 0);
  column.log &&= column.isPositive;
  column.front = extent(finiteIn(column, frontRows));
}
