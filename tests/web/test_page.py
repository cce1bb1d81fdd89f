"""`surto serve`, driven in Chromium."""

import http.client
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import surto
from surto.cli.main import execute
from surto.scenario.files import example_text

VILLAGE = example_text("measles-ilha-grande")
PATIENCE = 60_000  # milliseconds: a model may have to compile
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def url():
    with subprocess.Popen(
        [sys.executable, "-m", "surto", "serve", "--port", "0"],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as server:
        try:
            yield server.stdout.readline().split()[4]
            server.send_signal(signal.SIGINT)
            assert server.wait(30) == 0
        finally:
            server.kill()


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("the explorer's tests need a browser: install chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser, url):
    """No test may cause an error in it, or a request to anywhere else."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(PATIENCE)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: url in request.url or faults.append(request.url))
    page.goto(url)
    expect(page.locator("#answers")).to_contain_text("65.5%")  # the village's exact chance
    expect(page.locator("#view-busy")).to_be_hidden()
    yield page
    page.close()
    assert not faults


def apply(page, text):
    if not page.locator("#text").is_visible():
        page.get_by_text("Edit the scenario").click()
    page.get_by_label("Scenario file").fill(text)
    page.get_by_role("button", name="Apply").click()


def choose(page, title):
    page.locator("#example").click()
    page.get_by_role("option", name=title).click()
    expect(page.locator("#title")).to_have_text(title)


def slider(page, name):
    return page.locator(f'input[id*=".{name}\\""]')


def card(page, heading):
    return page.locator("#answers > div", has=page.get_by_role("heading", name=heading)).locator("strong")


def lines(page, chart):
    return page.evaluate(
        f"Object.fromEntries(document.querySelector('#{chart} .js-plotly-plot').data.map(x => [x.name, x.y]))"
    )


def downloaded(page, name):
    with page.expect_download() as arrival:
        page.get_by_role("button", name=name, exact=True).click()
    return Path(shutil.copy(arrival.value.path(), arrival.value.suggested_filename))


def test_a_slider_moves_by_keyboard_and_all_follows_beside_the_pinned_scenario(page):
    page.get_by_role("button", name="Pin to compare").press("Enter")
    expect(page.locator("#answers")).to_contain_text("Pinned: 65.5%")
    page.locator("summary").press("Tab")
    expect(page.get_by_role("slider", name="R0")).to_be_focused()
    for _ in range(10):
        page.keyboard.press("ArrowLeft")
    milder = surto.load("measles-ilha-grande").replace({"R0": 5})
    chance = surto.exact(milder, parts=["final_size"]).summary()["outbreak_probability"]
    expect(card(page, "Chance")).to_have_text(f"{100 * chance:.3g}%")
    expect(card(page, "R0")).to_have_text("5")
    page.wait_for_timeout(500)
    drawn = lines(page, "infected")
    assert max(drawn["Equations"]) == pytest.approx(surto.solve(milder).summary()["peak"], rel=0.01)
    assert max(drawn["Pinned"]) > max(drawn["Median"])
    assert sum(lines(page, "sizes")["Exact"][:-1]) == pytest.approx(1, abs=1e-3)

    assert surto.load(downloaded(page, "Scenario")) == milder
    table = pd.read_csv(downloaded(page, "Numbers"))
    assert table["equations.S"].iloc[-1] == pytest.approx(surto.solve(milder).summary()["final_state"]["S"])
    page.get_by_role("button", name="Unpin").click()
    page.get_by_role("button", name="Reset the sliders").click()
    expect(card(page, "Chance")).to_have_text("65.5%")
    expect(page.locator("#answers")).not_to_contain_text("Pinned")


def test_a_slider_that_moves_during_a_reset_leaves_the_page_at_rest(page):
    for _ in range(3):
        slider(page, "I").press("Home")
        page.get_by_role("button", name="Reset the sliders").click()
        slider(page, "R0").press("End")
    page.wait_for_timeout(2000)
    slider(page, "R0").fill("4")
    expect(card(page, "R0")).to_have_text("4")
    expect(page.locator("#view-status")).to_be_empty()
    expect(page.locator("#text-error")).to_be_hidden()
    title, area = (page.locator(f"#infected {x}").first.bounding_box() for x in (".ytitle", ".nsewdrag"))
    assert title["x"] < area["x"]


def test_it_speaks_portuguese_on_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.get_by_text("Português").click()
    expect(card(page, "Chance de surto grande")).to_have_text("65,5%")
    expect(page.locator("html")).to_have_attribute("lang", "pt")
    expect(page.locator("#sliders")).to_contain_text("0,1053")
    expect(page.locator("#title")).to_contain_text("Sarampo")
    expect(page.locator("#example")).to_contain_text("Sarampo")
    report = downloaded(page, "Relatório").read_text("utf-8")
    assert "Tamanho final" in report and "206,7" in report
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_errors_stand_beside_their_field_and_text_stays_text(page):
    apply(page, VILLAGE.replace("R0 * gamma", "R0 * gama"))
    expect(page.locator("#text-error")).to_contain_text("Did you mean 'gamma'?")
    title = "<img src=x onerror=alert(1)> <b>bold</b>"
    text = VILLAGE.replace("Measles on Ilha Grande, 1976", title).replace("R0 * gamma", "(R0 - 1) * gamma")
    apply(page, text + "unit = \"<a href='/x'>u</a>\"\n")
    expect(page.locator("#title")).to_have_text(title)
    expect(page.locator("#text-error")).to_be_hidden()
    expect(page.locator("#infected")).to_contain_text("<a href")
    assert page.locator(".results").locator("img, b, a").count() == 0
    slider(page, "R0").press("Home")
    beside = page.locator(".sliders > div", has=slider(page, "R0")).get_by_role("alert")
    expect(beside).to_contain_text("negative")
    slider(page, "R0").fill("4")
    expect(card(page, "R0")).to_have_text("3")
    expect(beside).to_be_hidden()

    Path("ages.csv").write_text("age,population\na,400\nb,500\n")
    apply(
        page, VILLAGE + f'[groups]\npopulations = "{Path("ages.csv").absolute()}"\ncontacts = [[1,1],[1,1]]'
    )
    expect(page.locator("#text-error")).to_contain_text("cannot name a file")


def test_slow_work_shows_progress_and_can_be_cancelled(page):
    apply(page, VILLAGE.replace("S = 220", "S = 1e11"))
    expect(page.locator("#view-share")).to_have_attribute("value", re.compile(r"0\.0*[1-9]"))
    page.locator("#view-cancel").click()
    expect(page.locator("#view-status")).to_have_text("Cancelled.")
    choose(page, "Influenza among 1,000 people")
    expect(card(page, "R0")).to_have_text("5")


def test_an_intervention_has_sliders(page):
    apply(page, VILLAGE + '[[interventions]]\nname = "masks"\nstart = 0\nscale = { beta = 0.5 }')
    expect(card(page, "R0")).to_have_text("3")
    page.get_by_role("slider", name="masks: scale.beta").fill("0.25")
    expect(card(page, "R0")).to_have_text("1.5")


def test_the_agents_move_and_can_be_paused(page):
    choose(page, "Ten moving people")
    expect(page.locator("#canvas")).to_be_visible()
    picture = "document.getElementById('canvas').toDataURL()"
    first = page.evaluate(picture)
    expect(page.locator("#film-key")).not_to_have_text(page.locator("#film-key").text_content())
    assert page.evaluate(picture) != first
    page.get_by_role("button", name="Pause or play").click()
    page.wait_for_timeout(1000)
    still = page.evaluate(picture)
    page.wait_for_timeout(500)
    assert page.evaluate(picture) == still


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:1", 200), ("127.0.0.1", 200), ("other.example", 403), ("localhost.other.example:80", 403)],
)
def test_on_loopback_it_answers_only_under_its_own_name(url, host, status):
    assert urlsplit(url).hostname == "127.0.0.1"
    for path in ("/", "/_dash-layout"):
        connection = http.client.HTTPConnection("127.0.0.1", urlsplit(url).port)
        connection.request("GET", path, headers={"Host": host})
        assert connection.getresponse().status == status
        connection.close()


def test_a_port_in_use_is_a_plain_error(url, capsys):
    assert execute(["serve", "--port", str(urlsplit(url).port)]) == 2
    assert "already in use" in capsys.readouterr().err
