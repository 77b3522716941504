"use strict";
// The model's charts. Outputs are told apart by colour, and named by the page's own legend.
(() => {
  const {model, colours, units} = JSON.parse(document.getElementById("model-data").textContent);
  if (!model) return;
  const BLUE = "#0b62b8", ORANGE = "#d9730d", INK = "#1d2430", GREY = "#aab1bd";
  const outputs = model.bode[0].gain.length;
  // A symbol fits beside each tick of a small chart. Words do not, so they become the axis's title.
  const inUnit = unit => unit.length <= 2 ? {ticksuffix: ` ${unit}`} : {title: {text: unit, standoff: 4}};
  const timeAxis = inUnit(units.time);

  function plot(id, traces, xaxis, yaxis, more = {}) {
    const axis = {gridcolor: "#eceef2", zerolinecolor: "#c9ced8", automargin: true};
    Plotly.newPlot(id, traces, {
      height: 190, margin: {l: 50, r: 10, t: 8, b: 28}, showlegend: false, hovermode: "x",
      font: {family: "system-ui, sans-serif", color: INK, size: 11},
      xaxis: {...axis, ...xaxis}, yaxis: {...axis, ...yaxis}, ...more,
    }, {responsive: true, displayModeBar: false});
  }
  const line = (x, y, name, color, more) => ({x, y, name, mode: "lines", line: {color, width: 1.5, ...more}});
  const colour = output => colours[output % colours.length];

  // One scale for each output, so that a pair without effect looks like it.
  model.steps.forEach((step, pair) => {
    if (!step) return;
    const row = model.steps.filter((chart, other) => chart && other % outputs === pair % outputs);
    const values = row.flatMap(each => ["figures", "regression", "low", "high"].flatMap(name => each[name] || []));
    const low = Math.min(0, ...values), high = Math.max(0, ...values), room = 0.06 * (high - low) || 1;
    const traces = [];
    if (step.low) traces.push(
      {...line(step.time, step.low, "low", ORANGE, {width: 0}), hoverinfo: "skip"},
      {...line(step.time, step.high, "high", ORANGE, {width: 0}), hoverinfo: "skip", fill: "tonexty", fillcolor: "rgba(217,115,13,0.25)"},
    );
    if (step.figures) traces.push(line(step.time, step.figures, "figures", ORANGE, {width: 2}));
    if (step.regression) traces.push(line(step.time, step.regression, "regression", BLUE));
    plot(`step-${pair}`, traces, timeAxis, {range: [low - room, high + room]}, {height: 160});
  });

  model.steady.forEach((chart, index) => plot(`steady-${index}`, [
    {x: chart.inputs, y: chart.outputs, name: "measured", mode: "markers", marker: {color: INK, size: 3, opacity: 0.45}},
    line(chart.curveInputs, chart.curveOutputs, "fitted", ORANGE, {width: 2}),
  ], {title: {text: "input"}}, {title: {text: chart.isRate ? `steady rate, ${units.rate}` : "steady output"}}, {height: 260, hovermode: "closest"}));

  model.bode.forEach((bode, input) => {
    const shapes = bode.excited ? [{
      type: "rect", xref: "x", yref: "paper", x0: bode.excited[0], x1: bode.excited[1], y0: 0, y1: 1,
      fillcolor: "rgba(44,140,90,0.12)", line: {width: 0}, layer: "below",
    }] : [];
    const frequencyAxis = {type: "log", dtick: 1, ...inUnit(units.frequency)};
    const lines = rows => rows.map((row, output) => line(bode.frequency, row, `output ${output + 1}`, colour(output)));
    plot(`gain-${input}`, lines(bode.gain), frequencyAxis, {type: "log", minorloglabels: "complete", nticks: 4, exponentformat: "e", title: {text: "gain"}}, {shapes});
    const phases = bode.phase.flat();
    const range = phases.length ? [Math.max(Math.min(...phases), -540) - 10, Math.max(...phases) + 10] : undefined;
    plot(`phase-${input}`, lines(bode.phase), frequencyAxis, {ticksuffix: "°", range, title: {text: "phase"}}, {shapes});
  });

  model.freeRuns.forEach((run, output) => {
    const known = run.measured.filter(value => value !== null), low = Math.min(...known), high = Math.max(...known);
    plot(`run-${output}`, [line(run.time, run.measured, "measured", GREY, {width: 3}), line(run.time, run.simulated, "free run", BLUE)],
      timeAxis, high > low ? {range: [low - 0.3 * (high - low), high + 0.3 * (high - low)]} : {});
  });
})();
