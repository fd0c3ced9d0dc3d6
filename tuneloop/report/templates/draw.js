// Draws each figure once its section is open, one at a time, so that a long page stays responsive.
(() => {
  const axis = {
    gridcolor: "#edf0f4", linecolor: "#c5ccd6", zerolinecolor: "#d9dee6", showline: true,
    ticks: "outside", tickcolor: "#c5ccd6", ticklen: 4, automargin: true,
    exponentformat: "power", minexponent: 5, title: { standoff: 8, font: { size: 12 } },
  };
  const theme = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#3d4757" },
    margin: { l: 10, r: 10, t: 28, b: 10 },
    legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom" },
    hovermode: "closest", bargap: 0.35, xaxis: axis, yaxis: axis,
  };
  const config = {
    responsive: true, displaylogo: false, showTips: false,
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
    toImageButtonOptions: { format: "svg", filename: "tuneloop" },
  };

  const begun = new WeakSet();
  async function drawVisible() {
    for (const plot of document.querySelectorAll(".plot")) {
      if (begun.has(plot) || !plot.isConnected || plot.closest("details:not([open])")) continue;
      begun.add(plot);
      const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
      await Plotly.newPlot(plot, data, { ...layout, template: { layout: theme } }, config);
      plot.dataset.drawn = "";
      await new Promise((resume) => setTimeout(resume));
    }
  }
  function openLinked() {
    const section = document.getElementById(location.hash.slice(1));
    if (!section) return;
    section.closest("details").open = true;
    section.scrollIntoView();
  }
  document.addEventListener("toggle", drawVisible, true);
  document.addEventListener("refreshed", drawVisible); // The server's pages change in place.
  addEventListener("hashchange", openLinked);
  openLinked();
  drawVisible();
})();
