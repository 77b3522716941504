"use strict";
// Long signals stay smooth because only the extremes of the visible stretch are drawn.
(() => {
  const data = JSON.parse(document.getElementById("data").textContent);
  const BUCKETS = 700;
  const BLUE = "#0b62b8", ORANGE = "#d9730d", INK = "#1d2430", GREY = "#8a93a3";
  const COLOURS = {great: BLUE, hold: GREY, rls: ORANGE, grouse: "#b0306a", past: "#2c8c5a", n4sid: "#7451b8"};
  const CONFIG = {responsive: true, displaylogo: false, doubleClick: "reset", modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]]};

  const TIME_AXIS = {ticksuffix: ` ${data.timeUnit}`, tickformat: "~f"};

  function unpack({centre, data: text}) {
    const binary = atob(text), bytes = new Uint8Array(binary.length);
    for (let i = 0; i < binary.length; i++) bytes[i] = binary.charCodeAt(i);
    return Float64Array.from(new Float32Array(bytes.buffer)).map(value => value + centre);
  }

  const time = unpack(data.time), whole = [time[0], Math.max(time[time.length - 1], time[0] + 1e-9)];
  const charts = [];

  function visible(series, [from, to]) {
    const first = Math.max(time.findIndex(t => t >= from) - 1, 0), after = time.findIndex(t => t > to);
    const stop = after < 0 ? time.length : after + 1, size = Math.ceil((stop - first) / BUCKETS), rows = [];
    for (let start = first; start < stop; start += size) {
      let low = start, high = start;
      for (let row = start; row < Math.min(start + size, stop); row++) {
        if (size <= 4) rows.push(row);
        if (series[row] < series[low] || isNaN(series[low])) low = row;
        if (series[row] > series[high] || isNaN(series[high])) high = row;
      }
      if (size > 4) rows.push(Math.min(low, high), Math.max(low, high));
    }
    return rows;
  }

  function line(rows, series, name, color, more) {
    return {x: rows.map(row => time[row]), y: rows.map(row => series[row]), name, mode: "lines", line: {color, width: 1.2}, ...more};
  }

  // One closed outline for each unbroken run, so that no band crosses a gap.
  function band(rows, centre, stddev, name, fillcolor) {
    const x = [], y = [];
    let run = [];
    for (const row of [...rows, -1]) {
      if (row >= 0 && !isNaN(centre[row] + stddev[row])) { run.push(row); continue; }
      for (const sign of run.length ? [1, -1] : []) {
        for (const each of run) { x.push(time[each]); y.push(centre[each] + sign * data.band * stddev[each]); }
        run.reverse();
      }
      if (run.length) { x.push(null); y.push(null); }
      run = [];
    }
    return {x, y, fill: "toself", fillcolor, mode: "none", hoverinfo: "skip", showlegend: false, legendgroup: name};
  }

  // A spike must not flatten the rest of the signal.
  function usualRange(rows, series) {
    const stride = Math.ceil((rows[rows.length - 1] - rows[0] + 1) / 5000);
    const values = series.slice(rows[0], rows[rows.length - 1] + 1).filter((value, i) => i % stride === 0 && !isNaN(value)).sort();
    const cut = Math.floor(values.length * 0.005), low = values[cut], high = values[values.length - 1 - cut];
    return high > low ? {range: [low - 0.3 * (high - low), high + 0.3 * (high - low)]} : {};
  }

  function layout(height, xaxis, yaxis) {
    const axis = {gridcolor: "#eceef2", zeroline: false};
    return {
      height, margin: {l: 100, r: 10, t: 24, b: 38}, font: {family: "system-ui, sans-serif", color: INK},
      xaxis: {...axis, ...xaxis}, yaxis: {...axis, ...yaxis}, hovermode: "x",
      legend: {orientation: "h", x: 0, y: 1, yanchor: "bottom"},
    };
  }

  function overTime(id, height, describe, shapes = []) {
    const element = document.getElementById(id);
    const draw = range => {
      const [traces, yaxis] = describe(range);
      (element.data || []).forEach((old, index) => { traces[index].visible = old.visible; });
      return Plotly.react(element, traces, {...layout(height, {range: [...range], ...TIME_AXIS}, {fixedrange: true, ...yaxis}), shapes}, CONFIG);
    };
    charts.push(draw);
    draw(whole);
    element.on("plotly_doubleclick", () => charts.forEach(each => each(whole)));
    element.on("plotly_relayout", change => {
      const range = change["xaxis.autorange"] ? whole : change["xaxis.range"] || [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      if (range[0] !== undefined) charts.forEach(each => each(range));
    });
  }

  data.outputs.forEach((packed, index) => {
    const output = Object.fromEntries(Object.entries(packed).map(([name, values]) => [name, unpack(values)]));
    overTime(`output-${index}`, 230, range => {
      const rows = visible(output.measured, range), hidden = {visible: "legendonly"};
      return [[
        {...band(rows, output.recorded, output.recordedStddev, "recorded", "rgba(217,115,13,0.2)"), ...hidden},
        band(rows, output.unplanned, output.unplannedStddev, "unplanned", "rgba(11,98,184,0.22)"),
        line(rows, output.measured, "measured", INK),
        line(rows, output.recorded, "predicted with a plan", ORANGE, {legendgroup: "recorded", ...hidden}),
        line(rows, output.unplanned, "predicted without a plan, 95% band", BLUE, {legendgroup: "unplanned"}),
      ], usualRange(rows, output.measured)];
    });
  });

  data.inputs.map(unpack).forEach((series, index) => overTime(`input-${index}`, 140, range => {
    const rows = visible(series, range);
    return [[line(rows, series, "input", INK, {line: {color: INK, width: 1.2, shape: "hv"}})], usualRange(rows, series)];
  }));

  for (const mode of ["recorded_inputs", "held_inputs", "forecast_inputs"]) {
    if (!document.getElementById(mode)) continue;
    const traces = Object.keys(COLOURS).filter(name => name in data.byStep).map(name => ({
      x0: 1, y: data.byStep[name][mode], name, mode: "lines+markers", line: {color: COLOURS[name]},
    }));
    // A baseline that diverges must not flatten the others.
    const limit = Math.max(3, ...traces[0].y), steps = traces[0].y.length;
    traces.filter(trace => Math.max(...trace.y) > limit).forEach(trace => { trace.name += " (off the chart)"; });
    const yaxis = {range: [0, 1.1 * Math.max(...traces.flatMap(trace => trace.y).filter(value => value <= limit))]};
    Plotly.newPlot(mode, traces, layout(260, {title: {text: "steps ahead"}, dtick: Math.ceil(steps / 10)}, yaxis), CONFIG);
  }

  const model = Object.fromEntries(Object.entries(data.model).map(([name, values]) => [name, Array.from(unpack(values))]));
  const curve = (name, color, shape) => ({x: model.time, y: model[name], name, mode: "lines", line: {color, width: 1.4, shape}});
  const certified = model.certified.some(value => !isNaN(value)) ? [curve("certified", ORANGE)] : [];
  const highest = Math.max(1, ...model.order.filter(value => !isNaN(value)));
  overTime("radius", 160, () => [[curve("radius", BLUE), ...certified], {rangemode: "tozero"}]);
  const directions = {
    type: "heatmap", x: Array.from(unpack(data.directions.time)), y0: 1, z: data.directions.radii.map(row => Array.from(unpack(row))),
    zmin: 0, zmax: 1, colorscale: [[0, "#08306b"], [0.25, "#4d9bd6"], [0.5, "#f3dcae"], [1, "#fbf1dc"]], hoverongaps: false,
    hovertemplate: "direction %{y}: %{z:.2g}<extra></extra>",
    colorbar: {orientation: "h", thickness: 8, len: 0.3, x: 0, xanchor: "left", y: 1.05, ypad: 2, dtick: 0.25, outlinewidth: 0},
  };
  overTime("directions", 240, () => [[{...directions}], {title: {text: "direction"}}]);
  overTime("excitation", 160, () => [[curve("excitation", BLUE)], {rangemode: "tozero"}]);
  overTime("order", 140, () => [[curve("order", BLUE, "hv")], {range: [0, highest + 0.5], dtick: Math.ceil(highest / 4)}]);
  overTime("events", 200, () => [[
    {x: model.time, y: data.states, name: "state", showlegend: false, mode: "lines", line: {color: BLUE, width: 1.4, shape: "hv"}},
    ...Object.entries(data.events).map(([name, x]) => ({
      x, y: x.map(() => name), name, showlegend: false, mode: "markers", marker: {color: ORANGE, symbol: "diamond", size: 8},
    })),
  ], {type: "category"}]);

  const plain = (x, y, name, color) => ({x, y, name, mode: "lines", line: {color, width: 1.4}});
  data.health.forEach(({time: times, deviation, alarms, excerpt}, index) => {
    if (!excerpt) return;
    const edge = {type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: {color: GREY, width: 1, dash: "dash"}};
    const shaded = alarms.map(([x0, x1]) => ({type: "rect", yref: "paper", x0, x1, y0: 0, y1: 1, fillcolor: "rgba(200,40,40,0.14)", line: {width: 0}, layer: "below"}));
    overTime(`deviation-${index}`, 170, () => [[plain(times, deviation, "deviation", BLUE)], {rangemode: "tozero"}], [edge, ...shaded]);
    const {times: x, measured, expected} = excerpt;
    const difference = measured.map((value, row) => value === null || expected[row] === null ? null : value - expected[row]);
    Plotly.newPlot(`worst-${index}`, [plain(x, measured, "measured", INK), plain(x, expected, "expected", ORANGE)], layout(200, TIME_AXIS, {}), CONFIG);
    Plotly.newPlot(`difference-${index}`, [plain(x, difference, "difference", INK)], layout(200, TIME_AXIS, {zeroline: true, zerolinecolor: GREY, rangemode: "tozero"}), CONFIG);
  });
  if (document.getElementById("distance")) {
    overTime("distance", 180, () => [[curve("distance", BLUE), {...curve("radii", ORANGE), name: "sum of the radii"}], {rangemode: "tozero"}]);
  }
  document.body.dataset.ready = "true";
})();
