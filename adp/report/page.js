"use strict";

const collator = new Intl.Collator(undefined, { numeric: true });

// Only buttons that work offline.
const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
};

// The list from which a reader adds hidden lines to a chart, one group at a time.
function offerHidden(chart, data) {
  const hidden = [...data.keys()].filter((at) => data[at].visible === false);
  if (!hidden.length) return;
  const list = document.createElement("select");
  list.setAttribute("aria-label", "Show another");
  list.add(new Option("Show another…", ""));
  const groups = [...new Set(hidden.map((at) => data[at].legendgroup))].sort(collator.compare);
  for (const group of groups) list.add(new Option(group, group));
  list.addEventListener("change", () => {
    Plotly.restyle(chart, { visible: hidden.map((at) => data[at].legendgroup === list.value) }, hidden);
  });
  chart.before(list);
}

const drawn = [...document.querySelectorAll(".chart")].map((chart) => {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  chart.style.height = `${layout.height ?? 420}px`;
  offerHidden(chart, data);
  return Plotly.newPlot(chart, data, layout, config);
});
Promise.all(drawn).then(() => { document.body.dataset.ready = "true"; });

function compare(a, b, direction) {
  const [x, y] = [a.dataset.value, b.dataset.value];
  if (x && y) return direction * (x - y);
  if (x === undefined && y === undefined) return direction * collator.compare(a.textContent, b.textContent);
  return Boolean(y) - Boolean(x); // Cells without a number come last, either way.
}

for (const title of document.querySelectorAll(".sortable th")) {
  title.addEventListener("click", () => {
    const direction = title.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of title.parentElement.cells) other.removeAttribute("aria-sort");
    title.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const body = title.closest("table").tBodies[0];
    const column = title.cellIndex;
    const rows = [...body.rows].sort((a, b) => compare(a.cells[column], b.cells[column], direction));
    for (const row of rows) body.append(row);
  });
}

// A row stays if its text cells hold every word that was typed.
for (const box of document.querySelectorAll(".filter input")) {
  const rows = [...box.closest("section").querySelectorAll("tbody tr")];
  const texts = rows.map((row) =>
    [...row.querySelectorAll("td:not(.number)")].map((cell) => cell.textContent).join(" ").toLowerCase());
  const filter = () => {
    const words = box.value.toLowerCase().split(/\s+/);
    rows.forEach((row, at) => { row.hidden = !words.every((word) => texts[at].includes(word)); });
    const shown = rows.filter((row) => !row.hidden).length;
    box.nextElementSibling.value = `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
  };
  box.addEventListener("input", filter);
  filter();
}
