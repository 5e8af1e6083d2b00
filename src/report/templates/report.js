'use strict';

// Names come from users' logs, so they only ever reach the page as text nodes.
const data = JSON.parse(document.getElementById('data').textContent);
const byId = (id) => document.getElementById(id);

// A palette that colour-blind readers can tell apart.
const BLUE = '#0072b2';
const GREY = '#8a93a0';
const COLOURS = {
  'DMDc': '#e69f00', 'nominal': '#d55e00', 'zero predictor': GREY, 'EDMD': '#009e73',
  'KEEDMD (default)': '#7b3294',
  'KEEDMD (paper)': '#cc79a7', 'KEEDMD (bilinear)': '#56b4e9', 'reference': '#1c2430',
  'logged': '#1c2430', 'predicted': '#e69f00',
};
const DASHED = ['zero predictor', 'reference'];

// Infinities and NaN arrive as strings.
const finite = (value) => (typeof value === 'number' ? value : null);
const figure = (value) => (finite(value) === null ? value : String(Number(value.toPrecision(3))));
const percent = (value) => (finite(value) === null ? value : `${figure(100 * value)} %`);
const points = (xs, ys) => ys.map((y, k) => ({x: xs[k], y: finite(y)}));
const stepTimes = (values, first) => values.map((_, k) => (k + first) * data.dt);

function add(parent, tag, text = '', className = '') {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  element.className = className;
  return element;
}

function table(parent, caption, rows) {
  const element = add(add(parent, 'div', '', 'table'), 'table');
  add(element, 'caption', caption);
  rows.forEach((cells, i) => {
    const row = add(element, 'tr');
    for (const cell of cells) add(row, i === 0 ? 'th' : 'td', cell);
  });
}

function line(label, values, more = {}) {
  const colour = COLOURS[label] || BLUE;
  return {
    label, data: values, showLine: true, pointRadius: 0, borderWidth: 2, borderColor: colour,
    backgroundColor: colour, borderDash: DASHED.includes(label) ? [5, 4] : [], ...more,
  };
}

function axis(text, more = {}) {
  return {title: {display: true, text}, ...more};
}

// Labelled at 1, 2 and 5 in each decade, or only at 1 if there are many.
function logAxis(text) {
  const callback = (value, _, ticks) => {
    const lead = Number((value / 10 ** Math.floor(Math.log10(value) + 1e-9)).toFixed(3));
    return ticks.length < 8 || (ticks.length < 24 ? [1, 2, 5] : [1]).includes(lead) ? figure(value) : null;
  };
  return axis(text, {type: 'logarithmic', ticks: {callback, autoSkip: false}});
}

function chart(parent, title, datasets, x, y, {type = 'scatter', labels, low} = {}) {
  const canvas = add(add(parent, 'div', '', low ? 'chart low' : 'chart'), 'canvas');
  canvas.setAttribute('role', 'img');
  canvas.setAttribute('aria-label', title);
  const legend = {
    display: datasets.filter((set) => set.label).length > 1,
    labels: {boxWidth: 18, boxHeight: 2, filter: (item) => item.text},
  };
  return new Chart(canvas, {
    type,
    data: {datasets, labels},
    options: {
      animation: false, maintainAspectRatio: false, scales: {x, y},
      interaction: {mode: 'nearest', intersect: false},
      plugins: {legend, title: {display: !low, text: title}},
    },
  });
}

// The options of an axis with exactly these limits, whose ticks stay at round values.
const between = (min, max) => ({min, max, ticks: {includeBounds: false}});

// Its time axis spans the data exactly.
function timeChart(parent, title, datasets, y, {time = 'time (s)', low} = {}) {
  const times = datasets.flatMap((set) => [set.data[0]?.x, set.data.at(-1)?.x]).filter(Number.isFinite);
  return chart(parent, title, datasets, axis(time, between(Math.min(...times), Math.max(...times))), y, {low});
}

// A menu of `items`, with the charts that `draw(item, grid)` returns for the chosen one.
function chooser(parent, items, label, draw) {
  const menu = add(add(add(parent, 'p'), 'label', 'Show '), 'select');
  const grid = add(parent, 'div', '', 'pair');
  let charts = [];
  menu.onchange = () => {
    charts.forEach((old) => old.destroy());
    grid.replaceChildren();
    charts = draw(items[menu.selectedIndex], grid);
  };
  items.forEach((item, i) => add(menu, 'option', label(item, i)));
  menu.parentNode.hidden = items.length < 2;
  menu.onchange();
}

function errorTable(parent, caption, scores) {
  table(parent, caption, [
    ['', ...data.columns, 'overall'],
    ...scores.map((score) => [score.name, ...score.rmse.map(figure), percent(score.overall ?? score.error)]),
  ]);
}

function showOverview() {
  const {summary} = data;
  byId('scope').textContent =
      `Judged on ${data.windows} rollouts, over the range of states below; it says nothing of ` +
      `others. Model: ${summary.description || summary.method}. It has ${data.structure}.`;
  errorTable(byId('overview'), `RMSE on these logs, over ${data.horizon} steps`, data.curves);
  if (summary.held_out.length > 0) {
    errorTable(byId('overview'), `Held out in the fit, over ${summary.horizon} steps`, summary.held_out);
    byId('held-out').textContent =
        'The held-out figures are those that fit and inspect print. They are of a part of the ' +
        'training logs which the model had not yet seen. The first table is of the finished model ' +
        'on the logs given here, so the two differ even if those are the training logs.';
  }
  const span = (range, i) => `${figure(range[0][i])} to ${figure(range[1][i])}`;
  table(byId('overview'), 'Range of states', [
    ['', 'in these logs', 'in training'],
    ...data.columns.map((name, i) => [name, span(data.range, i), span(data.training_range, i)]),
  ]);
}

// One chart for each column.
function traceCharts(trace, grid, pointRadius) {
  return data.columns.map((name, i) => {
    const series = (rows) => points(trace.time, rows.map((row) => row[i]));
    const pieces = series(trace.predicted).flatMap(
        (point, k) => (trace.ends.includes(k) ? [point, {x: point.x, y: null}] : [point]));
    // A rollout that diverges must not flatten the log.
    const logged = trace.logged.map((row) => row[i]);
    const [least, most] = [Math.min(...logged), Math.max(...logged)];
    const wild = pieces.some(({y}) => y !== null && (y < 2 * least - most || y > 2 * most - least));
    const limits = wild && most > least ? between(2 * least - most, 2 * most - least) : {};
    const sets = [
      line('predicted', pieces, {borderWidth: 3.5, pointRadius}),
      line('logged', series(trace.logged), {borderWidth: 1, order: -1}),
    ];
    return timeChart(grid, `${name}, predicted and logged`, sets, axis(name, limits), {low: true});
  });
}

function showTraces(parent, traces, pointRadius) {
  chooser(parent, traces, (trace) => trace.label, (trace, grid) => traceCharts(trace, grid, pointRadius));
}

function showFreeRun({skip, unstable, curves, traces}) {
  byId('free-run-scope').textContent =
      `The model reads the first ${skip} measurement(s) of each episode, and then simulates the rest ` +
      'from the inputs and disturbances alone. ' + (unstable ?
      'This plant is unstable, so even an exact model would drift away; judge it by the rollouts above.' :
      'This asks more of it than a controller does, which measures again at every step.');
  errorTable(byId('free-run'), 'RMSE of the free run', curves);
  showTraces(byId('free-run'), traces, 0);
}

function correlationChart(grid, name, {signal, first_lag: first, values, band}) {
  const lags = values.map((_, k) => first + k);
  const edge = (y) => [{x: first, y}, {x: lags.at(-1), y}];
  const shade = {borderWidth: 0, backgroundColor: `${GREY}40`};
  return chart(grid, `Residual of ${name} with ${signal}`, [
    line('correlation', points(lags, values), {borderWidth: 1, pointRadius: values.length > 100 ? 0 : 2}),
    line('99 % band', edge(band), {...shade, fill: '+1'}),
    line('', edge(-band), shade),
  ], axis('lag (samples)', {min: first, max: lags.at(-1), ticks: {includeBounds: false, precision: 0}}),
               axis(`correlation with ${signal}`), {low: true});
}

function showResiduals() {
  const judged = ({first_lag: first, values, band}) => {
    const past = values.slice(Math.max(0, -first)).map(Math.abs);
    const outside = past.filter((value) => value > band).length;
    return `${Math.max(...past).toFixed(2)}; ${outside} of ${past.length} outside`;
  };
  const signals = data.residuals.find((r) => r.correlations.length > 0)?.correlations ?? [];
  table(byId('residuals'), 'The largest correlation with the past, and the lags outside the band', [
    ['', 'RMS', ...signals.map(({signal}) => `with ${signal}`)],
    ...data.residuals.map((r, i) => [data.columns[i], figure(r.rms), ...r.correlations.map(judged)]),
  ]);
  const named = data.residuals.map((residual, i) => ({...residual, name: data.columns[i]}));
  chooser(byId('residuals'), named, ({name}) => name, ({name, correlations}, grid) => {
    if (correlations.length === 0) {
      add(grid, 'p', `The residual of ${name} is too small or too short to be correlated.`);
    }
    return correlations.map((correlation) => correlationChart(grid, name, correlation));
  });
}

function showErrors() {
  const grid = add(byId('errors'), 'div', '', 'pair');
  const share = (values) => points(stepTimes(values, 1), values.map((v) => (v > 0 ? 100 * v : null)));
  const band = {borderWidth: 0, backgroundColor: `${BLUE}28`};
  const errors = [
    ...data.curves.map((curve) => line(curve.name, share(curve.by_step))),
    line('its 10th to 90th percentile', share(data.high), {...band, fill: '+1'}),
    line('', share(data.low), band),
  ];
  timeChart(grid, 'Error over the horizon', errors, logAxis('RMS error (% of spread)'), {time: 'time ahead (s)'});

  const modes = data.eigenvalues.map(([x, y]) => ({x: finite(x), y: finite(y)}));
  const circle = Array.from({length: 721}, (_, k) => (k * Math.PI) / 360)
      .map((angle) => ({x: Math.cos(angle), y: Math.sin(angle)}));
  const reach = 1.15 * Math.max(0.01, ...modes.map(({y}) => Math.abs(y)));
  const xs = [1, ...modes.map(({x}) => x)];
  const margin = 0.1 * (Math.max(...xs) - Math.min(...xs)) + 0.005;
  const whose = data.dynamics === 'nonlinear' ? ', in the lifted model beside the nonlinear one' : '';
  chart(grid, `Eigenvalues of A${whose}`, [
    line('eigenvalues', modes, {showLine: false, pointRadius: 3}),
    line('unit circle', circle, {borderColor: GREY, backgroundColor: GREY, borderWidth: 1}),
  ], axis('real part', between(Math.min(...xs) - margin, Math.max(...xs) + margin)),
        axis('imaginary part', between(-reach, reach)));
}

function showLearning() {
  const {eigenfunctions, training_loss: loss} = data.summary;
  if (eigenfunctions.length === 0) return;
  byId('learning').hidden = false;
  const grid = add(byId('learning'), 'div', '', 'pair');
  const raised = (power) => (power > 1 ? `^${power}` : '');
  const labels = eigenfunctions.map(
      ({powers}) => powers.map((p, j) => (p > 0 ? `ψ${j + 1}${raised(p)}` : '')).filter(Boolean).join(' '));
  chart(grid, 'Eigenfunction residuals',
        [{data: eigenfunctions.map((f) => finite(f.residual)), backgroundColor: BLUE}],
        axis('eigenfunction'), axis('held-out residual'), {type: 'bar', labels});
  if (loss.length === 0) return;
  chart(grid, 'Training of the diffeomorphism',
        [line('loss', points(loss.map((_, k) => (100 * (k + 1)) / loss.length), loss))],
        axis('training done (%)'), logAxis('loss'));
}

function showRemarks() {
  const warnings = [...data.summary.warnings, ...data.warnings];
  if (warnings.length === 0) add(byId('remarks'), 'p', 'There are no warnings.');
  const list = add(byId('remarks'), 'ul');
  for (const warning of warnings) add(list, 'li', `Warning: ${warning}`, 'warning');
  for (const note of data.summary.notes) add(list, 'li', note);
  if (warnings.length > 0) {
    add(byId('scope'), 'strong', ` See the ${warnings.length} warning(s) at the end.`, 'warning');
  }
}

function showExperiment({table: rows, open_loop: open, closed_loop: closed}) {
  byId('experiment').hidden = false;
  const grid = add(byId('experiment'), 'div', '', 'pair');
  const curves = (series, first, pick) => Object.entries(series).map(
      ([name, values]) => line(name, points(stepTimes(values, first), values.map(pick))));
  timeChart(grid, 'Open-loop error', curves(open, 1, (v) => v), logAxis('RMS error over all states'));
  if (closed.reference) {
    closed.reference[0].forEach((_, i) => {
      const sets = curves(closed, 0, (row) => row[i]);
      timeChart(grid, `Closed-loop tracking of ${data.columns[i]}`, sets, axis(data.columns[i]));
    });
  }
  table(byId('experiment'), 'Cost and prediction error', rows);
}

function showRehearsal({verdict, reasons, reference, stand_ins: runs}) {
  const section = byId('rehearsal');
  section.hidden = false;
  section.querySelector('h2').textContent = `Rehearsal: ${verdict}`;
  const list = add(section, 'ul');
  for (const reason of reasons) add(list, 'li', reason, verdict === 'good' ? '' : 'warning');
  const grid = add(section, 'div', '', 'pair');
  const series = (rows, i) => points(stepTimes(rows, 0), rows.map((row) => row[i]));
  const tinted = (colour, more) => ({borderColor: colour, backgroundColor: colour, borderWidth: 1.5, ...more});
  const standIns = (key, i, more) => runs.map((run, s) => line(
      `stand-in ${s + 1}`, series(run[key], i), tinted([BLUE, '#e69f00', '#009e73'][s % 3], more)));
  data.columns.forEach((name, i) => {
    const sets = [
      ...standIns('states', i), line('exact model', series(runs[0].own_states, i), tinted(GREY)),
      line('reference', series(reference, i), {borderWidth: 1}),
    ];
    // A loop that diverges must not flatten the rest.
    const [least, most] = data.training_range.map((row) => row[i]);
    const reach = Math.max(most - least, ...reference.map((row) => Math.abs(row[i] - least)));
    const wild = sets.some((set) => set.data.some(({y}) => y === null || Math.abs(y - least) > 3 * reach));
    timeChart(grid, `${name} in closed loop`, sets, axis(name, wild ? between(least - reach, most + reach) : {}));
  });
  data.inputs.forEach((name, i) => {
    timeChart(grid, `${name} in closed loop`, standIns('inputs', i, {stepped: true}), axis(name));
  });
  table(section, 'The closed loop on each stand-in', data.rehearsal_table);
  add(section, 'p', data.rehearsal_scope);
}

showOverview();
if (data.rehearsal) showRehearsal(data.rehearsal);
if (data.demo) showExperiment(data.demo);
showTraces(byId('trajectories'), data.traces, data.horizon > 1 ? 0 : 2);
showFreeRun(data.free_run);
showResiduals();
showErrors();
showLearning();
showRemarks();
document.body.dataset.charts = Object.keys(Chart.instances).length;
