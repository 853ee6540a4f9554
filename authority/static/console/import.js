"use strict";

const form = document.getElementById("import");
const part = (id) => document.getElementById(id);
const bar = form.querySelector("progress");
let unsaved = false; // tokens that are on their way, or not yet downloaded

function handle(event) {
  if (event.error) throw new Error(event.error);
  if (event.preview) part("preview").innerHTML = event.preview;
  if (event.total) {
    Object.assign(bar, { max: event.total, value: event.done });
    const [done, total] = [event.done, event.total].map((n) => n.toLocaleString("en"));
    part("step").textContent = `Registering: ${done} of ${total}`;
  }
  if (event.imported) {
    if (!event.tokens && !event.stations && !event.differences) throw new Error("All of these vehicles have been registered meanwhile.");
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

async function send(address) {
  const body = new FormData(form);
  part("preview").replaceChildren();
  part("error").hidden = part("finished").hidden = true;
  part("fleet").disabled = true;
  part("step").textContent = "Reading the file";
  bar.removeAttribute("value");
  part("busy").hidden = false;
  try {
    if (body.get("file").size > form.dataset.maxBytes) {
      throw new Error(`The file is larger than ${form.dataset.maxSize}. Split it in two.`);
    }
    const response = await fetch(address, { method: "POST", body });
    if (response.redirected) throw new Error("Your session has ended. Reload the page.");
    if (!response.ok) throw new Error(`The server answered ${response.status}. Reload the page.`);
    if (!(await read(response))) throw new TypeError();
  } catch (error) {
    part("error").textContent =
      error.name === "Error"
        ? error.message
        : "The connection broke, or the file has changed. Choose it again to see where things stand.";
    part("error").hidden = false;
    part("fleet").value = ""; // so that choosing the mended file counts as a change
    unsaved = false;
  }
  part("busy").hidden = true;
  part("fleet").disabled = unsaved;
}

part("fleet").addEventListener("change", (event) => event.target.files.length && send("preview/"));
part("into")?.addEventListener("change", () => part("fleet").files.length && !unsaved && send("preview/"));
part("into")?.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
form.addEventListener("submit", (event) => {
  event.preventDefault();
  unsaved = true;
  send("run/");
});
part("tokens").addEventListener("click", () => (part("fleet").disabled = unsaved = false));
addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
