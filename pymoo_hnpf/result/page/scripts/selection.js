// What the reader has asked to see. Every selection is a limit on the values of one column, so
// the plots, the table and the CSV cannot disagree.
import { allRows, frontRows, kinds, objectives, variables } from "./data.js";

// Further variables are left to the reader to add, as more axes do not fit a screen.
const MOST_AXES = 9;

export const state = {
  // A front of one point, or of none, means little without the other trials.
  kinds: new Set(frontRows.length > 1 ? kinds.values.slice(0, frontRows.length) : kinds.values),
  axes: [...objectives, ...variables.slice(0, Math.max(MOST_AXES - objectives.length, 2))],
  limits: new Map(), // A column has { low, high }, or { options } if its values are labels.
  fit: "best",
  chosen: null,
  compared: [],
  visible: [],
  selected: [],
  isSelected: new Uint8Array(allRows.length),
};

const listeners = { selection: [], choice: [] };
export const listen = (change, listener) => listeners[change].push(listener);

function keeps({ low, high, options }, value) {
  if (options) return options.has(Number.isNaN(value) ? null : value);
  // A limit of 9.8 must keep a 9.8 that arithmetic has left one rounding below it.
  const slack = Number.isFinite(value) ? 1e-14 * Math.abs(value) : 0;
  return (
    (low === -Infinity && high === Infinity) || (low <= value + slack && value - slack <= high)
  );
}

export function reselect() {
  state.visible = allRows.filter((row) => state.kinds.has(kinds.values[row]));
  state.selected = state.visible;
  for (const [{ values }, limit] of state.limits) {
    state.selected = state.selected.filter((row) => keeps(limit, values[row]));
  }
  state.isSelected.fill(0);
  for (const row of state.selected) state.isSelected[row] = 1;
  for (const listener of [...listeners.selection, ...listeners.choice]) listener();
}

export function setLimits(...pairs) {
  for (const [column, limit] of pairs) {
    if (limit) state.limits.set(column, limit);
    else state.limits.delete(column);
  }
  reselect();
}

export function choose(row) {
  state.chosen = row;
  for (const listener of listeners.choice) listener();
}

export function toggleCompared(row) {
  const others = state.compared.filter((own) => own !== row);
  state.compared = state.compared.includes(row) ? others : [...others, row];
  choose(state.chosen);
}

// These are the compared designs, each with its letter, and then the chosen one.
export function marked() {
  const letter = (i) => (i < 26 ? String.fromCharCode(65 + i) : String(i + 1));
  const lettered = state.compared.map((row, i) => ({ row, letter: letter(i) }));
  const isExtra = state.chosen !== null && !state.compared.includes(state.chosen);
  return isExtra ? [...lettered, { row: state.chosen, letter: "" }] : lettered;
}
