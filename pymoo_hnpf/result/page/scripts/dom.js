// Users' text reaches the page only as text nodes, which `element` makes of it.

export const byId = (id) => document.getElementById(id);

export function element(tag, { style, key, ...properties } = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  Object.assign(made.style, style);
  if (key !== undefined) made.dataset.key = key;
  made.append(...children);
  return made;
}

export const paragraph = (...children) => element("p", {}, ...children);
export const hint = (text) => element("small", {}, text);
export const pixels = (value) => `${value}px`;

export function button(text, onclick, properties = {}) {
  return element("button", { type: "button", onclick, ...properties }, text);
}

export function checkbox(checked, onchange, ...label) {
  const input = element("input", { type: "checkbox", checked });
  input.onchange = () => onchange(input.checked);
  return element("label", {}, input, ...label);
}

// The focus passes to the new element with the same key, or else stays with the parent.
export function refill(parent, children) {
  const focused = parent.contains(document.activeElement) && document.activeElement;
  parent.replaceChildren(...children);
  if (!focused || focused.isConnected) return;
  const heir = parent.querySelector(`[data-key="${focused.dataset.key}"]`);
  (heir ?? parent).focus({ preventScroll: !heir });
}

// A drag shows itself while it lasts, and takes effect when it ends. Its points are relative to
// the target. One that hardly moves is a click.
export function onDrag(target, { move, end, click }) {
  target.onpointerdown = (down) => {
    if (down.button !== 0) return;
    const { left, top } = target.getBoundingClientRect();
    const at = (event) => ({ x: event.clientX - left, y: event.clientY - top });
    const isDrag = (event) =>
      Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) > 4;
    const stop = () => {
      target.onpointermove = target.onpointerup = target.onpointercancel = null;
      move(null);
    };
    target.setPointerCapture(down.pointerId);
    target.onpointermove = (event) => isDrag(event) && move(at(down), at(event));
    target.onpointercancel = stop;
    target.onpointerup = (event) => {
      stop();
      if (isDrag(event)) end(at(down), at(event));
      else click?.(at(event));
    };
  };
}

// This gives a cleared canvas as many pixels as the screen has for it.
export function pen(canvas, density = devicePixelRatio) {
  canvas.width = canvas.clientWidth * density;
  canvas.height = canvas.clientHeight * density;
  const context = canvas.getContext("2d");
  context.scale(density, density);
  return context;
}
