// The box leads to the search page, whose table holds every batch's serials in groups of
// [status, tone, date, why, serials].
{
  const MOST_ROWS = 200;
  const box = document.querySelector("nav input");
  const table = document.getElementById("cells");
  const batches = table && JSON.parse(table.dataset.batches);
  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const badge = (text, tone) => element("span", { textContent: text, className: `badge ${tone}` });

  const search = () => {
    const wanted = box.value.trim().toLowerCase();
    const exact = [];
    const partly = [];
    for (const batch of wanted ? batches : []) {
      for (const group of batch.groups) {
        for (const serial of group[4]) {
          const name = serial.toLowerCase();
          if (name.includes(wanted)) (name === wanted ? exact : partly).push([serial, group, batch]);
        }
      }
    }
    // A serial that is given whole must not be confused with a longer one.
    const found = exact.length ? exact : partly;
    const rows = found.slice(0, MOST_ROWS).map(([serial, [status, tone, date, why], batch]) => {
      const row = element("tbody").insertRow();
      const link = element("a", { textContent: batch.batch, href: `./${batch.page}` });
      const mark = batch.mark ? [" ", badge(batch.mark, "warn")] : [];
      for (const content of [[serial], [badge(status, tone), ...mark], [link], [batch.part], [date], [why]]) {
        row.insertCell().append(...content);
      }
      row.lastChild.className = "long";
      return row.parentElement;
    });
    table.replaceChildren(table.tHead, ...rows);
    table.hidden = !rows.length;
    let words = "Type or scan a serial, or a part of one, into the box above.";
    if (wanted && !exact.length) {
      words = `No cell here has this serial. Serials that contain it: ${partly.length}.`;
    } else if (wanted) {
      words = `Batches with this serial: ${exact.length}.`;
    }
    if (found.length > MOST_ROWS) words += ` The latest ${MOST_ROWS} are shown.`;
    document.getElementById("found").textContent = words;
  };

  box.form.addEventListener("submit", (event) => {
    event.preventDefault();
    location.href = `./{{ search_page }}#${encodeURIComponent(box.value)}`;
    box.select(); // The next scan replaces this one.
  });
  if (table) {
    box.value = decodeURIComponent(location.hash.slice(1));
    box.addEventListener("input", search);
    box.focus();
    box.select();
    search();
  }
}
