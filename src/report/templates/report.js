'use strict';

// Names come from users' logs, so they only ever reach the page as text nodes.
const data = JSON.parse(document.getElementById('data').textContent);
const byId = (id) => document.getElementById(id);

// A palette that colour-blind readers can tell apart.
const BLUE = '#0072b2';
const GREY = '#8a93a0';
const COLOURS = {
  'DMDc': '#e69f00', 'nominal': '#d55e00', 'zero predictor': GREY, 'EDMD': '#009e73',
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

// It spans the data exactly. Chart.js keeps to round ticks only if it is given that as its limits.
function timeAxis(text, datasets) {
  const times = datasets.flatMap((set) => [set.data[0]?.x, set.data.at(-1)?.x]).filter(Number.isFinite);
  return axis(text, {min: Math.min(...times), max: Math.max(...times), ticks: {includeBounds: false}});
}

function showOverview() {
  byId('scope').textContent =
      `Judged on ${data.windows} rollouts, over the range of states below; it says nothing of ` +
      `others. The model is ${data.summary.description || data.summary.method}, with ` +
      `${data.lifted} lifted states and a period of ${data.dt} s.`;
  table(byId('overview'), 'RMSE', [
    ['', ...data.columns, 'overall'],
    ...data.curves.map((curve) => [curve.name, ...curve.rmse.map(figure), percent(curve.overall)]),
  ]);
  const span = (range, i) => `${figure(range[0][i])} to ${figure(range[1][i])}`;
  table(byId('overview'), 'Range of states', [
    ['', 'in these logs', 'in training'],
    ...data.columns.map((name, i) => [name, span(data.range, i), span(data.training_range, i)]),
  ]);
}

function showTrajectories() {
  const grid = add(byId('trajectories'), 'div', '', 'pair');
  let charts = [];
  const draw = (trace) => {
    charts.forEach((old) => old.destroy());
    grid.replaceChildren();
    charts = data.columns.map((name, i) => {
      const series = (rows) => points(trace.time, rows.map((row) => row[i]));
      const pieces = series(trace.predicted).flatMap(
          (point, k) => (trace.ends.includes(k) ? [point, {x: point.x, y: null}] : [point]));
      // A rollout that diverges must not flatten the log.
      const logged = trace.logged.map((row) => row[i]);
      const [least, most] = [Math.min(...logged), Math.max(...logged)];
      const wild = pieces.some(({y}) => y !== null && (y < 2 * least - most || y > 2 * most - least));
      const limits = wild && most > least ? {min: 2 * least - most, max: 2 * most - least} : {};
      const sets = [
        line('predicted', pieces, {borderWidth: 3.5, pointRadius: data.horizon > 1 ? 0 : 2}),
        line('logged', series(trace.logged), {borderWidth: 1, order: -1}),
      ];
      return chart(grid, `${name}, predicted and logged`, sets, timeAxis('time (s)', sets),
                   axis(name, limits), {low: true});
    });
  };
  for (const trace of data.traces) add(byId('episode'), 'option', trace.label);
  byId('episode').onchange = (event) => draw(data.traces[event.target.selectedIndex]);
  draw(data.traces[0]);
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
  chart(grid, 'Error over the horizon', errors, timeAxis('time ahead (s)', errors),
        logAxis('RMS error (% of spread)'));

  const modes = data.eigenvalues.map(([x, y]) => ({x: finite(x), y: finite(y)}));
  const circle = Array.from({length: 721}, (_, k) => (k * Math.PI) / 360)
      .map((angle) => ({x: Math.cos(angle), y: Math.sin(angle)}));
  const reach = 1.15 * Math.max(0.01, ...modes.map(({y}) => Math.abs(y)));
  const xs = [1, ...modes.map(({x}) => x)];
  const margin = 0.1 * (Math.max(...xs) - Math.min(...xs)) + 0.005;
  const ticks = {includeBounds: false};
  chart(grid, 'Eigenvalues of A', [
    line('eigenvalues', modes, {showLine: false, pointRadius: 3}),
    line('unit circle', circle, {borderColor: GREY, backgroundColor: GREY, borderWidth: 1}),
  ], axis('real part', {min: Math.min(...xs) - margin, max: Math.max(...xs) + margin, ticks}),
        axis('imaginary part', {min: -reach, max: reach, ticks}));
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
  const errors = curves(open, 1, (v) => v);
  chart(grid, 'Open-loop error', errors, timeAxis('time (s)', errors),
        logAxis('RMS error over all states'));
  if (closed.reference) {
    closed.reference[0].forEach((_, i) => {
      const sets = curves(closed, 0, (row) => row[i]);
      chart(grid, `Closed-loop tracking of ${data.columns[i]}`, sets, timeAxis('time (s)', sets),
            axis(data.columns[i]));
    });
  }
  table(byId('experiment'), 'Cost and prediction error', rows);
}

showOverview();
if (data.demo) showExperiment(data.demo);
showTrajectories();
showErrors();
showLearning();
showRemarks();
document.body.dataset.charts = Object.keys(Chart.instances).length;
