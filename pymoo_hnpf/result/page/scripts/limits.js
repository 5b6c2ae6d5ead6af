// The selection in words: which kinds of design are shown, and the limits on their values.
import { colours, columns, data, kinds, plottable, signs, trials } from "./data.js";
import { button, byId, checkbox, element, hint } from "./dom.js";
import { listen, reselect, setLimits, state } from "./selection.js";
import { counted } from "./text.js";

// An editor stays while its limit does, so that typing in it is never interrupted.
const editors = new Map();

// This gives a number, or a text that says why there is none.
function parsed(text, open) {
  const plain = text.trim().replace("−", "-");
  if (plain === "") return open;
  if (/^[+-]?[1-9]\d{0,2},\d{3}$/.test(plain)) {
    return `Type ${plain.replace(",", "")} or ${plain.replace(",", ".")}, as the comma could mean either.`;
  }
  const isNumber = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(plain);
  return isNumber ? Number(plain.replace(",", ".")) : "Type a number alone, such as 10 or 0.25.";
}

function rangeEditor(column) {
  const fault = element("span", { className: "fault", role: "alert" });
  const sides = [
    ["low", "at least", -Infinity],
    ["high", "at most", Infinity],
  ].map(([side, words, open]) => {
    const input = element("input", { size: 8, ariaLabel: `${column.name} ${words}` });
    return { side, open, input, label: element("label", {}, `${words} `, input) };
  });
  let shown = null;
  for (const { input } of sides) {
    input.oninput = () => {
      const values = sides.map((own) => parsed(own.input.value, own.open));
      const faults = values.filter((value) => typeof value === "string");
      const [low, high] = values.map((value, i) =>
        faults.includes(value) ? sides[i].open : value,
      );
      for (const [i, own] of sides.entries()) own.input.ariaInvalid = faults.includes(values[i]);
      fault.textContent = faults[0] ?? (low > high ? "The least is above the most." : "");
      shown = { low, high };
      setLimits([column, shown]);
    };
  }
  function show(limit) {
    if (limit === shown) return;
    for (const { side, input } of sides) {
      Object.assign(input, {
        value: Number.isFinite(limit[side]) ? limit[side] : "",
        ariaInvalid: false,
      });
    }
    [shown, fault.textContent] = [limit, ""];
  }
  return { parts: [...sides.map(({ label }) => label), fault], show };
}

function optionsOf(column) {
  return [...column.labels.keys(), ...(column.values.some(Number.isNaN) ? [null] : [])];
}

function optionsEditor(column) {
  const codes = optionsOf(column);
  const toggle = (code) => (isKept) => {
    state.limits.get(column).options[isKept ? "add" : "delete"](code);
    reselect();
  };
  const parts = codes.map((code) => checkbox(true, toggle(code), column.labels[code] ?? "none"));
  function show({ options }) {
    for (const [i, code] of codes.entries()) parts[i].control.checked = options.has(code);
  }
  return { parts, show };
}

function editor(column) {
  const { parts, show } = (column.labels ? optionsEditor : rangeEditor)(column);
  const remove = () => {
    setLimits([column, null]);
    byId("limited").focus();
  };
  const closer = button("Remove", remove, { ariaLabel: `Remove the limit on ${column.name}` });
  const name = element("strong", {}, column.name);
  return { line: element("div", { className: "bar limit" }, name, ...parts, closer), show };
}

function drawLimits() {
  for (const [column, { line }] of editors) {
    if (state.limits.has(column)) continue;
    line.remove();
    editors.delete(column);
  }
  for (const [column, limit] of state.limits) {
    if (!editors.has(column))
      byId("limits").append(editors.set(column, editor(column)).get(column).line);
    editors.get(column).show(limit);
  }
  const count = `${state.selected.length.toLocaleString("en")} of ${counted(state.visible.length, "design")}`;
  byId("count").textContent = `${count} selected`;
}

function kindSwitch(name, kind) {
  const counts = new Set([kinds.values.filter((own) => own === kind).length, data.totals[kind]]);
  const title = `${name} (${[...counts].map((count) => count.toLocaleString("en")).join(" of ")})`;
  const toggle = (isShown) => {
    state.kinds[isShown ? "add" : "delete"](kind);
    reselect();
  };
  const sign = element("span", { ariaHidden: true, style: { color: colours[kind] } }, signs[kind]);
  return checkbox(state.kinds.has(kind), toggle, sign, ` ${title} `, hint(data.meanings[kind]));
}

export function buildLimits() {
  byId("kinds").append(...kinds.labels.map(kindSwitch).filter((_, kind) => data.totals[kind]));
  byId("limited").append(
    ...[...plottable, trials].map((own) => new Option(own.name, columns.indexOf(own))),
  );
  byId("add").onclick = () => {
    const column = columns[byId("limited").value];
    const open = column.labels
      ? { options: new Set(optionsOf(column)) }
      : { low: -Infinity, high: Infinity };
    setLimits([column, state.limits.get(column) ?? open]);
    editors.get(column).line.querySelector("input").focus();
  };
  byId("clear").onclick = () => setLimits(...[...state.limits.keys()].map((own) => [own, null]));
  listen("selection", drawLimits);
}
