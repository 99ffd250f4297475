// The form. Each field is named by its path in a request, so the server's errors find their field.

const GROUPS = [
  ["option", "Contract", [
    ["option.type", "Type", ["call", "put"]],
    ["option.exercise.style", "Exercise", ["european", "american"]],
    ["option.strike", "Strike"],
    ["option.maturity", "Maturity, years"],
    ["option.payoff.kind", "Payoff", ["vanilla", "cash_or_nothing", "asset_or_nothing"]],
    ["option.barrier.knock", "Barrier", ["", "out", "in"]],
    ["option.barrier.lower", "Lower barrier"],
    ["option.barrier.upper", "Upper barrier"],
  ]],
  ["market", "Market", [["market.spot", "Spot"], ["market.dividend_yield", "Dividend yield"]]],
  ["model.heston", "Variance (Heston)", [
    ["model.heston.v0", "Today, v0"],
    ["model.heston.theta", "Long run, theta"],
    ["model.heston.kappa", "Reversion, kappa"],
    ["model.heston.sigma", "Volatility, sigma"],
  ]],
  ["model.hull_white", "Short rate (Hull-White)", [
    ["model.hull_white.r0", "Today, r0"],
    ["model.hull_white.mean_level.c1", "Mean level, c1"],
    ["model.hull_white.a", "Reversion, a"],
    ["model.hull_white.sigma", "Volatility, sigma"],
    ["model.hull_white.mean_level.c2", "Level's gap, c2"],
    ["model.hull_white.mean_level.c3", "Gap's decay, c3"],
  ]],
  ["model.correlation", "Correlations", [
    ["model.correlation.spot_variance", "Spot, variance"],
    ["model.correlation.spot_rate", "Spot, rate"],
    ["model.correlation.variance_rate", "Variance, rate"],
  ]],
  ["numerics", "Accuracy", [["numerics.tolerance", "Tolerance, or blank"]]],
];
const PATHS = GROUPS.flatMap(([, , fields]) => fields.map(([path]) => path));
const DEFAULTS = { "option.exercise.style": "european", "option.payoff.kind": "vanilla" };
const LEVELS = ["option.barrier.lower", "option.barrier.upper"];

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function build() {
  for (const [group, title, fields] of GROUPS) {
    const set = element("fieldset", {}, element("legend", {}, title));
    for (const [path, label, choices] of fields) {
      const options = choices?.map((value) => element("option", { value }, value.replaceAll("_", " ") || "none"));
      const input = choices ? element("select", { id: path }, ...options) : element("input", { id: path, autocomplete: "off" });
      input.setAttribute("aria-describedby", `${path}-error ${group}-error`);
      const error = element("p", { id: `${path}-error`, className: "error" });
      set.append(element("div", { className: "field" }, element("label", { htmlFor: path }, label), input, error));
    }
    set.append(element("p", { id: `${group}-error`, className: "error" }));
    byId("fields").append(set);
  }
  byId("option.barrier.knock").addEventListener("change", enableLevels);
}

function enableLevels() {
  for (const path of LEVELS) byId(path).disabled = !byId("option.barrier.knock").value;
}

export function fill(request) {
  for (const path of PATHS) {
    byId(path).value = path.split(".").reduce((node, key) => node?.[key], request) ?? DEFAULTS[path] ?? "";
  }
  enableLevels();
}

// Blank fields are left out. Text that isn't a number is marked, and then there is no request.
export function read() {
  const request = { market: {}, model: { heston: {}, hull_white: { mean_level: {} }, correlation: {} }, option: {} };
  const errors = [];
  for (const path of PATHS) {
    const input = byId(path);
    const text = input.value.trim();
    if (input.disabled || text === "" || text === DEFAULTS[path]) continue;
    const value = input.tagName === "SELECT" ? text : Number(text);
    if (typeof value === "number" && !Number.isFinite(value)) {
      errors.push({ field: path, message: `got “${text}”, but it must be a number such as 0.05` });
    }
    const keys = path.split(".");
    keys.slice(0, -1).reduce((node, key) => (node[key] ??= {}), request)[keys.at(-1)] = value;
  }
  showErrors(errors);
  return errors.length ? null : request;
}

// An error goes beside its field, or else its group, or else the top of the form.
export function showErrors(errors) {
  for (const node of document.querySelectorAll("form .error")) node.textContent = "";
  for (const node of document.querySelectorAll("[aria-invalid]")) node.removeAttribute("aria-invalid");
  for (const { field, message } of errors) {
    const group = GROUPS.map(([path]) => path).find((path) => field.startsWith(path));
    const own = field && byId(`${field}-error`);
    const slot = own || byId(`${group}-error`) || byId("form-error");
    slot.textContent += `${own || !field ? "" : `${field}: `}${message} `;
    if (field) byId(field)?.setAttribute("aria-invalid", "true");
  }
  const first = document.querySelector("[aria-invalid]");
  if (first) first.focus();
  else if (errors.length) document.querySelector("form .error:not(:empty)").scrollIntoView({ block: "center" });
}
