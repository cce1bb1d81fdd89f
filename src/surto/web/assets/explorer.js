// What the page does without asking the server: the sliders' labels, and the film of a space.
(() => {
  let timer = null, frame = 0, showing = null;
  const stillAtFirst = matchMedia("(prefers-reduced-motion)").matches;

  function draw(film) {
    const canvas = document.getElementById("canvas"), pen = canvas.getContext("2d");
    const places = film.places[frame], states = film.states[frame], scale = canvas.width / 1000;
    const radius = Math.min(12, Math.max(3, 130 / Math.sqrt(states.length)));
    const clock = document.createElement("span");
    clock.textContent = `${film.unit} ${film.times[frame].toLocaleString(document.documentElement.lang)}`;
    pen.clearRect(0, 0, canvas.width, canvas.height);
    const entries = film.names.slice(0, 12).map((name, state) => {
      const entry = document.createElement("span");
      let count = 0;
      pen.fillStyle = film.colours[state % film.colours.length];
      states.forEach((own, person) => {
        if (own !== state) return;
        count += 1;
        pen.beginPath();
        pen.arc(scale * places[2 * person], canvas.height - scale * places[2 * person + 1], radius, 0, 7);
        pen.fill();
      });
      entry.textContent = `${name} ${Math.round((100 * count) / states.length)}%`;
      entry.style.borderColor = pen.fillStyle;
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
      if (Boolean((clicks || 0) % 2) === stillAtFirst) {
        timer = setInterval(() => {
          frame = (frame + 1) % film.times.length;
          draw(film);
        }, 130);
      }
      return false;
    },
  };
})();
