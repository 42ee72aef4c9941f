// Keeps the page up to date, and sends its forms. Text only ever enters it as textContent.
"use strict";
const REFRESH_MS = 2000;
const PATIENCE_MS = 8000; // after this without an answer, the page says that it is out of date
let lastContact = new Date();
let refreshes = 0;
let isPressed = false; // a line that moves under the finger would give its click to another
addEventListener("pointerdown", () => (isPressed = true));
for (const name of ["pointerup", "pointercancel"]) addEventListener(name, () => (isPressed = false));

function element(name, text, properties = {}) {
  return Object.assign(document.createElement(name), { textContent: text }, properties);
}

// Makes a part of the page like a fresh one, but keeps its elements. So the focus stays, and so
// does what was typed or ticked. Outputs, and what is marked data-own, belong to the scripts.
function bringUpToDate(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  if (old.matches("output, [data-own], [aria-busy=true]")) return;
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const keyOf = (node) => (node.nodeType === Node.ELEMENT_NODE && node.getAttribute("id")) || node.nodeName;
  const spare = new Map();
  for (const node of old.childNodes) spare.set(keyOf(node), [...(spare.get(keyOf(node)) ?? []), node]);
  const pairs = [...fresh.childNodes].map((node) => [spare.get(keyOf(node))?.shift() ?? node, node]);
  for (const node of [...spare.values()].flat()) node.remove();
  pairs.forEach(([kept, node], place) => {
    if (kept !== node) bringUpToDate(kept, node);
    // Moving an element would take its focus, so what stands before it makes way instead.
    if (kept.parentNode === old && kept.contains(document.activeElement)) {
      while (old.childNodes[place] !== kept) old.append(old.childNodes[place]);
    } else if (old.childNodes[place] !== kept) old.insertBefore(kept, old.childNodes[place] ?? null);
  });
}

async function refresh() {
  const banner = document.getElementById("no-contact");
  const turn = ++refreshes;
  try {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if ([401, 404].includes(answer.status)) location.reload();
    if (!answer.ok) throw new Error(answer.statusText);
    const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
    if (turn === refreshes && !isPressed) {
      for (const part of ["main", "#troubles"]) bringUpToDate(document.querySelector(part), fresh.querySelector(part));
      fillInNames();
    }
    document.title = fresh.title;
    lastContact = new Date();
    banner.hidden = true;
  } catch {
    const seconds = Math.round((new Date() - lastContact) / 1000);
    const length = seconds < 120 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
    banner.textContent = `No contact with the service for ${length}. This page is out of date.`;
    banner.hidden = false;
  }
  document.body.classList.toggle("out-of-date", !banner.hidden);
}

async function follow() {
  await refresh();
  setTimeout(follow, REFRESH_MS);
}

function fillInNames() {
  for (const field of document.querySelectorAll(".by")) {
    if (field !== document.activeElement) field.value = localStorage.by ?? "";
  }
}

// Returns the answer, or nothing once the form shows why there is none.
async function send(form, body) {
  const output = form.querySelector("output");
  if (form.ariaBusy === "true") return;
  output.textContent = "Working…";
  form.ariaBusy = "true";
  try {
    const options = { method: "POST", headers: { "Content-Type": "application/json" } };
    const sent = JSON.stringify({ ...body, by: localStorage.by ?? "" });
    const answer = await fetch(form.getAttribute("action"), { ...options, body: sent });
    const result = await answer.json();
    output.textContent = answer.ok ? "" : result.error;
    if (answer.ok) return result;
  } catch {
    output.textContent = "The service gave no answer. Load the page again to see whether it was done.";
  } finally {
    form.ariaBusy = null;
  }
}

function bodyOf(form) {
  const data = new FormData(form);
  const body = Object.fromEntries(data);
  if (form.getAttribute("action").endsWith("s/acknowledge")) body.ids = data.getAll("ids").map(Number);
  if (form.dataset.version) body.version = Number(form.dataset.version);
  return body;
}

async function carryOut(form, body) {
  if (!(await send(form, body))) return;
  form.reset();
  fillInNames();
  await refresh();
  dispatchEvent(new Event("changed"));
}

async function showPreview(form) {
  const body = bodyOf(form);
  const preview = await send(form, { ...body, preview: true });
  if (!preview || JSON.stringify(bodyOf(form)) !== JSON.stringify(body)) return;
  const list = element("ul", "");
  const sentences = new Set([...preview.warnings, ...preview.changes]);
  for (const text of sentences) list.append(element("li", text, { className: preview.warnings.includes(text) ? "warning" : "" }));
  const confirm = element("button", form.dataset.confirm, { type: "button", className: "main" });
  const cancel = element("button", "Cancel", { type: "button" });
  const output = form.querySelector("output");
  confirm.onclick = () => carryOut(form, { ...bodyOf(form), version: preview.version });
  cancel.onclick = () => output.replaceChildren();
  output.replaceChildren(element("b", "What would change"), list, confirm, cancel);
  output.scrollIntoView({ block: "nearest" });
}

addEventListener("submit", (event) => {
  const form = event.target;
  if (form.hasAttribute("method")) return; // a filter or the log-out, which the browser sends
  event.preventDefault();
  if (form.dataset.confirm) showPreview(form);
  else carryOut(form, bodyOf(form));
});

addEventListener("input", ({ target }) => {
  if (target.matches(".by")) localStorage.by = target.value;
  // A preview is of what was typed when it was made.
  else if (target.form?.dataset.confirm) target.form.querySelector("output").replaceChildren();
});

addEventListener("click", ({ target }) => {
  if (!target.matches?.("[data-tick-all]")) return;
  const boxes = [...target.form.querySelectorAll("[name=ids]")];
  const isAll = boxes.every((box) => box.checked);
  for (const box of boxes) box.checked = !isAll;
});

fillInNames();
if (!document.querySelector("[data-still]")) setTimeout(follow, REFRESH_MS);
