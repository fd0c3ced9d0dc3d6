// The pages work without this. It keeps them up to date, and makes their forms easier.
(() => {
  const SHORTEST_PAUSE_MS = 1000;
  const main = document.querySelector("main");
  let isPressed = false;
  let isLeaving = false;
  const toggledByHand = new Map();

  document.addEventListener("submit", (event) => {
    const { confirm: question, busy } = event.target.dataset;
    if (isLeaving || (question && !confirm(question))) return event.preventDefault();
    // A second click must not start a second job.
    isLeaving = event.target.method === "post";
    if (busy && event.submitter) event.submitter.textContent = busy;
  });
  addEventListener("pageshow", () => (isLeaving = false));
  document.addEventListener("change", ({ target }) => {
    if (target.form && "submitOnChange" in target.form.dataset) target.form.submit();
  });
  // A quote is for the settings that it was asked with.
  document.addEventListener("input", ({ target }) => {
    document.getElementById(target.form?.dataset.outdates)?.remove();
  });
  document.addEventListener("click", ({ target }) => {
    const section = target.closest("summary")?.parentElement;
    if (section?.id) toggledByHand.set(section.id, !section.open);
  });
  document.addEventListener("pointerdown", () => (isPressed = true));
  for (const end of ["pointerup", "pointercancel"]) {
    document.addEventListener(end, () => (isPressed = false));
  }

  function isInUse() {
    const isWriting = main.querySelector("#notes[open], select:focus");
    return isLeaving || isPressed || isWriting || !getSelection().isCollapsed;
  }

  function replaceContent(page) {
    const fresh = new DOMParser().parseFromString(page, "text/html").querySelector("main");
    for (const section of fresh.querySelectorAll("details[id]")) {
      section.open = toggledByHand.get(section.id) ?? section.open;
    }
    for (const plot of main.querySelectorAll(".plot[data-drawn]")) Plotly.purge(plot);
    main.dataset.stamp = fresh.dataset.stamp;
    main.replaceChildren(...fresh.childNodes);
    document.dispatchEvent(new Event("refreshed"));
  }

  async function keepUp() {
    let pause = SHORTEST_PAUSE_MS;
    while (main.dataset.stamp) {
      await new Promise((resume) => setTimeout(resume, pause));
      if (document.hidden || isInUse()) continue;
      const began = performance.now();
      const headers = { "Tuneloop-Stamp": main.dataset.stamp };
      const answer = await fetch(location.href, { headers }).catch(() => null);
      document.getElementById("offline").hidden = Boolean(answer?.ok);
      const page = answer?.status === 200 && (await answer.text().catch(() => null));
      if (page && !isInUse()) replaceContent(page);
      // A long report is asked for less often, which leaves the processor to the job.
      pause = Math.max(SHORTEST_PAUSE_MS, 3 * (performance.now() - began));
    }
  }
  keepUp();
})();
