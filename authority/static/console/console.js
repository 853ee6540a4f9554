"use strict";

for (const form of document.querySelectorAll("form[data-autosubmit]")) {
  form.addEventListener("change", (event) => event.target.matches("select") && form.submit());
}

// An export takes the filters as they stand in the toolbar, whether or not Search was pressed.
for (const form of document.querySelectorAll("form[data-filtered]")) {
  form.addEventListener("submit", () => {
    const toolbar = document.querySelector("form[role=search]");
    if (!toolbar) return;
    const address = new URL(form.action);
    address.search = new URLSearchParams([...new FormData(toolbar)].filter(([, value]) => value));
    form.action = address;
  });
}

// The server would answer a second click as it did the first, but a new session's cookie would be lost.
for (const form of document.querySelectorAll("form[method=post]")) {
  let sentAt = -Infinity;
  form.addEventListener("submit", (event) => {
    if (event.timeStamp - sentAt < 700) event.preventDefault();
    else sentAt = event.timeStamp;
  });
}

for (const button of document.querySelectorAll("[data-copy]")) {
  button.addEventListener("click", async () => {
    await navigator.clipboard.writeText(document.getElementById(button.dataset.copy).textContent);
    button.textContent = "Copied";
  });
}

for (const input of document.querySelectorAll("input[data-suggest]")) {
  input.addEventListener("input", async () => {
    const q = input.value;
    const response = await fetch(`${input.dataset.suggest}?${new URLSearchParams({ q })}`);
    if (!response.ok || response.redirected) return;
    const { ids } = await response.json();
    if (q === input.value) input.list.replaceChildren(...ids.map((id) => new Option(id)));
  });
}

const menuButton = document.getElementById("menu-button");
menuButton?.addEventListener("click", () => {
  menuButton.ariaExpanded = menuButton.ariaExpanded !== "true";
});

// Sideways scrolling would hide a table's last columns, which hold its actions.
function fitTables() {
  for (const table of document.querySelectorAll(".card table")) {
    table.classList.remove("stacked");
    const card = table.closest(".card");
    if (card.scrollWidth <= card.clientWidth) continue;
    const labels = [...(table.tHead?.rows[0].cells ?? [])].map((cell) => cell.textContent.trim());
    for (const cell of table.querySelectorAll("tbody tr > *")) {
      cell.dataset.label = labels[cell.cellIndex] ?? "";
    }
    table.classList.add("stacked");
  }
}

let fittedWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== fittedWidth) fitTables(); // a phone changes its height as it scrolls
  fittedWidth = innerWidth;
});
new MutationObserver(fitTables).observe(document.body, { childList: true, subtree: true });
fitTables();

// The part of a page with the id "live" is fetched again for as long as it has data-every.
function keepLive() {
  const live = document.getElementById("live");
  if (!live?.dataset.every) return;
  setTimeout(async () => {
    try {
      if (!document.hidden) await refresh(live);
    } catch {
      live.classList.add("stale");
    }
    keepLive();
  }, live.dataset.every * 1000);
}

async function refresh(live) {
  const response = await fetch(location.href);
  if (response.redirected) return location.reload(); // the session has ended
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const fresh = page.getElementById("live");
  live.classList.remove("stale");
  // Replacing it for nothing would take away the focus and the selection.
  if (fresh.textContent !== live.textContent) live.replaceWith(fresh);
}

keepLive();
