import os
import re
import shutil

import numpy as np
import pytest
from support.faults import job, servo
from support.flights import lag, steps, white
from support.nonlinear import dead_zone

from great_ros.offline.report import page
from great_ros.plants.airplane import fly

HOSTILE = "</script><img src=x onerror=alert(1)>{{7*7}}"


@pytest.fixture
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "window-size=1200,900",
    ]
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # The ROS wheels' libraries must not reach the browser.
    environment = {name: value for name, value in os.environ.items() if name != "LD_LIBRARY_PATH"}
    with webdriver.Chrome(options, webdriver.ChromeService(driver, env=environment)) as chrome:
        yield chrome


def test_the_page_draws_zooms_and_keeps_names_as_text(great, tmp_path, browser):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.wait import WebDriverWait

    u, y = fly(0, fault_step=600)
    y[300] = 1e300
    np.savetxt(
        "<b>.csv", np.column_stack([u, y[:, 0]]), delimiter=",", header=f"u,{HOSTILE}", comments=""
    )
    great("replay", "<b>.csv", "--input", "1", "--output", "2", "--report", "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    run = browser.execute_script

    assert run("return document.body.dataset.ready") == "true"
    assert run("return document.querySelectorAll('.js-plotly-plot').length") == 14
    assert run("return document.querySelector('#figures td:nth-child(2)').textContent") == HOSTILE
    assert run("return document.querySelector('h3').textContent") == f"Output {HOSTILE}"
    assert not run(
        "return document.querySelectorAll('img, b').length + "
        "performance.getEntriesByType('resource').length"
    )
    assert "It works" in browser.find_element("id", "verdict").text
    assert {"change", "not finite"} <= set(
        run("return document.getElementById('events').data.map(each => each.name)")
    )
    measured, predicted = (
        np.array(run(f"return document.getElementById('output-0').data[{index}].y"), float)
        for index in (2, 3)
    )
    assert np.nanmean(abs(measured - predicted)[400:590]) < 0.4

    radii = np.array(run("return document.getElementById('directions').data[0].z"), float)
    assert np.isnan(radii[:, 0]).all()
    assert (radii[:13, 55] < 0.25).all()

    def shown(_):
        return np.ptp(run("return document.getElementById('radius').layout.xaxis.range"))

    chart = browser.find_element("id", "output-0")
    ActionChains(browser).move_to_element(chart).click_and_hold().move_by_offset(
        60, 0
    ).move_by_offset(40, 0).release().perform()
    WebDriverWait(browser, 10).until(lambda _: shown(_) < 200)
    ActionChains(browser).pause(0.6).click(chart).pause(0.05).click().perform()
    WebDriverWait(browser, 10).until(lambda _: shown(_) > 900)
    assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]


def test_a_long_table_is_thinned_but_keeps_its_spikes():
    table = np.random.default_rng(0).normal(size=(360_000, 13))
    table[123_457, 4] = 99
    thin = page.thinned(table, slice(3, 5))
    assert thin.size <= page.MOST_VALUES
    assert thin.max() == 99


def test_the_page_shows_the_elements(great, tmp_path, browser):
    u = steps(0, 800, 5, 30)
    y = 5 + 2 * lag(dead_zone(u, 0.3), 3, 1) + 0.01 * white(0, 800)
    np.savetxt("log.csv", np.column_stack([u, y]), delimiter=",", header="u,y", comments="")
    great("replay", "log.csv", "--input", "u", "--output", "y", "--report", "page.html")
    browser.get((tmp_path / "page.html").as_uri())

    def traces(chart):
        script = f"return document.getElementById('{chart}').data.map(each => [each.x, each.y])"
        return [np.array(each, float) for each in browser.execute_script(script)]

    for inputs, outputs in traces("steady-0"):
        assert np.ptp(inputs) > 1.8
        np.testing.assert_allclose(outputs, 5 + 2 * dead_zone(inputs, 0.3), atol=0.05)
    (_, measured), (_, simulated) = traces("run-0")
    np.testing.assert_allclose(simulated[20:], measured[20:], atol=0.05)
    assert traces("step-0")[-1][1][-1] == pytest.approx(2, rel=0.01)
    assert "Elements: dead zone 0." in browser.find_element("tag name", "body").text
    assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]


@pytest.mark.parametrize(
    ("flags", "units"),
    [([], {"samples", "cycles per sample"}), (["--sample-period", 0.02], {"s", "Hz"})],
)
def test_the_page_shows_seconds_only_if_time_is_known(great, tmp_path, browser, flags, units):
    u = steps(0, 400, 5, 30)
    y = lag(u, 3, 2) + 0.01 * white(0, 400)
    np.savetxt("log.csv", np.column_stack([u, y]), delimiter=",", header="u,y", comments="")
    great("replay", "log.csv", "--input", "u", "--output", "y", *flags, "--report", "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    axes = browser.execute_script(
        "return [...document.querySelectorAll('.js-plotly-plot')].map(chart => chart.layout.xaxis)"
    )
    labels = {(axis.get("ticksuffix") or axis["title"]["text"]).strip() for axis in axes}
    assert labels == units | {"input", "steps ahead"}
    text = browser.find_element("tag name", "body").text
    assert bool(re.search(r"(\d|,|per) s\b|Hz", text)) == ("s" in units)


def test_the_page_shows_where_the_robot_differs_from_its_reference(great, tmp_path, browser):
    u = job(0, 1200)
    for name, y in (("healthy.csv", servo(u, seed=1)), ("today.csv", servo(u, "load", 500))):
        np.savetxt(name, np.hstack([u, y]), delimiter=",", header=f"u,{HOSTILE}", comments="")
    signals = "--input", "1", "--output", "2"
    great("replay", "today.csv", *signals, "--reference", "healthy.csv", "--report", "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    run = browser.execute_script

    def trace(chart):
        script = f"const {{x, y}} = document.getElementById('{chart}').data[0]; return [x, y]"
        return np.array(run(script), float)

    assert run("return document.querySelector('#health td').textContent") == HOSTILE
    times, deviation = trace("deviation-0")
    assert np.nanmax(deviation[times < 490]) < 2 < np.nanmin(deviation[times > 560])
    assert 500 < run("return document.getElementById('deviation-0').layout.shapes[1].x0") < 700
    assert np.nanmedian(trace("difference-0")[1]) == pytest.approx(-0.02, rel=0.1)
    assert np.isfinite(trace("distance")[1]).any()
    assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]
