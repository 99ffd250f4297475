"""The explorer and the OpenAPI page, in real headless Chromium."""

import json
import shutil
import subprocess
from contextlib import contextmanager

import pytest

from benchmarks.server import serving

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--enable-unsafe-swiftshader"])


@contextmanager
def visit(browser, server, path, *, width=1300, refusals=0):
    """On leaving: no outside request, and no console error but the browser's own line for each refusal."""
    page, errors, outside = browser.new_page(viewport={"width": width, "height": 900}), [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.route(
        lambda url: not url.startswith(server.url), lambda route: (outside.append(route.request.url), route.abort())
    )
    page.goto(server.url + path)
    yield page
    page.close()
    assert outside == []
    assert ["status of 4" in error for error in errors] == [True] * refusals, errors


def settle(page):
    expect(page.locator("#results")).to_have_attribute("aria-busy", "false")


def test_the_explorer_prices_and_draws_by_keyboard(browser, server):
    with visit(browser, server, "/") as page:
        settle(page)
        page.get_by_label("Case from the paper").press("ArrowUp")
        expect(page.locator("#price")).to_contain_text("15.661")  # case A, by a Fourier-spectral solution
        settle(page)
        expect(page.locator("#greeks")).to_contain_text("delta0.6108")
        page.get_by_label("Show").select_option("gamma")
        assert page.evaluate("[document.getElementById('surface').data[0].type, smile.data.length]") == ["surface", 4]
        expect(page.locator("#surface")).to_have_attribute("aria-label", "The gamma against spot and volatility")
        camera = "document.getElementById('surface').layout.scene.camera.eye.x"
        before = page.evaluate(camera)
        page.locator("#surface").press("ArrowLeft")
        page.wait_for_function(f"{camera} !== {before}")

        page.get_by_label("Strike", exact=True).fill("80")
        page.keyboard.press("Enter")
        expect(page.locator("#price")).to_contain_text("27.065")
        settle(page)
        printed = subprocess.run(page.locator("#curl").inner_text(), shell=True, capture_output=True, check=True).stdout
        assert json.loads(printed)["price"] == pytest.approx(27.0658249, abs=1e-3)


def test_on_a_phone_errors_stand_beside_their_fields_and_a_key_is_taken(browser):
    with serving(api_keys="secret") as server, visit(browser, server, "/", width=380, refusals=2) as page:
        expect(page.locator("#key-error")).to_contain_text("needs a valid key")
        expect(page.locator("#key")).to_be_focused()
        page.keyboard.type("secret\n")
        expect(page.locator("#price")).to_contain_text("27.070")
        settle(page)
        assert "secret" not in page.locator("#curl").inner_text()
        assert page.evaluate("document.documentElement.scrollWidth") <= 380

        page.get_by_label("Spot", exact=True).fill("1,5")
        page.keyboard.press("Enter")
        expect(page.locator("[id='market.spot-error']")).to_contain_text("must be a number")
        page.get_by_label("Spot", exact=True).fill("100")
        page.get_by_label("Variance, rate").fill("0.9")
        page.get_by_label("Today, v0").fill("-1")
        page.keyboard.press("Enter")
        expect(page.locator("[id='model.heston.v0-error']")).to_contain_text("got -1")
        expect(page.locator("[id='model.correlation-error']")).to_contain_text("positive semidefinite")


def test_try_it_out(browser, server):
    with visit(browser, server, "/docs") as page:
        page.locator("#operations-pricing-price .opblock-summary").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text('"price": 15.661')
