// Keeps live pages current, and moves the replay with its slider. Every page also works without it.

/** @param {number} milliseconds */
const pause = (milliseconds) =>
  new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * Replaces each element marked `data-part` with its twin from the page at `address`.
 * @param {string} address
 */
async function refresh(address) {
  const response = await fetch(address).catch(() => null);
  if (response && [401, 409].includes(response.status)) location.reload();
  const text = await response?.text().catch(() => null);
  const failed = !response?.ok || !text;
  document.getElementById("stale")?.toggleAttribute("hidden", !failed);
  if (failed || response.status !== 200) return;
  const fresh = new DOMParser().parseFromString(text, "text/html");
  for (const part of document.querySelectorAll("[data-part]")) {
    const twin = fresh.getElementById(part.id);
    if (twin && !twin.isEqualNode(part)) part.replaceWith(twin);
  }
  document.title = fresh.title;
}

async function stayCurrent() {
  for (let live; (live = document.querySelector("[data-refresh]"));) {
    await pause(1000 * Number(live.getAttribute("data-refresh")));
    if (!document.hidden) await refresh(location.href);
  }
}

/**
 * @param {HTMLInputElement} slider
 * @param {HTMLElement} button
 */
function replay(slider, button) {
  let [shown, busy, playing] = [slider.value, false, false];
  // One request at a time, and always for the slider's latest position.
  const follow = async () => {
    if (busy) return;
    for (busy = true; playing || shown !== slider.value;) {
      if (playing) slider.stepUp(Math.ceil(Number(slider.max) / 200));
      if (slider.value === slider.max) play(false);
      shown = slider.value;
      await Promise.all([refresh(`?move=${shown}`), pause(100)]);
    }
    busy = false;
    history.replaceState(null, "", `?move=${shown}`);
  };
  /** @param {boolean} on */
  const play = (on) => {
    playing = on;
    button.textContent = on ? "Pause" : "Play";
  };
  slider.addEventListener("input", () => {
    play(false);
    void follow();
  });
  button.addEventListener("click", (event) => {
    event.preventDefault();
    if (!playing && slider.value === slider.max) slider.value = "0";
    play(!playing);
    void follow();
  });
  play(false);
}

const slider = document.getElementById("move");
const button = document.getElementById("play");
if (slider instanceof HTMLInputElement && button) replay(slider, button);
void stayCurrent();
