let data, units, open = null, printing = false;

const short = (value) => String(+value.toPrecision(4));
const count = (value) => value.toLocaleString("en");
const where = (...names) => names.filter((name) => name !== null).join(" · ");
const finding = (m) => m.causes ? words(m.causes) : m.n_curves ? "" : "no usable curves";
const range = (low, high, digits) => low === null || high === null ? "" : ` (${fixed(low, digits)} to ${fixed(high, digits)})`;

async function unpack(element) {
  const text = atob(element.textContent), bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

function lossBars(row) {
  const names = Object.keys(data.losses).filter((name) => Math.abs(row[name]) >= 0.005);
  const most = Math.max(1, ...names.map((name) => Math.abs(row[name])));
  return make("div", { class: "loss" }, ...names.flatMap((name) => [
    make("span", {}, words(name.slice("loss_".length))),
    make("div", { class: row[name] < 0 ? "bar gain" : "bar", style: `width:${100 * Math.abs(row[name]) / most}%` }),
    make("span", { class: "number" }, `${fixed(row[name], 2)}%`),
  ]));
}

function ticks(low, high) {
  const rough = (high - low) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((k) => k * power >= rough), start = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - start + 1 }, (_, k) => (start + k) * step);
}

function chart(name, column, detail) {
  const [title, unit] = data.charts[name];
  const rate = detail.rates.find((row) => row[0] === name && row[1] !== null);
  const caption = make("figcaption", {}, unit ? `${title}, ${unit}` : title,
    rate ? make("span", {}, `${fixed(rate[1], 2)}%/yr (${fixed(rate[2], 2)} to ${fixed(rate[3], 2)})`) : null);
  const points = detail.trends.filter((row) => row[column] !== null).map((row) => (
    { day: row[0], t: Date.parse(row[0]) || 0, value: row[column], margin: 1.96 * (row[column + 1] ?? 0) }));
  if (!points.length) return null;

  // A shunt too weak to measure has no upper end; it must not flatten the rest.
  const middle = points.map((p) => p.value).sort((a, b) => a - b)[points.length >> 1];
  const least = name.startsWith("resistance") ? 0.05 : 0.01;
  const low = Math.max(0, Math.min(middle * (1 - least), ...points.map((p) => p.value - p.margin)));
  const high = Math.max(middle * (1 + least), 1e-9, Math.min(8 * middle, Math.max(...points.map((p) => p.value + p.margin))));
  const [left, right, top, bottom] = [42, 356, 6, 104], start = points[0].t, end = points.at(-1).t;
  const x = (t) => end > start ? left + 4 + (right - left - 8) * (t - start) / (end - start) : (left + right) / 2;
  const y = (value) => bottom - (bottom - top) * (Math.min(Math.max(value, low), high) - low) / (high - low);
  const edge = (sign) => points.map((p) => `${x(p.t)},${y(p.value + sign * p.margin)}`);
  const onsets = detail.alerts.filter((alert) => alert[0] > detail.first).map((alert) => Date.parse(alert[0]));
  const only = points[0];
  return make("figure", {}, caption, make("svg", { viewBox: "0 0 360 122", role: "img", "aria-label": title },
    ...ticks(low, high).flatMap((value) => [
      make("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
      make("text", { x: left - 4, y: y(value) + 3.5, "text-anchor": "end" }, short(value)),
    ]),
    points.length > 1 ? make("polygon", { class: "band", points: [...edge(1), ...edge(-1).reverse()].join(" ") })
      : make("line", { class: "whisker", x1: x(start), x2: x(start), y1: y(only.value - only.margin), y2: y(only.value + only.margin) }),
    make("polyline", { class: "path", points: edge(0).join(" ") }),
    ...points.map((p) => make("circle", { cx: x(p.t), cy: y(p.value), r: points.length > 1 ? 1.8 : 3 },
      make("title", {}, `${p.day ?? "No date"}: ${short(p.value)} ± ${+p.margin.toPrecision(2)} ${unit}`))),
    ...onsets.filter((t) => t >= start).map((t) => x(Math.min(t, end)))
      .map((at) => make("line", { class: "onset", x1: at, x2: at, y1: top, y2: bottom })),
    make("text", { x: left, y: 118 }, only.day ?? ""),
    make("text", { x: right, y: 118, "text-anchor": "end" }, points.length > 1 ? points.at(-1).day : "")));
}

function soilingChart({ start, days, fitted, measured, cleanings }) {
  // A few snowy days must not flatten the trend, so what is beyond its usual range lies on the edge.
  const [left, right, top, bottom] = [34, 356, 14, 114], known = fitted.filter((value) => value !== null);
  const low = Math.min(-0.5, ...known), today = known.at(-1), end = days.at(-1);
  const high = 1.3 * Math.max(2, today, known.sort((a, b) => a - b)[Math.floor(0.95 * known.length)]);
  const x = (day) => (end ? left + 4 + (right - left - 8) * day / end : (left + right) / 2).toFixed(1);
  const y = (value) => (bottom - (bottom - top) * (Math.min(Math.max(value, low), high) - low) / (high - low)).toFixed(1);
  const points = (values) => days.flatMap((day, k) => values[k] === null ? [] : `${x(day)},${y(values[k])}`);
  const date = (day) => new Date(Date.parse(start) + day * 864e5).toISOString().slice(0, 10);
  return make("svg", { viewBox: "0 0 360 132", role: "img", "aria-label": "Soiling loss over time" },
    ...ticks(low, high).flatMap((value) => [
      make("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
      make("text", { x: left - 4, y: +y(value) + 3.5, "text-anchor": "end" }, `${short(value)}%`),
    ]),
    make("path", { class: "measured", d: points(measured).map((point) => `M${point}h0`).join("") }),
    make("polyline", { class: "path", points: points(fitted).join(" ") }),
    ...cleanings.map((day) => make("polygon", { class: "cleaned", points: `${x(day) - 3},3 ${+x(day) + 3},3 ${x(day)},11` },
      make("title", {}, `Cleaned ${date(day)}`))),
    make("text", { x: left, y: 128 }, start),
    make("text", { x: right, y: 128, "text-anchor": "end" }, date(end)));
}

const siteCard = (site) => make("article", { class: "card site" },
  make("h3", {}, site.trend ? make("span", {}, `${fixed(site.loss, 1)}%`) : null, site.site ?? "Unnamed site"),
  make("p", {}, site.trend ? `As of ${site.day}. ${site.cleaned ? `Cleaned ${site.cleaned}.` : "No cleaning seen."}`
    : "Its soiling could not be measured."),
  site.trend && soilingChart(site.trend),
  ...site.alerts.map(([severity, message]) => make("p", { class: `alert ${severity}` }, message)));

const closedAlert = (alert) => make("p", {},
  make("b", {}, where(alert.site, alert.inverter, alert.module_id) || "The whole site"),
  `: ${words(alert.cause)}, ${alert.timestamp ?? "undated"} to ${alert.closed ?? "undated"}`,
  alert.loss ? `, ${fixed(alert.loss, 1)}% at its worst` : null, make("span", {}, alert.message));

const rescan = (line) => make("p", {}, line.place ? make("b", {}, `${line.place}: `) : null, line.units,
  make("span", {}, line.day ? `${line.day}. ${line.message}` : line.message));

function job({ html }) {
  const holder = document.createElement("template");
  holder.innerHTML = html;
  return holder.content;
}

function outlook(m) {
  if (m.crossing === null) return null;
  const level = `${m.power_threshold}% of its first power`;
  if (m.crossing <= m.last) return `It is already below ${level}.`;
  const year = (day) => day ? day.slice(0, 4) : "never";
  return `At today's rate it falls to ${level} in ${year(m.crossing)} (${year(m.crossing_early)} to ${year(m.crossing_late)}).`;
}

async function show(m) {
  open = m;
  for (const row of byId("rows").children) row.classList.toggle("open", +row.dataset.place === m.place);
  const shelf = await unpack(document.getElementsByClassName("shelf")[Math.floor(m.place / data.shelf)]);
  if (open !== m) return;
  const detail = { ...shelf[m.place % data.shelf], first: m.first }, place = where(m.site, m.inverter);
  const about = [place && `${place}.`, `${count(m.n_curves)} curves used, ${count(m.n_excluded)} left out.`];
  const power = m.p_mp === null || m.p_mp_start === null ? "" : `, from ${short(m.p_mp_start)} to ${short(m.p_mp)}\u00a0W`;
  const dirt = m.soiling_loss === null ? null : `Dirt costs ${fixed(m.soiling_loss, 1)}%, which is no part of its loss.`;
  byId("detail").replaceChildren(
    make("h3", {}, m.module_id),
    make("p", {}, [...about, dirt, outlook(m), m.message].filter(Boolean).join(" ")),
    ...detail.alerts.map(([, state, severity, message, closed]) => state === "open" ? make("p", { class: `alert ${severity}` }, message)
      : make("p", { class: "alert closed" }, `Closed on ${closed}. ${message}`)),
    ...(m.loss === null ? [] : [
      make("h2", {}, `Power lost: ${fixed(m.loss, 1)}%${range(m.loss_low, m.loss_high, 1)}${power}`), lossBars(m)]),
    make("div", { class: "charts" }, ...Object.keys(data.charts).map((name, k) => chart(name, 1 + 2 * k, detail))));
}

const visit = (m) => show(m).then(() => byId("detail").scrollIntoView({ block: "nearest" }));

function unitRow(m) {
  const row = make("tr", { tabindex: 0, "data-place": m.place, class: m === open ? "open" : "" },
    ...[m.module_id, where(m.site, m.inverter)].map((name) => make("td", { class: "name" }, name)),
    make("td", { class: `finding ${["", "warning", "critical"][m.level]}` }, finding(m)),
    make("td", { class: "number roomy" }, m.p_mp === null ? "–" : short(m.p_mp)),
    make("td", { class: "number" }, fixed(m.loss, 1), make("small", { class: "roomy" }, range(m.loss_low, m.loss_high, 1))),
    make("td", { class: "number roomy" }, fixed(m.rate, 2)));
  row.onclick = () => visit(m);
  row.onkeydown = (event) => { if (event.key === "Enter") row.onclick(); };
  return row;
}

// A list that draws only one page of the items that match the chosen site and its search box.
function paged(id, items, draw, search, text) {
  const [label, buttons] = byId(`${id}-pages`).children, [back, next] = buttons.children;
  const [onScreen, onPaper] = data.pages[id];
  let matching = items, first = 0;
  function list() {
    const from = printing && onPaper > onScreen ? 0 : first;
    const shown = matching.slice(from, from + (printing ? onPaper : onScreen));
    byId(id).replaceChildren(...shown.map(draw));
    label.textContent = shown.length < matching.length ? `${from + 1} to ${from + shown.length} of ${count(matching.length)}`
      : matching.length ? "" : items.length ? "Nothing matches." : "None.";
    byId(id).hidden = !shown.length;
    buttons.hidden = matching.length <= onScreen;
    back.disabled = first === 0;
    next.disabled = first + onScreen >= matching.length;
  }
  function filter() {
    const site = data.names[byId("site").selectedIndex - 1], wanted = words(search?.value.trim().toLowerCase() ?? "");
    matching = items.filter((item) => (site === undefined || item.site === site)
      && (!wanted || words(text(item).toLowerCase()).includes(wanted)));
    first = 0;
    list();
    if (id === "rows" && matching.length) show(matching[0]);
  }
  for (const [button, step] of [[back, -onScreen], [next, onScreen]]) {
    button.onclick = () => { first += step; list(); byId(id).firstElementChild.scrollIntoView({ block: "nearest" }); };
  }
  search?.addEventListener("input", filter);
  byId("site").addEventListener("change", filter);
  filter();
  return list;
}

unpack(byId("data")).then((unpacked) => {
  data = unpacked;
  units = records(data.units);
  byId("site").append(...data.names.map((name) => make("option", {}, name)));
  byId("site").hidden = data.names.length < 2;
  byId("fleet-loss").append(units.some((m) => m.loss !== null) ? lossBars(data.losses) : "A loss needs a history.");
  const lists = [
    paged("jobs", data.jobs, job, byId("find"), (one) => one.text),
    paged("rescans", data.rescans, rescan),
    paged("sites", data.sites, siteCard),
    paged("closed", records(data.closed), closedAlert),
    paged("rows", units, unitRow, byId("search"), (m) => where(m.site, m.inverter, m.module_id, finding(m))),
  ];
  byId("jobs").onclick = (event) => {
    if (!event.target.dataset.unit) return;
    event.preventDefault();
    visit(units[event.target.dataset.unit]);
  };
  whenPrinting((onPaper) => { printing = onPaper; lists.forEach((list) => list()); });
});
