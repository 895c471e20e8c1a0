"use strict";

// Only buttons that work offline.
const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
};
const drawn = [...document.querySelectorAll(".chart")].map((chart) => {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  chart.style.height = `${layout.height ?? 420}px`;
  return Plotly.newPlot(chart, data, layout, config);
});
Promise.all(drawn).then(() => { document.body.dataset.ready = "true"; });

const collator = new Intl.Collator(undefined, { numeric: true });

function compare(a, b, direction) {
  const [x, y] = [a.dataset.value, b.dataset.value];
  if (x && y) return direction * (x - y);
  if (x === undefined && y === undefined) return direction * collator.compare(a.textContent, b.textContent);
  return Boolean(y) - Boolean(x); // Cells without a number come last, either way.
}

for (const title of document.querySelectorAll("th")) {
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
