for (const viewer of document.querySelectorAll(".viewer")) {
  const controls = viewer.querySelector("form");
  const sliders = viewer.querySelectorAll(".stack input");

  function showLayers() {
    const chosen = new FormData(controls);
    viewer.style.setProperty("--opacity", chosen.get("opacity") ?? 1);
    for (const picture of viewer.querySelectorAll("img")) {
      const role = (name) => chosen.getAll(name).includes(picture.dataset.layer);
      picture.className = ["before", "after", "overlay"].find(role) ?? "";
    }
  }

  function moveSplit({ target }) {
    viewer.style.setProperty("--split", `${target.value}%`);
    for (const slider of sliders) slider.value = target.value;
  }

  controls.addEventListener("input", showLayers);
  for (const slider of sliders) slider.addEventListener("input", moveSplit);
  showLayers();
}
