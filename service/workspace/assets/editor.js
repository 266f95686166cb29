// Redraws the model form and its dry run after each change, leaving the keyboard's focus in place.
// The server does all the work. Where scripts are off, the Check button sends the same form.
const form = document.querySelector("form.model");
const statusLink = document.getElementById("status");
const PAUSE_MS = 200; // before a dry run, so that a run of changes gets one

let changes = 0; // counts them, so that an answer to an earlier state of the form can be told
let actions = []; // buttons that were pressed, and whose answer has not been drawn
let typedIn = null; // a text field with typing that has not been committed

async function post(fields) {
  const response = await fetch(form.getAttribute("action"), { method: "POST", body: fields });
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

// Runs `request` until no change has come in meanwhile, and then draws its answer.
function following(request, id, draw) {
  let isRunning = false;
  return async () => {
    if (isRunning) return;
    isRunning = true;
    let page, seen;
    do {
      seen = changes;
      page = await request().catch(() => null);
    } while (seen !== changes);
    isRunning = false;
    const fresh = page?.getElementById(id);
    if (fresh) draw(fresh);
    else showFailure(page);
  };
}

const redrawForm = following(
  () => {
    const fields = new URLSearchParams(new FormData(form));
    fields.set("only", "form");
    for (const action of actions) fields.append("action", action);
    return post(fields);
  },
  "model-form",
  (fresh) => {
    const focused = document.activeElement;
    const section = focused.closest("section");
    const cards = form.querySelectorAll("#states-items > fieldset.card").length;
    update(document.getElementById("model-form"), fresh);
    const added = form.querySelectorAll("#states-items > fieldset.card")[cards];
    if (added && focused.id === "add-state") added.querySelector("input").focus();
    else if (focused.isConnected) focused.focus({ preventScroll: true });
    else section?.querySelector("input, select, button")?.focus();
    actions = [];
    form.removeAttribute("aria-busy");
    redrawDryRun();
  },
);

const redrawDryRun = following(
  async () => {
    do await new Promise((resume) => setTimeout(resume, PAUSE_MS));
    while (form.hasAttribute("aria-busy"));
    const names = ["csrf_token", "document", "dataset_id", "life_table_id"];
    const fields = [...new FormData(form)].filter(([name]) => names.includes(name));
    return post(new URLSearchParams([...fields, ["only", "dry-run"]]));
  },
  "dry-run",
  (fresh) => {
    document.getElementById("dry-run").replaceChildren(...fresh.childNodes);
    showDryRun();
  },
);

// Makes `shown` equal to `fresh`, keeping its elements: a click or an open menu may be under way.
function update(shown, fresh) {
  if (!(shown instanceof Element)) return void (shown.nodeValue = fresh.nodeValue);
  const { value, checked } = fresh;
  for (const { name } of [...shown.attributes]) {
    if (!fresh.hasAttribute(name) && name !== "open") shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  if (shown.innerHTML !== fresh.innerHTML || shown.querySelector("input, select")) {
    updateChildren(shown, fresh);
  }
  if (shown.type === "checkbox") shown.checked = checked;
  else if (shown.matches("input, select") && shown !== typedIn && shown.value !== value) {
    shown.value = value;
  }
}

function updateChildren(shown, fresh) {
  const spare = [...shown.childNodes];
  const wanted = [...fresh.childNodes].map((child) => {
    const place = spare.findIndex((old) => old.nodeName === child.nodeName && old.id === child.id);
    if (place < 0) return child;
    const [old] = spare.splice(place, 1);
    update(old, child);
    return old;
  });
  for (const old of spare) old.remove();
  let next = shown.firstChild;
  for (const child of wanted) {
    // White space is moved in preference to elements, as an element that moves loses the focus.
    while (child instanceof Element && next?.nodeType === Node.TEXT_NODE && next !== child) {
      const text = next;
      next = next.nextSibling;
      text.remove();
    }
    if (child === next) next = next.nextSibling;
    else shown.insertBefore(child, next);
  }
}

// A message names a setting by its key in the JSON. Here it becomes a link to the control.
function linkSettings(part) {
  const controls = [...form.querySelectorAll("[data-key]")];
  for (const code of part?.querySelectorAll("code") ?? []) {
    const key = code.textContent;
    const control = controls.find(({ dataset }) => dataset.key === key || dataset.key.endsWith(`.${key}`));
    if (!control || !key.includes(".")) continue;
    const link = Object.assign(document.createElement("a"), { href: `#${control.id}` });
    link.textContent = control.closest(".codes")?.querySelector("legend").textContent ?? control.dataset.label;
    link.addEventListener("click", (event) => {
      event.preventDefault();
      const target = document.getElementById(control.id);
      target?.closest("details")?.setAttribute("open", "");
      target?.focus();
    });
    code.replaceWith(link);
  }
}

function showStatus(text, kind) {
  Object.assign(statusLink, { textContent: text, className: kind, hidden: !text });
}

function showDryRun() {
  const dryRun = document.getElementById("dry-run");
  const verdict = dryRun.querySelector("#verdict");
  dryRun.removeAttribute("aria-busy");
  linkSettings(dryRun);
  const kind = verdict?.classList.contains("good") ? "good" : "bad";
  showStatus(verdict?.querySelector("b").textContent ?? "", kind);
}

// The form keeps what was entered, and the next change or the Check button sends it again.
function showFailure(page) {
  const reason = page?.querySelector("[role=alert] li, main p")?.textContent;
  form.removeAttribute("aria-busy");
  document.getElementById("check").hidden = false;
  showStatus(`Not checked. ${reason ?? "The service did not answer."}`, "bad");
}

function changed() {
  changes += 1;
  for (const part of [form, document.getElementById("dry-run")]) part.setAttribute("aria-busy", "true");
  showStatus("Checking…", "");
  redrawForm();
}

form.addEventListener("input", ({ target }) => (typedIn = target.type === "text" ? target : null));
form.addEventListener("change", ({ target }) => {
  typedIn = null;
  if (target.name !== "name") changed();
});
form.addEventListener("submit", (event) => {
  const { id, name, value } = event.submitter;
  if (id === "check" || name === "save" || name === "view") return;
  event.preventDefault();
  if (name === "action") actions.push(value);
  changed();
});
document.getElementById("check").hidden = true;
linkSettings(document.getElementById("draft-notes"));
showDryRun();
