"use strict";
{
  const PAGE = 25;
  const element = (id) => document.getElementById(id);
  const { columns, rows } = JSON.parse(element("listing-data").textContent);
  const formats = columns.map(([, decimals]) =>
    decimals === null ? null : new Intl.NumberFormat("en", { minimumFractionDigits: decimals }),
  );
  const head = element("listing").tHead.rows[0];
  let start = 0;

  function draw() {
    const wanted = element("filter").value.toLowerCase();
    const shown = rows.filter((row) => row.some((cell) => typeof cell === "string" && cell.toLowerCase().includes(wanted)));
    const body = element("listing").tBodies[0];
    body.replaceChildren();
    for (const row of shown.slice(start, start + PAGE)) {
      const line = body.insertRow();
      row.forEach((value, column) => {
        const cell = line.insertCell();
        cell.textContent = value === null ? "-" : formats[column] ? formats[column].format(value) : value;
        cell.className = formats[column] ? "" : "words";
      });
    }
    const end = Math.min(start + PAGE, shown.length);
    element("position").textContent = `${Math.min(start + 1, end)} to ${end} of ${shown.length.toLocaleString("en")}`;
    element("previous").disabled = start === 0;
    element("next").disabled = end === shown.length;
  }

  function sortBy(column) {
    const sign = head.cells[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const cell of head.cells) cell.removeAttribute("aria-sort");
    head.cells[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    // Rows with no value go last either way.
    rows.sort(({ [column]: a }, { [column]: b }) => (a === null) - (b === null) || sign * ((a > b) - (a < b)));
    turnTo(0);
  }

  function turnTo(row) {
    start = row;
    draw();
  }

  columns.forEach(([name], column) => {
    const cell = head.appendChild(document.createElement("th"));
    const button = cell.appendChild(document.createElement("button"));
    cell.className = formats[column] ? "" : "words";
    button.textContent = name;
    button.addEventListener("click", () => sortBy(column));
  });
  element("filter").addEventListener("input", () => turnTo(0));
  element("previous").addEventListener("click", () => turnTo(start - PAGE));
  element("next").addEventListener("click", () => turnTo(start + PAGE));
  draw();
}
