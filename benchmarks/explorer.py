"""From a key on a slider to the redrawn page, in Chromium."""

import shutil
import statistics
import subprocess
import sys

from playwright.sync_api import expect, sync_playwright
from reporting import duration, heading, ratio

# The frame after the last of the three charts is drawn.
_WATCH = """() => {
  const drawn = [...document.querySelectorAll(".js-plotly-plot")].map(
    (chart) => new Promise((resolve) => chart.once("plotly_afterplot", resolve)));
  const pressed = new Promise((resolve) =>
    addEventListener("keydown", (event) => resolve(event.timeStamp), { once: true, capture: true }));
  window.waited = Promise.all(drawn).then(() => new Promise(requestAnimationFrame))
    .then(async () => performance.now() - await pressed);
}"""


def slider() -> None:
    heading("the explorer: a slider redraws the village, with 1,000 runs")
    if not (chromium := shutil.which("chromium")):
        print("  left out: there is no chromium")
        return
    command = [sys.executable, "-m", "surto", "serve", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as driver:
        try:
            page = driver.chromium.launch(executable_path=chromium).new_page()
            page.goto(server.stdout.readline().split()[4])  # type: ignore[union-attr]
            expect(page.locator("#answers")).to_contain_text("It is exact", timeout=120_000)
            times = []
            for _ in range(25):
                page.wait_for_timeout(400)
                page.evaluate(_WATCH)
                page.get_by_role("slider").first.press("ArrowRight")
                times.append(page.evaluate("window.waited") / 1000)
        finally:
            server.terminate()
    middle = statistics.median(times[5:])
    print(f"  median {duration(middle)}, from {duration(min(times[5:]))} to {duration(max(times[5:]))}")
    ratio("the median / a fifth of a second", middle / 0.2)
