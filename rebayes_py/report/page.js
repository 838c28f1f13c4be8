
"use strict";
// Shows one page of the table at a time. Cells are only ever set as text.
const PAGE = 25;
const data = JSON.parse(document.getElementById("data").textContent);
const [table, search, status, previous, next, hint] =
  ["table", "search", "status", "previous", "next", "hint"].map((id) => document.getElementById(id));
const { columns } = data;
let order = Array.from({ length: data.rows }, (_, row) => row);
let matching = order;
let first = 0;
let searchable;

function formatter(decimals) {
  const fixed = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  const digits = { maximumSignificantDigits: 4, maximumFractionDigits: 0, roundingPriority: "morePrecision" };
  const plain = new Intl.NumberFormat("en", decimals === null ? digits : fixed);
  return (value) => {
    if (Number.isNaN(value)) return "";
    const size = Math.abs(value);
    const extreme = decimals === null && size > 0 && size < Infinity && (size < 1e-4 || size >= 1e15);
    const text = extreme ? value.toExponential(3) : plain.format(value);
    return text.replace(/^-(?=[0.]*$)/, "").replaceAll("-", "−");
  };
}

for (const column of columns) {
  if (column.numbers) {
    column.numbers = Float64Array.from(column.numbers, (cell) => (cell === null ? NaN : Number(cell)));
    const spell = formatter(column.decimals);
    column.cell = (row) => spell(column.numbers[row]);
  } else if (column.text) {
    column.cell = (row) => column.text[row];
    if (column.text.every((cell) => !Number.isNaN(Number(cell)) || cell === "NA")) {
      column.numbers = Float64Array.from(column.text, (cell) => (cell === "" ? NaN : Number(cell)));
    }
  }
  const alignRight = column.numbers && column !== columns[0];
  column.style = column.bar ? "bar" : alignRight ? "number" : "";
}

function drawBar(cell, bar, row) {
  const [low, high] = bar.axis;
  const [mid, lower, upper] = [0, 1, 2].map((step) => columns[bar.value + step].numbers[row]);
  if (Number.isNaN(mid + lower)) return;
  const { style } = cell.appendChild(document.createElement("div"));
  for (const [name, value] of Object.entries({ low: lower, mid, high: upper, mean: bar.average })) {
    const share = Math.min(Math.max((value - low) / (high - low), 0), 1);
    if (!Number.isNaN(share)) style.setProperty(`--${name}`, `${100 * share}%`);
  }
}

function show() {
  const body = table.tBodies[0];
  body.replaceChildren();
  for (const row of matching.slice(first, first + PAGE)) {
    const line = body.insertRow();
    for (const column of columns) {
      const cell = line.insertCell();
      cell.className = column.style;
      if (column.bar) drawBar(cell, column.bar, row);
      else cell.title = cell.textContent = column.cell(row);
    }
  }
  const [from, to, all] = [first + 1, first + body.rows.length, matching.length];
  status.textContent = all
    ? `${from.toLocaleString("en")} to ${to.toLocaleString("en")} of ${all.toLocaleString("en")}`
    : "No unit matches";
  previous.disabled = first === 0;
  next.disabled = to >= all;
}

// Letter case and accents don't count in a search.
const folded = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();

function filter() {
  const words = folded(search.value).split(/\s+/).filter(Boolean);
  matching = order;
  if (words.length) {
    const texts = columns.filter((column) => column.text);
    searchable ??= columns[0].text.map((_, row) => folded(texts.map((c) => c.text[row]).join("\n")));
    matching = order.filter((row) => words.every((word) => searchable[row].includes(word)));
  }
  first = 0;
  show();
}

// Empty cells come last, in either direction.
function sortBy(column, heading) {
  const before = heading.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : column.style === "number";
  const sign = descending ? -1 : 1;
  const { numbers, text } = column;
  const { compare } = new Intl.Collator(undefined, { numeric: true });
  order.sort(numbers
    ? (a, b) => Number.isNaN(numbers[a]) - Number.isNaN(numbers[b]) || sign * (numbers[a] - numbers[b]) || a - b
    : (a, b) => !text[a] - !text[b] || sign * compare(text[a], text[b]) || a - b);
  for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  filter();
}

for (const column of columns) {
  const heading = table.tHead.rows[0].appendChild(document.createElement("th"));
  heading.scope = "col";
  heading.className = column.style;
  const label = column.bar ? heading : heading.appendChild(document.createElement("button"));
  label.textContent = column.name;
  if (!column.bar) label.addEventListener("click", () => sortBy(column, heading));
}
search.addEventListener("input", filter);
previous.addEventListener("click", () => { first -= PAGE; show(); });
next.addEventListener("click", () => { first += PAGE; show(); });
if (data.rows < data.total) {
  hint.textContent += ` Of ${data.total.toLocaleString("en")} units, this table holds only the `
    + `${(data.rows / 2).toLocaleString("en")} highest and as many of the lowest; --out writes them all.`;
}
sortBy(columns[1], table.tHead.rows[0].cells[1]);
