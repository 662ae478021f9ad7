const data = JSON.parse(byId("data").textContent);
const curves = records(data);
const cards = [...byId("failures").children, ...byId("cards").content.children];
const drawn = +byId("failures").dataset.drawn;
const collator = new Intl.Collator("en", { numeric: true });
let sorted = curves, matching = curves, first = 0, open = null, printing = false;
let unfolded = byId("failures").children.length;

function cell(curve, [name, , digits]) {
  const value = curve[name];
  if (digits !== null) return make("td", { class: "number" }, fixed(value, digits));
  const kind = ["verdict", "timestamp", "causes"].includes(name) ? name : "text";
  return make("td", { class: kind }, name === "causes" ? words(value) : value ?? "");
}

function show(curve) {
  open = curve;
  for (const row of byId("rows").children) row.classList.toggle("open", +row.dataset.place === curve.place);
  byId("detail").replaceChildren(cards[curve.place]?.cloneNode(true) ?? make("article", { class: `card ${curve.verdict}` },
    make("h3", { "data-verdict": curve.verdict }, curve.name), make("div", {}, curve.message),
    make("p", {}, `Only the worst ${cards.length} curves are drawn.`)));
}

function list() {
  const shown = printing ? sorted : matching.slice(first, first + data.page), rows = new DocumentFragment();
  for (const curve of shown) {
    const row = make("tr", { tabindex: 0, "data-place": curve.place, class: curve.verdict + (curve === open ? " open" : "") },
      ...data.shown.map((column) => cell(curve, column)));
    row.onclick = () => { show(curve); byId("detail").scrollIntoView({ block: "nearest" }); };
    row.onkeydown = (event) => { if (event.key === "Enter") row.onclick(); };
    rows.append(row);
    // Paper cannot be clicked, so a finding without a picture is spelt out under its row.
    if (printing && curve.verdict !== "pass" && curve.place >= drawn) {
      rows.append(make("tr", { class: "reason" }, make("td", { colspan: data.shown.length }, curve.message)));
    }
  }
  byId("rows").replaceChildren(rows);
  byId("count").textContent = shown.length
    ? `${first + 1} to ${first + shown.length} of ${matching.length.toLocaleString("en")}` : "No string matches";
  byId("pages").hidden = matching.length <= data.page;
  byId("back").disabled = first === 0;
  byId("next").disabled = first + data.page >= matching.length;
}

function filter() {
  const wanted = words(byId("search").value.trim().toLowerCase());
  matching = sorted.filter((c) => words([c.name, c.site, c.inverter, c.verdict, c.causes].join("\n").toLowerCase()).includes(wanted));
  first = 0;
  list();
}

function sort(heading, [name, , digits]) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of byId("headings").children) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const compare = name === "verdict" ? (a, b) => data.verdicts.indexOf(a) - data.verdicts.indexOf(b)
    : digits === null ? collator.compare : (a, b) => a - b;
  const gap = (curve) => curve[name] === null || curve[name] === "";
  sorted = [...curves].sort((a, b) => gap(a) || gap(b) ? gap(a) - gap(b) : sign * compare(a[name], b[name]));
  filter();
}

// A spreadsheet runs text that starts like a formula, even in quotes, unless an apostrophe leads.
const field = (value) => typeof value === "string"
  ? `"${value.replace(/^(?='*\s*[=+\-@\t\r\n])/, "'").replaceAll('"', '""')}"` : value ?? "";

function save() {
  const names = data.columns.filter((name) => name !== "name");
  const lines = [names, ...sorted.map((curve) => names.map((name) => field(curve[name])))];
  const file = new Blob(["\ufeff", lines.map((line) => `${line.join(",")}\r\n`).join("")], { type: "text/csv" });
  make("a", { href: URL.createObjectURL(file), download: "commissioning.csv" }).click();
}

function layOut(forPaper) {
  if (forPaper !== printing) {
    printing = forPaper;
    list();
  }
  byId("failures").replaceChildren(...cards.slice(0, printing ? drawn : unfolded));
}

byId("headings").append(...data.shown.map((column) => {
  const heading = make("th", { scope: "col", class: column[2] === null ? "" : "number" }, make("button", {}, column[1]));
  heading.onclick = () => sort(heading, column);
  return heading;
}));
byId("search").oninput = () => { filter(); if (matching.length) show(matching[0]); };
byId("back").onclick = () => { first -= data.page; list(); };
byId("next").onclick = () => { first += data.page; list(); };
byId("save").onclick = save;
byId("print").onclick = () => print();
byId("more")?.addEventListener("click", (event) => { unfolded = drawn; layOut(false); event.target.remove(); });
whenPrinting(layOut);
list();
show(curves[0]);
