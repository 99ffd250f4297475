// Asks the public API for a price, a surface and a chain, and shows the answers.

import { build, byId, element, fill, read, showErrors } from "./form.js";
import { drawSmile, drawSurface, rotateByKey } from "./plots.js";

const FIELDS = ["price", "delta", "gamma", "vega", "vanna", "volga", "rho", "theta"];
let running = new AbortController();
let surface = null;

const spread = (low, high, count) =>
  Array.from({ length: count }, (_, n) => Number((low + ((high - low) * n) / (count - 1)).toPrecision(6)));

async function post(route, body, signal) {
  const key = byId("key").value.trim();
  const headers = { "Content-Type": "application/json", ...(key && { Authorization: `Bearer ${key}` }) };
  const response = await fetch(route, { method: "POST", headers, body: JSON.stringify(body), signal });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.detail), { problem: answer });
  return answer;
}

function showCurl(request) {
  const key = byId("key").value.trim() ? ` -H "Authorization: Bearer $HHW_API_KEY"` : "";
  const url = new URL("v1/price", location.href);
  byId("curl").textContent = `curl -s ${url}${key} \\\n  -H 'Content-Type: application/json' \\\n  -d '${JSON.stringify(request)}'`;
}

function showPrice(answer) {
  const { method, backend, grid, seconds } = answer.diagnostics;
  const digits = Math.min(8, Math.max(2, 1 - Math.floor(Math.log10(answer.error_estimate || 1e-8))));
  byId("price").textContent = answer.price.toFixed(digits);
  byId("error-bar").textContent = `± ${Number(answer.error_estimate.toPrecision(2))}`;
  const cells = grid ? ` on ${[grid.spot, grid.variance, grid.rate].filter(Boolean).join(" × ")} cells, ${grid.time} steps` : "";
  byId("diagnostics").textContent = `${method}${cells}; ${backend}; ${(seconds * 1000).toFixed(0)} ms`;
  byId("warnings").replaceChildren(...answer.warnings.map((text) => element("li", {}, text)));
  const figures = Object.entries(answer.greeks).map(([name, value]) => [name, String(Number(value.toPrecision(5)))]);
  if (answer.implied_volatility !== null) figures.push(["implied vol", `${(100 * answer.implied_volatility).toFixed(2)}%`]);
  byId("greeks").replaceChildren(...figures.map(([name, text]) => element("div", {}, element("dt", {}, name), element("dd", {}, text))));
}

async function showPlots(request, signal) {
  const { market, model, option } = request;
  const volatility = Math.sqrt(model.heston.v0 || model.heston.theta || 0.01);
  const reach = Math.min(0.5, Math.max(0.02, 1.5 * volatility * Math.sqrt(option.maturity)));
  const spots = spread(market.spot * (1 - reach), market.spot * (1 + reach), 41);
  const axes = { spot: spots, variance: spread(0.5 * volatility, 1.5 * volatility, 15).map((root) => root ** 2), fields: FIELDS };
  const maturities = [0.25, 0.5, 1, 2].map((factor) => Math.min(100, factor * (option.maturity || 1)));
  const chain = await post("v1/chain", { market, model, type: "call", strikes: spots, maturities }, signal);
  await drawSmile(byId("smile"), chain);
  byId("smile-note").textContent = "European options under this model. A line ends where its time value is lost in the error.";
  const answer = await post("v1/price", { ...request, surface: axes }, signal);
  surface = answer.surface;
  const worst = Math.max(...surface.error_estimate.flat(2));
  byId("surface-error").textContent = `Its prices are within an estimated ${Number(worst.toPrecision(2))}.`;
  await drawSurface(byId("surface"), surface, byId("surface-field").value);
}

async function price({ reveal = false } = {}) {
  running.abort();
  const { signal } = (running = new AbortController());
  const results = byId("results");
  results.classList.add("stale");
  const request = read();
  results.setAttribute("aria-busy", String(request !== null));
  if (!request) return;
  try {
    showPrice(await post("v1/price", request, signal));
    showCurl(request);
    if (reveal) byId("price").closest("section").scrollIntoView({ block: "nearest" });
    await showPlots(request, signal);
    if (!signal.aborted) results.classList.remove("stale");
  } catch (error) {
    if (signal.aborted) return;
    const field = error.problem?.code === "unauthorized" ? "key" : "";
    const message = field ? "This server needs a valid key." : error.problem ? error.message : `No answer: ${error.message}`;
    showErrors(error.problem?.errors ?? [{ field, message }]);
  }
  if (!signal.aborted) results.setAttribute("aria-busy", "false");
}

const cases = await (await fetch("explorer/cases.json")).json();
build();
byId("case").append(...Object.entries(cases).map(([name, { option }]) => element("option", { value: name }, `${name}: ${option.maturity} y`)));
byId("surface-field").append(...FIELDS.map((name) => element("option", {}, name)));
byId("case").addEventListener("change", ({ target }) => {
  fill(cases[target.value]);
  price();
});
byId("form").addEventListener("submit", (event) => {
  event.preventDefault();
  price({ reveal: true });
});
byId("surface-field").addEventListener("change", ({ target }) => surface && drawSurface(byId("surface"), surface, target.value));
byId("surface").addEventListener("keydown", rotateByKey);
byId("copy").addEventListener("click", () => {
  getSelection().selectAllChildren(byId("curl"));
  if (navigator.clipboard) navigator.clipboard.writeText(byId("curl").textContent).catch(() => document.execCommand("copy"));
  else document.execCommand("copy");
});
byId("case").value = "B";
fill(cases.B);
price();
