"use strict";
const FILTER_FROM_ROWS = 20;
const collator = new Intl.Collator("en", { numeric: true });

// The number that a cell starts with, as in "1,200", "2.5e-4", "46%" or "7 (0.01)".
function leadingNumber(text) {
  const found = /^[+-]?(\d[\d,]*\.?\d*|\.\d+)(e[+-]?\d+)?/.exec(text);
  return found ? Number(found[0].replaceAll(",", "")) : NaN;
}

// Empty cells go last, whatever the direction.
function compare(first, second, sign) {
  const isEmpty = (text) => text === "" || text === "-";
  if (isEmpty(first) || isEmpty(second)) return isEmpty(first) - isEmpty(second);
  const [a, b] = [leadingNumber(first), leadingNumber(second)];
  return sign * (isNaN(a) - isNaN(b) || a - b || collator.compare(first, second));
}

// Clicks go from ascending to descending, and then back to the table's own order.
function makeSortable(table, rows) {
  const headings = [...table.tHead.rows[0].cells];
  for (const heading of headings.filter((cell) => cell.textContent)) {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    heading.addEventListener("click", () => {
      const order = { null: "ascending", ascending: "descending" }[heading.getAttribute("aria-sort")];
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      const sorted = [...rows];
      if (order) {
        heading.setAttribute("aria-sort", order);
        const text = (row) => row.cells[heading.cellIndex].textContent;
        sorted.sort((a, b) => compare(text(a), text(b), order === "ascending" ? 1 : -1));
      }
      table.tBodies[0].append(...sorted);
    });
  }
}

function addFilter(table, rows) {
  const input = Object.assign(document.createElement("input"), {
    type: "search",
    placeholder: "Show rows with these words",
    ariaLabel: "Show rows with these words",
  });
  const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
  input.addEventListener("input", () => {
    const words = input.value.toLowerCase().split(/\s+/);
    rows.forEach((row, i) => (row.hidden = !words.every((word) => texts[i].includes(word))));
  });
  table.parentElement.before(input);
}

for (const table of document.querySelectorAll("table")) {
  const rows = [...table.tBodies[0].rows];
  // An empty first cell means that rows are unlike things, or go on from the row above.
  if (![...table.rows].every((row) => row.cells[0].textContent)) continue;
  if (rows.length > 1) makeSortable(table, rows);
  if (rows.length >= FILTER_FROM_ROWS) addFilter(table, rows);
}
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  folded.forEach((section) => (section.open = true));
});
addEventListener("afterprint", () => folded.forEach((section) => (section.open = false)));
for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", () => (document.querySelector(link.hash).open = true));
}
