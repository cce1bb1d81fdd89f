// What the page does without asking the server: the sliders' labels, and the film of a space.
(() => {
  let timer = null, frame = 0, showing = null;
  const startsPaused = matchMedia("(prefers-reduced-motion)").matches;

  // Draw the current frame, and a key with each compartment's share. Positions are x, y, x, y... of 1000.
  function draw(film) {
    const canvas = document.getElementById("canvas"), context = canvas.getContext("2d");
    const positions = film.positions[frame], states = film.states[frame], scale = canvas.width / 1000;
    const radius = Math.min(12, Math.max(3, 130 / Math.sqrt(states.length)));
    const clock = document.createElement("span");
    clock.textContent = `${film.unit} ${film.times[frame].toLocaleString(document.documentElement.lang)}`;
    context.clearRect(0, 0, canvas.width, canvas.height);
    const entries = film.names.slice(0, 12).map((name, state) => {
      const entry = document.createElement("span");
      let count = 0;
      context.fillStyle = film.colours[state % film.colours.length];
      states.forEach((personState, person) => {
        if (personState !== state) return;
        count += 1;
        context.beginPath();
        context.arc(scale * positions[2 * person], canvas.height - scale * positions[2 * person + 1], radius, 0, 7);
        context.fill();
      });
      entry.textContent = `${name} ${Math.round((100 * count) / states.length)}%`;
      entry.style.borderColor = context.fillStyle;
      return entry;
    });
    document.getElementById("film-key").replaceChildren(clock, ...entries);
  }

  window.dash_clientside = window.dash_clientside || {};
  window.dash_clientside.surto = {
    label(values, lang) {
      document.documentElement.lang = lang;
      return values.map((value) =>
        Number(value).toLocaleString(lang, Math.abs(value) < 1000 ? { maximumSignificantDigits: 4 } : {}));
    },

    film(film, clicks) {
      clearInterval(timer);
      if (!film) return true;
      if (film !== showing) [showing, frame] = [film, 0];
      draw(film);
      if (Boolean((clicks || 0) % 2) === startsPaused) {
        timer = setInterval(() => {
          frame = (frame + 1) % film.times.length;
          draw(film);
        }, 130);
      }
      return false;
    },
  };
})();
