// What a small step from a best design gains and costs.
import { certificates, columns, frontRows, kindOf, objectives } from "./data.js";
import { number, roundStep } from "./text.js";

const SMALL_STEP = 0.02; // A step is about this share of a range.
const NEGLIGIBLE = 1e-3; // An amount that is this share of another is left out.

const rangeOn = ({ front }) => front[1] - front[0];
const gainOf = (own, from, to) => (own.maximised ? 1 : -1) * (own.values[to] - own.values[from]);
const noiseOf = (own, from, to) =>
  Math.hypot(...[from, to].map((row) => own.doubt?.values[row] || 0));

// This is the best design that is a small step away, as nearly as can be along one objective.
// Under noise, its difference must stand out from the uncertainty.
function neighbour(row, objective, way) {
  let [found, least] = [null, Infinity];
  for (const other of frontRows) {
    const gain = way * gainOf(objective, row, other);
    if (!(gain > noiseOf(objective, row, other))) continue;
    const distance = Math.hypot(
      ...objectives.map((own) => gainOf(own, row, other) / rangeOn(own) || 0),
    );
    const share = gain / rangeOn(objective);
    if (share < NEGLIGIBLE * distance) continue;
    const cost = Math.max(distance, SMALL_STEP ** 2 / distance) * (distance / share);
    if (cost < least) [found, least] = [other, cost];
  }
  return found;
}

function changeIn(own, from, to) {
  const change = own.values[to] - own.values[from];
  const noise = noiseOf(own, from, to);
  const amount = number(Math.abs(change), 2) + (noise ? ` ± ${number(noise, 2)}` : "");
  return `${amount} ${change > 0 ? "more" : "less"} ${own.name}`;
}

function tradeOff(row, objective, way) {
  const other = neighbour(row, objective, way);
  const better = objective.maximised ? "more" : "less";
  if (other === null) {
    return way > 0 ? [{ text: `No best design has clearly ${better} ${objective.name}.` }] : [];
  }
  const shareOf = (own) => gainOf(own, row, other) / rangeOn(own) || 0;
  const least = NEGLIGIBLE * Math.abs(shareOf(objective));
  const changes = (sign) =>
    objectives
      .filter((own) => own !== objective && sign * shareOf(own) > least)
      .map((own) => changeIn(own, row, other))
      .join(" and ");
  const [step, returns, besides] = [changeIn(objective, row, other), changes(-way), changes(way)];
  if (way < 0 && !returns) return [];
  const deal =
    way > 0
      ? `For ${step}${besides && ` and ${besides}`}, accept ${returns || "next to no loss"}.`
      : `Accept ${step}${besides && ` and ${besides}`} for ${returns}.`;
  return [{ text: deal, other }];
}

// The steps lead to designs that were found, so none is impossible. With two objectives, giving up
// one is the step that improves the other.
export function tradeOffs(row) {
  if (frontRows.length < 2 || objectives.length < 2) return [];
  const ways = objectives.length > 2 ? [1, -1] : [1];
  const steps = ways.flatMap((way) => objectives.flatMap((own) => tradeOff(row, own, way)));
  const isFirst = ({ other }, i) => steps.findIndex((own) => own.other === other) === i;
  return steps.filter((step, i) => step.other === undefined || isFirst(step, i));
}

// An objective may move by a small share of its range, and of its own value unless that changes sign.
function roomIn(own, row) {
  const size = Math.abs(own.values[row]);
  if (!rangeOn(own)) return size;
  return own.front[0] < 0 && own.front[1] > 0 ? rangeOn(own) : Math.min(size, rangeOn(own));
}

// This is a round step of at most a small share of `size`, and what it gains in each objective
// alone. An objective that has next to no weight or no room at this design is left out.
function easing(row, price, size) {
  const all = objectives.map((own, i) => {
    const weight = certificates.weights[i].values[row];
    return { own, weight, stake: weight * roomIn(own, row) };
  });
  const most = Math.max(
    ...all.map(({ own, weight }) => weight * (rangeOn(own) || roomIn(own, row))),
  );
  const priced = all.filter(({ stake }) => stake > NEGLIGIBLE * most);
  if (!priced.length || !(price * size > NEGLIGIBLE * most)) return null;
  const step = roundStep(SMALL_STEP * Math.min(size, ...priced.map(({ stake }) => stake / price)));
  const gains = priced.map(({ own, weight }) => {
    return `${number((price * step) / weight, 2)} ${own.maximised ? "more" : "less"} ${own.name}`;
  });
  return { step: number(step, 1), gains: gains.join(" or "), worth: price * size };
}

function priceLine(lead, action, eased, isKnown) {
  if (!eased) return { text: isKnown ? `${lead}, at next to no cost.` : `${lead}.`, worth: 0 };
  const gain = `${action} by ${eased.step} would give about ${eased.gains}`;
  return { text: `${lead}. ${gain}, and the reverse would cost as much.`, worth: eased.worth };
}

// The constraints and bounds that hold the design back, the dearest first.
export function restraints(row) {
  const isCertified = kindOf(row) === "certified";
  const binding = certificates.constraints.filter(({ binds }) => binds.values[row]);
  const ofConstraints = binding.map(({ column, size, price }) => {
    const [{ name, role }, value] = [columns[column], isCertified ? price.values[row] : NaN];
    const target = `${value < 0 ? "Lowering" : "Raising"} its target`;
    const [lead, action] =
      role === "equality" ? ["is held at 0", target] : ["is at its limit", "Easing it"];
    const eased = easing(row, Math.abs(value), size || Infinity);
    return priceLine(`${name} ${lead}`, action, eased, !Number.isNaN(value));
  });
  const held = certificates.bounds.filter(({ price }) => isCertified && price.values[row] > 0);
  const ofBounds = held.flatMap(({ column, size, price }) => {
    const { name, values, bounds } = columns[column];
    const [toLower, toUpper] = bounds.map((bound) => Math.abs(values[row] - (bound ?? Infinity)));
    const [side, action] = toLower < toUpper ? ["lower", "Lowering it"] : ["upper", "Raising it"];
    // A step stays small beside the value too, so that it never takes a thickness below zero.
    const eased = easing(row, price.values[row], Math.min(size, 5 * Math.abs(values[row]) || size));
    return eased ? [priceLine(`${name} is at its ${side} bound`, action, eased)] : [];
  });
  return [...ofConstraints, ...ofBounds].sort((a, b) => b.worth - a.worth).map(({ text }) => text);
}
