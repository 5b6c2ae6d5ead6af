// How a column's values lie along an axis.
import { extent, finiteIn, frontRows } from "./data.js";
import { state } from "./selection.js";
import { clamp, number, roundStep, toTheStep } from "./text.js";

const EDGE = 10; // A value beyond an axis is drawn this many pixels past its end.
const NONE = 34; // Rows without a value get a strip of this many pixels.
const FAR = 6; // A value is far out if it is this many interquartile ranges from the bulk.

// An output's axis leaves out the far values that would flatten the rest.
function rangeOf(column, rows, warp, fit) {
  const values = finiteIn(column, rows).map(warp);
  if (column.role === "variable" || column.role === "trial" || fit !== "best")
    return extent(values);
  const best = rows.filter((row) => row < frontRows.length);
  let [low, high] = extent(finiteIn(column, best).map(warp));
  let reach = high - low;
  if (column.role !== "objective" || !(reach > 0)) {
    const sorted = Float64Array.from(values).sort();
    const [first, third] = [0.25, 0.75].map(
      (share) => sorted[Math.round(share * (sorted.length - 1))],
    );
    [low, high, reach] = [Math.min(low, first), Math.max(high, third), FAR * (third - first)];
  }
  return extent(reach > 0 ? values.filter((v) => v >= low - reach && v <= high + reach) : values);
}

// A variable that is nearly constant must not have its rounding errors drawn as a pattern.
function widened(column, [low, high], warp) {
  if (!(low <= high)) return [0, 1];
  const [first, last] = column.bounds?.map((bound) => warp(bound ?? NaN)) ?? [];
  const least = Number.isFinite(last - first) && !column.isWhole ? (last - first) / 1000 : 0;
  if (high - low > Math.max(least, 1e-12 * Math.abs(high))) return [low, high];
  const half = column.isWhole && !column.log ? 1 : least / 2 || Math.abs(high) / 100 || 1;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function linearTicks(low, high, count, isWhole) {
  const step = Math.max(roundStep((2 * (high - low)) / count), isWhole ? 1 : 0);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  if (length < 2 && count < 8) return linearTicks(low, high, 2 * count, isWhole);
  return Array.from({ length }, (_, i) => (first + i) * step).map((v) => [v, toTheStep(v, step)]);
}

function ticksOf(column, low, high, count) {
  const within = (values) => values.filter((v) => v >= low * (1 - 1e-9) && v <= high * (1 + 1e-9));
  const levels = column.levels?.filter((level) => level >= low && level <= high);
  if (levels?.length <= count) return levels.map((level) => [level, number(level)]);
  if (!column.log || high < 10 * low) return linearTicks(low, high, count, column.isWhole);
  const decades = Math.log10(high / low);
  const factors = 3 * decades <= count ? [1, 2, 5] : [1];
  const powers = linearTicks(Math.floor(Math.log10(low)), Math.log10(high), count, true);
  const values = powers.flatMap(([power]) => factors.map((factor) => factor * 10 ** power));
  return within(values).map((value) => [value, number(value)]);
}

// The axis runs from pixel `start` to pixel `stop`, with about `spacing` pixels between its ticks.
export function scaleOf(column, rows, [start, stop], spacing, fit = state.fit) {
  const way = Math.sign(stop - start);
  const hasGaps = rows.some((row) => Number.isNaN(column.values[row]));
  const [from, to] = [start + way * (EDGE + 4 + NONE * hasGaps), stop - way * (EDGE + 4)];
  const [warp, unwarp] = column.log ? [Math.log, Math.exp] : [Number, Number];
  const [low, high] = column.labels
    ? [-0.3, column.labels.length - 0.7]
    : widened(column, rangeOf(column, rows, warp, fit), warp);
  const shareOf = (value) => (warp(value) - low) / (high - low);
  const edge = EDGE / Math.abs(to - from);
  const isBeyond = (value) => Math.abs(shareOf(value) - 0.5) > 0.5 + 1e-9;
  const place = (value) => {
    if (Number.isNaN(value)) return start + way * EDGE;
    const share = clamp(shareOf(value), 0, 1);
    return from + (to - from) * (isBeyond(value) ? share + edge * (2 * share - 1) : share);
  };

  const count = Math.max(3, Math.abs(to - from) / spacing);
  const every = Math.ceil((column.labels?.length ?? 0) / (3 * count));
  const values = column.labels
    ? [...column.labels.entries()].filter(([code]) => code % every === 0)
    : ticksOf(column, unwarp(low), unwarp(high), count);
  const isEmpty = rows.every((row) => Number.isNaN(column.values[row]));
  const ticks = [...(isEmpty ? [] : values), ...(hasGaps ? [[NaN, "none"]] : [])];

  // A drag past an end of the axis leaves that side open.
  function valueAt(pixel, round) {
    const share = (pixel - from) / (to - from);
    if (share < 0 || share > 1) return share * Infinity;
    const value = unwarp(low + share * (high - low));
    const step = unwarp(warp(value) + (high - low) / Math.abs(to - from)) - value;
    return column.isWhole ? round(value) : Number(toTheStep(value, step));
  }

  function limitBetween(...ends) {
    const [first, last] = ends.sort((a, b) => way * (a - b));
    if (column.labels) {
      const isInside = (code) => (place(code ?? NaN) - first) * (place(code ?? NaN) - last) <= 0;
      return {
        options: new Set([...column.labels.keys(), ...(hasGaps ? [null] : [])].filter(isInside)),
      };
    }
    // A drag that lies wholly past an end keeps the values that are drawn there.
    const limit = { low: valueAt(first, Math.ceil), high: valueAt(last, Math.floor) };
    if (limit.low === Infinity) limit.low = unwarp(high);
    if (limit.high === -Infinity) limit.high = unwarp(low);
    return limit.low === -Infinity && limit.high === Infinity ? null : limit;
  }

  // These are the stretches of pixels that a limit keeps.
  function stretches(limit) {
    if (limit?.options)
      return [...limit.options].map((code) => [-7, 7].map((d) => place(code ?? NaN) + d));
    if (!limit || limit.low > limit.high) return [];
    return [[limit.low, limit.high].map((value) => place(column.log ? Math.max(value, 0) : value))];
  }

  return {
    place,
    isBeyond,
    limitBetween,
    stretches,
    ticks: ticks.map(([v, text]) => [place(v), text]),
  };
}
