// Keeps a job's progress current without reloading, which would take the keyboard's focus away.
// Where scripts are off, the page refreshes itself instead.
const PAUSE_MS = 1000;

async function watch() {
  const response = await fetch(location.href).catch(() => null);
  // While the service restarts or is busy, keep what is shown and ask again.
  if (response && response.status < 429) {
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    for (const shown of document.querySelectorAll("[data-live]")) {
      const fresh = page.getElementById(shown.id);
      if (!fresh) return location.reload(); // the job has ended, or the session has
      if (fresh.innerHTML !== shown.innerHTML) shown.replaceChildren(...fresh.childNodes);
    }
    document.title = page.title;
  }
  setTimeout(watch, PAUSE_MS);
}

setTimeout(watch, PAUSE_MS);
