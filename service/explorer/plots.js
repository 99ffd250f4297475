// The two plots, drawn by Plotly.

const CONFIG = { responsive: true, displayModeBar: false };
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#1c2430" };
const view = { turn: -2.1, tilt: 0.4 };

function eye(node) {
  const distance = node.clientWidth < 420 ? 2.8 : 2.4;
  const flat = distance * Math.cos(view.tilt);
  return { x: flat * Math.cos(view.turn), y: flat * Math.sin(view.turn), z: distance * Math.sin(view.tilt) };
}

export function drawSurface(node, surface, field) {
  node.setAttribute("aria-label", `The ${field} against spot and volatility`);
  const trace = {
    type: "surface",
    x: surface.spot,
    y: surface.variance.map(Math.sqrt),
    z: surface.variance.map((_, j) => surface.spot.map((_, i) => surface[field][i][j][0])),
    colorscale: "Viridis",
    showscale: false,
    hovertemplate: `spot %{x:.4g}<br>volatility %{y:.1%}<br>${field} %{z:.5g}<extra></extra>`,
  };
  const scene = {
    xaxis: { title: { text: "spot" } },
    yaxis: { title: { text: "√v" }, tickformat: ".0%" },
    zaxis: { title: { text: field } },
    aspectmode: "cube",
    camera: { eye: eye(node), center: { x: 0, y: 0, z: -0.15 } },
  };
  return Plotly.react(node, [trace], { scene, font: FONT, margin: { l: 0, r: 0, t: 0, b: 0 }, uirevision: "kept" }, CONFIG);
}

export function rotateByKey(event) {
  const step = { ArrowLeft: [-0.15, 0], ArrowRight: [0.15, 0], ArrowUp: [0, 0.1], ArrowDown: [0, -0.1] }[event.key];
  const now = event.currentTarget.layout?.scene.camera.eye;
  if (!step || !now) return;
  event.preventDefault();
  view.turn = Math.atan2(now.y, now.x) + step[0];
  view.tilt = Math.max(-1.4, Math.min(1.4, Math.atan2(now.z, Math.hypot(now.x, now.y)) + step[1]));
  Plotly.relayout(event.currentTarget, { "scene.camera.eye": eye(event.currentTarget) });
}

export function drawSmile(node, chain) {
  const traces = chain.maturities.map((maturity, n) => ({
    x: chain.strikes,
    y: chain.implied_volatility[n],
    name: `${Number(maturity.toPrecision(3))} y`,
    mode: "lines",
    hovertemplate: "strike %{x:.4g}: %{y:.2%}",
  }));
  const layout = {
    xaxis: { title: { text: "strike" } },
    yaxis: { title: { text: "implied volatility" }, tickformat: ".1%" },
    legend: { orientation: "h", y: 1.02, yanchor: "bottom" },
    font: FONT,
    margin: { l: 65, r: 10, t: 30, b: 45 },
  };
  return Plotly.react(node, traces, layout, CONFIG);
}
