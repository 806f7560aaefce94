// Search as you type, and arrow keys. The server writes every result, so the page works the same without this.
"use strict";

const form = document.getElementById("search");
const input = form.elements.q;
const status = document.getElementById("status");
const results = document.getElementById("results");
const submit = form.querySelector("button");
let timer, request, shown = typed();

// Only the domain of an e-mail address matters, and until it begins there is nothing to look for.
function typed() {
  return input.value.trim().replace(/^[^\s@]*@(\S*)$/, (_, domain) => domain && `@${domain}`);
}

function choices() {
  return [...results.querySelectorAll("a.entity")];
}

// The initials show until a logo has loaded, and stay if it never does.
function watchLogos(root) {
  for (const image of root.querySelectorAll(".logo img")) {
    if (image.complete && image.naturalWidth) continue;
    image.classList.add("waiting");
    image.addEventListener("load", () => image.classList.remove("waiting"));
  }
}

// Resolves to whether the list is now that of the text in the field.
async function update() {
  clearTimeout(timer);
  request?.abort();
  const query = typed();
  const mine = (request = new AbortController());
  try {
    if (query === shown) return true;
    const parameters = new URLSearchParams({ part: "results", q: query });
    results.setAttribute("aria-busy", "true");
    const response = await fetch(`${form.dataset.link}&${parameters}`, { signal: mine.signal });
    if (!response.ok) throw new Error(response.statusText);
    const part = new DOMParser().parseFromString(await response.text(), "text/html");
    results.replaceChildren(...part.body.childNodes);
    shown = query;
    watchLogos(results);
    status.textContent = results.querySelector("[data-status]")?.textContent ?? "";
    const sites = document.getElementById("sites");
    if (sites) sites.href = `${sites.dataset.link}&${new URLSearchParams({ q: query })}`;
    return true;
  } catch {
    if (mine.signal.aborted) return false;
    const message = document.createElement("p");
    message.textContent = status.textContent = form.dataset.failed;
    results.replaceChildren(message);
    shown = null;
    submit.hidden = false;
    return false;
  } finally {
    if (request === mine) results.removeAttribute("aria-busy");
  }
}

input.addEventListener("input", () => {
  clearTimeout(timer);
  timer = setTimeout(update, 90);
});

// Enter moves to the best match rather than choosing it: nobody should be sent to a name that they have not seen.
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (await update()) choices()[0]?.focus();
});

document.addEventListener("keydown", (event) => {
  if (event.altKey || event.ctrlKey || event.metaKey || event.isComposing) return;
  const stops = [input, ...choices()];
  const at = stops.indexOf(document.activeElement);
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (at >= 0 && step) {
    event.preventDefault();
    stops[at + step]?.focus();
  } else if (at > 0 && (/^(\S|Backspace|Escape)$/u.test(event.key))) {
    input.focus();
  }
});

submit.hidden = true;
watchLogos(document);
addEventListener("pageshow", update); // going back restores the text, but not its results
// On a phone the keyboard would cover the suggestions.
if (!input.value && !results.querySelector(".suggested") && matchMedia("(pointer: fine)").matches) input.focus();
