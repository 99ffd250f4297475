// Ties the three views together: which is on show, what is out of date, and what a reload restores.

import { pricingPanel, usePreset } from "./contract_view.js";
import { byId, copy, say } from "./dom.js";
import { exampleFile } from "./file_slot.js";
import { filesForm, fitPanel, readingPanel } from "./market_view.js";
import { Memory } from "./memory.js";
import { modelForm } from "./model_form.js";
import { modelPanel, startModelView } from "./model_view.js";
import { PRESET_BY_NAME } from "./presets.js";
import { SAMPLE_RISK, bookForm, bookPanel } from "./risk_view.js";
import { termsForm } from "./term_sheet.js";

const VIEWS = { market: modelPanel, contract: pricingPanel, risk: bookPanel };
const SAMPLES = [[filesForm, "quotes", "chain.csv"], [filesForm, "curve", "par_yields.csv"], [filesForm, "swaptions", "swaptions.csv"], [bookForm, "book", "positions.csv"]];
const SUBMITS = [[filesForm, fitPanel], [modelForm, modelPanel], [termsForm, pricingPanel], [bookForm, bookPanel]];

let view = "market";
let opening = Promise.resolve(); // the first fit, which the other views wait for
const memory = new Memory(SUBMITS.map(([form]) => form), () => ({ view, preset: byId("preset").value }));
const hasModel = () => Boolean(modelForm.texts()["market.spot"]);

function show(name) {
  view = name;
  for (const other of Object.keys(VIEWS)) byId(other).hidden = other !== name;
  for (const button of document.querySelectorAll("[data-view]")) button.ariaCurrent = button.dataset.view === name ? "page" : null;
  for (const plot of byId(name).querySelectorAll(".js-plotly-plot")) if (plot.offsetParent) Plotly.Plots.resize(plot);
}

function inputsChanged() {
  for (const panel of [readingPanel, fitPanel, ...Object.values(VIEWS)]) panel.refresh();
  memory.save();
}

async function bringUpToDate() {
  await opening;
  const hasNoBook = view === "risk" && !bookForm.field("book").slot.file;
  if (hasModel() && !hasNoBook) await VIEWS[view].runIfOutOfDate();
}

async function fitTheFiles() {
  await readingPanel.run();
  if (readingPanel.isCurrent && !fitPanel.isCurrent) await fitPanel.run({ keepModel: hasModel() });
}

async function loadSamples() {
  for (const [form] of SUBMITS) form.fill(form === bookForm ? SAMPLE_RISK : {});
  usePreset(Object.keys(PRESET_BY_NAME)[0]);
  await Promise.all(SAMPLES.map(async ([form, field, name]) => form.field(field).slot.set(await exampleFile(name))));
}

// A real chain with the sample's curve or book would be wrong without looking it.
function dropSamples() {
  const slots = SAMPLES.map(([form, field]) => form.field(field).slot).filter(({ file }) => file?.isExample);
  for (const slot of slots) slot.set(null);
  if (slots.length) say("The sample files have been taken out, so that they don't mix with yours.");
}

function start() {
  const hasFiles = !memory.hasLostFiles && ["quotes", "swaptions"].some((name) => filesForm.field(name).slot.file);
  opening = hasFiles ? fitTheFiles() : Promise.resolve();
  return bringUpToDate();
}

function listen() {
  for (const button of document.querySelectorAll("[data-view]")) {
    button.addEventListener("click", () => {
      say("");
      show(button.dataset.view);
      memory.save();
      bringUpToDate();
    });
  }
  for (const [form, panel] of SUBMITS) {
    for (const name of ["input", "file"]) form.node.addEventListener(name, inputsChanged);
    form.node.addEventListener("submit", (event) => {
      event.preventDefault();
      panel.run({ asked: true });
    });
  }
  filesForm.node.addEventListener("file", ({ detail }) => detail.file && dropSamples(), { capture: true });
  // A file that misses its place would otherwise replace the page.
  for (const name of ["dragover", "drop"]) addEventListener(name, (event) => event.target.id === "open-fit" || event.preventDefault());
  addEventListener("hashchange", () => memory.followAddress());
  byId("start-again").addEventListener("click", () => memory.startAgain());
  byId("copy-link").addEventListener("click", async () => {
    await memory.save();
    await copy(location.href);
    const behind = memory.filesLeftBehind;
    say(`The link is copied. It holds your inputs and files${behind.length ? `, but not ${behind.join(" or ")}, which is too large` : ""}. It never holds the key.`);
  });
  document.addEventListener("unauthorized", () => {
    byId("key-form").hidden = false;
    byId("key-error").textContent = "This server needs a valid key.";
    byId("key").focus();
  });
  byId("key-form").addEventListener("submit", (event) => {
    event.preventDefault();
    byId("key-error").textContent = "";
    start();
  });
}

await startModelView();
const restored = await memory.restore();
if (restored) byId("preset").value = restored.preset;
else await loadSamples();
show(Object.hasOwn(VIEWS, restored?.view) ? restored.view : "market");
if (restored && !memory.hasLostFiles) memory.save(); // a reload may have opened an old address
listen();
await start();
