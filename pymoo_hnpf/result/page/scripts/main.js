import { buildDesign } from "./design.js";
import { buildLimits } from "./limits.js";
import { buildParallel } from "./parallel.js";
import { buildRun, drawProgress } from "./run.js";
import { buildScatter } from "./scatter.js";
import { reselect } from "./selection.js";
import { buildTable } from "./table.js";

for (const build of [buildRun, buildLimits, buildScatter, buildParallel, buildTable, buildDesign]) {
  build();
}

// A phone's height changes whenever it scrolls, so only a new width draws the plots again.
let drawnWidth = null;
new ResizeObserver(([{ contentRect }]) => {
  if (contentRect.width === drawnWidth) return;
  drawnWidth = contentRect.width;
  reselect();
  drawProgress();
  document.body.dataset.ready = "true";
}).observe(document.querySelector("h1"));
