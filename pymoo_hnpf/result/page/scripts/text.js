// Numbers and cells as a reader sees them.
import { kindOf, trials } from "./data.js";

export const magnitude = (value) => Math.floor(Math.log10(Math.abs(value)));
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function number(value, digits = 5) {
  if (Number.isNaN(value)) return "";
  const rounded = Number(value.toPrecision(clamp(digits, 1, 17)));
  const isExtreme = rounded !== 0 && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e9);
  return isExtreme ? rounded.toExponential() : String(rounded);
}

// It has the digits that tell two values a step apart.
export function toTheStep(value, step) {
  if (Math.abs(value) < step / 2) return "0";
  return number(value, magnitude(value) - magnitude(step) + 1);
}

// This is the largest of 1, 2 and 5 times a power of ten that is not above the value.
export function roundStep(value) {
  const power = 10 ** magnitude(value);
  return power * ([5, 2].find((factor) => factor * power <= value) ?? 1);
}

export function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export function cell(column, row) {
  const [value, doubt] = [column.values[row], column.doubt?.values[row]];
  if (column.labels) return column.labels[value] ?? "";
  if (doubt > 0) return `${toTheStep(value, doubt / 10)} ± ${number(doubt, 2)}`;
  if (Number.isSafeInteger(value)) return String(value);
  // An objective that hardly varies gets the digits that tell its designs apart.
  const range = column.role === "objective" ? column.front[1] - column.front[0] : 0;
  if (Math.abs(value) < 1e-12 * range && !column.log) return "0";
  return number(value, range > 0 ? Math.max(5, magnitude(value) - magnitude(range) + 3) : 5);
}

export function direction(column) {
  if (column.role === "inequality") return "kept at 0 or below";
  if (column.role === "equality") return "kept at 0";
  if (column.role !== "objective") return "";
  return `${column.maximised ? "higher" : "lower"} is better`;
}

export function titleOf(row) {
  return cell(trials, row) ? `Trial ${cell(trials, row)}` : `Design ${row + 1} (${kindOf(row)})`;
}
