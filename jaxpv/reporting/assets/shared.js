"use strict";
// Text from users reaches the page only as text nodes, or in HTML that a template has escaped.
const byId = (id) => document.getElementById(id);
const words = (name) => name.replaceAll("_", " ");
const fixed = (value, digits) => value === null ? "–" : (+value.toFixed(digits)).toFixed(digits);
const records = ({ columns, rows }) => rows.map((row, place) => {
  const record = { place };
  columns.forEach((name, k) => { record[name] = row[k]; });
  return record;
});

function make(tag, attributes, ...children) {
  const drawn = ["svg", "line", "path", "polygon", "polyline", "circle", "text", "title"].includes(tag);
  const node = drawn ? document.createElementNS(SVG, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter((child) => child !== null));
  return node;
}
const SVG = new DOMParser().parseFromString("<svg></svg>", "text/html").body.firstChild.namespaceURI;

function whenPrinting(layOut) {
  addEventListener("beforeprint", () => layOut(true));
  addEventListener("afterprint", () => layOut(false));
  matchMedia("print").addEventListener("change", (event) => layOut(event.matches));
}
