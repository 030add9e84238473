// Every page works without this. It shows times in the reader's zone, and keeps progress up to date.
const REFRESH_MS = 2000;
const LOCAL = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeStyle: 'short' });

function showLocalTimes(parent) {
  for (const time of parent.querySelectorAll('time[datetime]')) {
    time.title = time.textContent;
    time.textContent = LOCAL.format(new Date(time.dateTime));
  }
}

/** Fills an element from the address in its `data-live`, every `data-every` ms, and at once if it has `data-now`. */
async function keepLive(element) {
  let pause = element.hasAttribute('data-now') ? 0 : REFRESH_MS;
  let last;
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, pause));
    pause = Number(element.dataset.every ?? REFRESH_MS);
    if (document.hidden) continue;
    const began = performance.now();
    const response = await fetch(element.dataset.live).catch(() => undefined);
    const html = response?.ok ? await response.text().catch(() => undefined) : undefined;
    element.classList.toggle('stale', html === undefined);
    if (response?.status === 401) return;
    // Counting is slow on a large server.
    pause = Math.max(pause, 10 * (performance.now() - began));
    // Replacing what is in use would take the focus or the selection away.
    const inUse = element.querySelector(':focus-visible') || !getSelection().isCollapsed;
    if (html === undefined || html === last || inUse) continue;
    const opened = [...element.querySelectorAll('details')].map(({ open }) => open);
    element.innerHTML = last = html;
    element.querySelectorAll('details').forEach((each, index) => (each.open = opened[index] ?? each.open));
    showLocalTimes(element);
  }
}

showLocalTimes(document);
for (const zone of document.querySelectorAll('input[name=zone][type=text]'))
  zone.value ||= LOCAL.resolvedOptions().timeZone;
for (const element of document.querySelectorAll('[data-live]')) void keepLive(element);
