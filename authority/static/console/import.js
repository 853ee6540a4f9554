"use strict";

const form = document.getElementById("import");
const part = (id) => document.getElementById(id);
const bar = form.querySelector("progress");
let unsaved = false; // tokens that are on their way, or not yet downloaded
let request, typing, pressed;

function showPreview(html) {
  const before = new FormData(form);
  part("preview").innerHTML = html;
  const { days, update, shown } = form.elements;
  if (days && before.has("days")) days.value = before.get("days");
  if (update && before.get("shown") === shown.value) update.checked = before.has("update");
  unsaved = false;
}

function handle(event) {
  if (event.error) throw new Error(event.error);
  if (event.preview) showPreview(event.preview);
  if (event.total) {
    Object.assign(bar, { max: event.total, value: event.done });
    const [done, total] = [event.done, event.total].map((n) => n.toLocaleString("en"));
    part("step").textContent = `Registering: ${done} of ${total}`;
  }
  if (event.imported) {
    if (!event.tokens && !event.stations && !event.differences) throw new Error("All of these vehicles have been registered meanwhile.");
    part("preview").replaceChildren();
    part("imported").textContent = event.imported;
    part("tokens").href = URL.createObjectURL(new Blob([event.tokens], { type: "text/csv" }));
    part("finished").hidden = false;
    unsaved = Boolean(event.tokens); // ETSI stations get none
    part("tokens").hidden = part("tokens").parentNode.previousElementSibling.hidden = !unsaved;
  }
  return !event.total;
}

// The answer is lines of JSON. Returns whether its last word arrived.
async function read(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (;;) {
    const { value, done } = await reader.read();
    const lines = (done ? "\n" : value).split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop();
    if (lines.filter(Boolean).some((line) => handle(JSON.parse(line)))) return true;
    if (done) return false;
  }
}

// Not under a pointer that is down: the click would be lost with the button.
const pointerUp = () =>
  pressed && new Promise((go) => addEventListener("pointerup", () => setTimeout(go), { once: true }));

async function send(address) {
  const importing = address === "run/";
  const body = new FormData(form);
  body.set("file", part("fleet").files[0]); // a disabled field is left out
  request?.abort();
  const own = (request = new AbortController());
  part("error").hidden = part("finished").hidden = true;
  if (importing) part("preview").hidden = part("fleet").disabled = true;
  if (!part("preview").firstChild || importing) {
    part("step").textContent = "Reading the file";
    bar.removeAttribute("value");
    part("busy").hidden = false;
  }
  try {
    if (body.get("file").size > form.dataset.maxBytes) {
      throw new Error(`The file is larger than ${form.dataset.maxSize}. Split it in two.`);
    }
    const response = await fetch(address, { method: "POST", body, signal: own.signal });
    if (response.redirected) throw new Error("Your session has ended. Reload the page.");
    if (!response.ok) throw new Error(`The server answered ${response.status}. Reload the page.`);
    await pointerUp();
    if (!(await read(response))) throw new TypeError();
  } catch (error) {
    if (own.signal.aborted) return;
    const broke = error.name !== "Error";
    part("error").textContent = !broke
      ? error.message
      : importing
        ? "The connection broke, or the file has changed. Press the button again, and nothing is imported twice. If that fails too, choose the file again."
        : "The connection broke, or the file has changed. Choose it again.";
    part("error").hidden = false;
    if (!(broke && importing)) {
      part("preview").replaceChildren();
      part("fleet").value = ""; // so that choosing the mended file counts as a change
    }
    unsaved = false;
  }
  part("busy").hidden = true;
  part("preview").hidden = false;
  part("fleet").disabled = unsaved;
}

function preview() {
  clearTimeout(typing);
  if (part("fleet").files.length && !unsaved) send("preview/");
}

// A browser says "cancel" when the same file is chosen again.
for (const chosen of ["change", "cancel"]) {
  part("fleet").addEventListener(chosen, () => {
    if (!unsaved) part("preview").replaceChildren();
    preview();
  });
}
part("into")?.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(preview, 300);
});
part("into")?.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (unsaved) return;
  clearTimeout(typing);
  unsaved = true;
  send("run/");
});
addEventListener("pointerdown", () => (pressed = true));
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (pressed = false));
part("tokens").addEventListener("click", () => (part("fleet").disabled = unsaved = false));
addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
