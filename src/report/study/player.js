// One button and one slider for all the animations. Without scripts, they just loop.
const [button, slider, clock] = document.querySelectorAll("#motion .player > *");
const scenes = document.querySelectorAll("#motion svg");

function play(on) {
  scenes.forEach((scene) => (on ? scene.unpauseAnimations() : scene.pauseAnimations()));
  button.textContent = on ? "Pause" : "Play";
}

button.onclick = () => play(scenes[0].animationsPaused());
slider.oninput = () => {
  play(false);
  // The very end would wrap round to the start.
  scenes.forEach((scene) => scene.setCurrentTime(Math.min(slider.value, slider.max - 1e-3)));
};
setInterval(() => {
  const time = scenes[0].getCurrentTime() % slider.max;
  slider.value = time;
  clock.value = `${time.toFixed(1)} s`;
}, 50);
play(!matchMedia("(prefers-reduced-motion: reduce)").matches);
