"""The explorer and the OpenAPI page, in real headless Chromium."""

import base64
import json
import random
import shutil
import subprocess
import zlib
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest

import hhw
from benchmarks.server import serving
from examples import make_samples
from tests.service.test_operation import wait_for

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=60_000)

EXAMPLES = Path(make_samples.__file__).parent
MARKET, MODEL = replace(make_samples.MARKET, valuation_date=make_samples.TODAY), make_samples.MODEL
MARKUP = "<img src=x onerror=alert(1)>"
PHOENIX = hhw.Note(
    notional=100,
    initial_spot=100,
    observations=[
        hhw.Observation(time=hhw.Schedule(every="3M", end=date(2028, 1, 2)), coupon=0.02, coupon_barrier=0.75),
        hhw.Observation(time=hhw.Schedule(every="3M", start=date(2026, 4, 2), end=date(2027, 10, 2)), autocall=1),
    ],
    memory=True,
    knock_in=hhw.KnockIn(level=0.65, monitoring="daily"),
    calendar="XNYS",
    valuation_date=make_samples.TODAY,
)


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--enable-unsafe-swiftshader"])


@contextmanager
def visit(browser, server, path, *, width=1300, refusals=()):
    """On leaving: no outside request, just these statuses refused, and no console error but the browser's for them."""
    page, errors, outside, refused = browser.new_page(viewport={"width": width, "height": 900}), [], [], []
    page.on("response", lambda response: response.status >= 400 and refused.append(response))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.route(
        lambda url: not url.startswith(server.url), lambda route: (outside.append(route.request.url), route.abort())
    )
    page.goto(server.url + path)
    yield page
    page.close()
    assert outside == []
    assert [error for error in errors if "server responded with a status of" not in error] == []
    # The page waits out a 503, so how many it sees depends on how busy the server is.
    assert [response.status for response in refused if response.status != 503] == list(refusals), refused


def reaches(page, panel, state="current"):
    expect(page.locator(f"#{panel}")).to_have_attribute("data-state", state)


def field(page, form, name):
    return page.locator(f"[id='{form}:{name}']")


def go_to(page, view):
    page.locator(f"[data-view={view}]").press("Enter")


def number(page, selector):
    return float(page.locator(selector).inner_text().lstrip("± ").replace(",", ""))


def downloaded(page, name):
    with page.expect_download() as download:
        page.get_by_role("button", name=f"Download {name}").click()
    return Path(download.value.path()).read_text()


def in_address(page):
    """The inputs, as JSON. The page writes them there in the background."""
    packed = page.evaluate("location.hash.slice(1)")
    return packed and zlib.decompress(base64.urlsafe_b64decode(packed + "==")).decode()


def test_from_uploaded_files_to_a_priced_note_and_a_books_ladder(browser, server):
    """The samples were made from MODEL, so the Python API with that model says what the page should show."""
    with visit(browser, server, "/", refusals=(422, 422)) as page:
        reaches(page, "model-panel")  # it opens on a sample, fitted
        field(page, "files", "quotes").set_input_files(EXAMPLES / "chain_rows.csv")
        expect(page.locator("#reading .status")).to_contain_text("Interest rate curve: is missing")  # not the sample's
        reaches(page, "fit", "stale")
        field(page, "files", "curve").set_input_files({"name": "c.csv", "mimeType": "", "buffer": b"no curve"})
        expect(page.locator("#reading .status")).to_contain_text("c.csv: has no header row")
        field(page, "files", "curve").set_input_files(EXAMPLES / "par_yields.csv")
        reaches(page, "reading")
        field(page, "files", "swaptions").set_input_files(EXAMPLES / "swaptions.csv")
        expect(page.locator("#reading-notices")).to_contain_text("That makes 110 quotes and 20 swaptions.")
        page.locator("#files").get_by_role("button", name="Calibrate").click()
        reaches(page, "fit")
        expect(page.locator("#smiles .js-plotly-plot")).to_have_count(5)
        assert json.loads(downloaded(page, "fit.json"))["model"]["heston"] == pytest.approx(
            vars(MODEL.heston), rel=0.01
        )

        go_to(page, "contract")
        reaches(page, "pricing")
        assert number(page, "#price") == pytest.approx(hhw.price(MARKET, MODEL, PHOENIX).price, abs=0.03)
        expect(page.locator("#observations")).to_contain_text("2028-01-03")  # the 2nd is a Sunday
        expect(page.locator("#sensitivities")).to_contain_text("all quoted volatilities")
        shifted = page.locator("#sensitivities tr", has_text="the forwards with it").locator("td").nth(1).inner_text()
        paths = hhw.price(MARKET, MODEL, PHOENIX, sensitivities=["market.curve"]).sensitivities  # with the yield held
        assert float(shifted) == pytest.approx(sum(paths["market.curve"]) / 1e4, rel=0.03)
        for row in page.locator("#greeks tbody tr").all():
            _, value, error, unit = row.locator("td").all_inner_texts()
            assert len(value.partition(".")[2]) == len(error.partition(".")[2]) and unit.startswith("per")

        go_to(page, "risk")
        reaches(page, "book-panel", "stale")  # the sample book has gone too
        book = f"id,Qty,type,strike,maturity\n{MARKUP},100,call,100,1Y\n=1+1,-50,put,oops,1Y\n"
        field(page, "book", "book").set_input_files({"name": f"{MARKUP}.csv", "mimeType": "", "buffer": book.encode()})
        expect(page.locator("#book-count")).to_contain_text("1 of 2 trades")
        expect(page.locator("#trades")).to_contain_text("row 3, column 'strike'")
        expect(page.locator("#trades")).to_contain_text(MARKUP)
        assert page.locator("main img").count() == 0
        call = hhw.Option(type="call", strike=100, maturity=1)
        today, fallen = (100 * hhw.price(replace(MARKET, spot=spot), MODEL, call).price for spot in (100, 90))
        shown = page.locator("#ladder-table tr", has_text="-10%").locator("td").all_inner_texts()
        assert float(shown[2]) == pytest.approx(fallen - today, rel=0.003)
        assert "\n'=1+1," in downloaded(page, "trades.csv")
        assert len(downloaded(page, "ladder.csv").splitlines()) == 1 + 8 * 3

        field(page, "book", "held").fill("-2")
        reaches(page, "book-panel", "stale")
        expect(page.locator("#book-panel .status")).to_contain_text("Out of date")
        before = number(page, "#book-value")
        page.reload()
        reaches(page, "book-panel")
        expect(page.locator("#book-count")).to_contain_text("2 of 3 trades")
        assert number(page, "#book-value") == pytest.approx(before - 2 * 99.2, abs=0.2)


def test_a_case_of_the_paper_by_keyboard(browser, server):
    with visit(browser, server, "/") as page:
        reaches(page, "model-panel")
        page.get_by_label("Case from the paper").press("ArrowDown")
        page.evaluate("document.getElementById('preset').value = 'European call'")
        page.locator("#preset").dispatch_event("change")
        go_to(page, "contract")
        expect(page.locator("#price")).to_contain_text("15.661")  # case A, by a Fourier-spectral solution
        reaches(page, "pricing")
        page.locator("#surface-field").select_option("gamma")
        expect(page.locator("#surface")).to_have_attribute("aria-label", "The gamma against spot and volatility")
        camera = "document.getElementById('surface').layout.scene.camera.eye.x"
        before = page.evaluate(camera)
        page.locator("#surface").press("ArrowLeft")
        assert page.evaluate(camera) != before

        page.get_by_label("Strike", exact=True).fill("80")
        reaches(page, "pricing", "stale")
        page.keyboard.press("Enter")
        expect(page.locator("#price")).to_contain_text("27.06")
        printed = subprocess.run(page.locator("#curl").inner_text(), shell=True, capture_output=True, check=True).stdout
        assert json.loads(printed)["price"] == pytest.approx(27.0658249, abs=1e-3)

        page.get_by_label("Start from", exact=True).select_option("American put")
        expect(page.locator("#boundary-note")).to_contain_text("at and below")


def test_each_preset_is_a_term_sheet_that_the_server_takes_without_a_warning(browser, server):
    make = """async () => {
        const [sheet, presets, form] = await Promise.all(
            ["term_sheet", "presets", "model_form"].map((name) => import(`/explorer/${name}.js`)));
        return JSON.stringify(Object.entries(presets.PRESET_BY_NAME).map(([id, texts]) => {
            sheet.termsForm.fill(texts);
            return { id, ...sheet.readTerms(form.readModel()).contract };
        }));
    }"""
    with visit(browser, server, "/") as page:
        reaches(page, "model-panel")
        trades = json.loads(page.evaluate(make))
        field(page, "model", "market.spot").fill("1000")
        field(page, "model", "forwards").fill("1Y 1,010.0\n2Y 1020")
        field(page, "model", "market.spot").fill("2,000.0")
        expect(field(page, "model", "forwards")).to_have_value("1Y 2020\n2Y 2040")  # they follow the spot
    base = json.loads((EXAMPLES / "base.json").read_text()) | {"numerics": {"tolerance": 1}}
    results = server.client.post("/v1/batch", json=base | {"trades": trades}).json()["results"]
    assert [one.get("error") or one["warnings"] for one in results] == [[]] * 12
    snowball = next(trade["note"] for trade in trades if "snowball" in trade["id"])
    assert [(row["autocall"], row["redemption"]) for row in snowball["observations"][::2]] == [
        (1, 1.07),
        (0.9, 1.21),
        (0.8, 1.35),
    ]


def test_on_a_phone_errors_stand_beside_their_fields_and_the_key_is_not_kept(browser):
    with (
        serving(api_keys="secret", threads=1) as server,
        visit(browser, server, "/", width=380, refusals=(401, 422, 401, 401)) as page,
    ):
        expect(page.locator("#key-error")).to_contain_text("needs a valid key")
        expect(page.locator("#key")).to_be_focused()
        page.keyboard.type("secret\n")
        reaches(page, "model-panel")
        assert page.evaluate("document.documentElement.scrollWidth") <= 380

        field(page, "model", "market.spot").fill("1,5")
        page.keyboard.press("Enter")
        expect(field(page, "model", "market.spot-error")).to_contain_text("must be a number")
        field(page, "model", "market.spot").fill("100")
        page.get_by_label("Variance, rate").fill("0.9")
        page.get_by_label("Today, v0").fill("-1")
        page.keyboard.press("Enter")
        expect(field(page, "model", "model.heston.v0-error")).to_contain_text("got -1")
        expect(page.get_by_label("Today, v0")).to_be_focused()
        expect(page.locator("#model")).to_contain_text("positive semidefinite")

        wait_for(lambda: '"-1"' in in_address(page))
        assert "secret" not in in_address(page)
        assert "secret" not in page.evaluate("JSON.stringify([localStorage, sessionStorage])")
        page.reload()
        expect(page.get_by_label("Today, v0")).to_have_value("-1")
        expect(page.locator("#key-error")).to_contain_text("needs a valid key")
        expect(page.locator("#key")).to_have_value("")
        for panel in ("reading", "model-panel"):  # each asks the server, one after the other
            reaches(page, panel, "failed")


def test_a_reload_that_outruns_the_address_loses_nothing_but_another_link_has_its_own_inputs(browser, server):
    with visit(browser, server, "/") as page:
        reaches(page, "model-panel")
        spot, links = field(page, "model", "market.spot"), []
        for typed in ("123", "456"):  # the first edit finds no inputs in the address, and the second finds old ones
            before = page.evaluate("location.href")
            spot.fill(typed)
            book = {"name": f"{typed}.csv", "mimeType": "", "buffer": b"type,strike,maturity\ncall,100,1Y\n"}
            field(page, "book", "book").set_input_files(book)
            wait_for(lambda name=book["name"]: name in in_address(page))
            links.append(page.evaluate("location.href"))
            page.evaluate("address => history.replaceState(null, '', address)", before)  # as Chrome leaves it
            page.reload()
            reaches(page, "model-panel")
            assert spot.input_value() == typed
            assert field(page, "book", "book").get_attribute("title") == book["name"]
            assert f'"{typed}"' in in_address(page)

        page.evaluate("link => location.assign(link)", links[0])
        expect(spot).to_have_value("123")
        reaches(page, "model-panel")
        page.get_by_role("button", name="Start again").click()
        expect(field(page, "book", "book")).to_have_attribute("title", "positions.csv (sample)")


def large_book(name):
    """Random ids don't compress, so it is too large for an address."""
    draw = random.Random(name)
    lines = ["id,type,strike,maturity", *(f"{draw.getrandbits(400):x},call,100,1Y" for _ in range(500))]
    return {"name": name, "mimeType": "", "buffer": "\n".join(lines).encode()}


def test_back_restores_a_large_file_and_an_edit_that_the_address_missed(browser, server):
    with visit(browser, server, "/") as page:
        reaches(page, "model-panel")
        spot, book = field(page, "model", "market.spot"), field(page, "book", "book")
        book.set_input_files(large_book("first.csv"))
        wait_for(lambda: "first.csv" in in_address(page))
        before = page.evaluate("location.href")
        spot.fill("123")
        wait_for(lambda: '"123"' in in_address(page))
        page.evaluate("address => history.replaceState(history.state, '', address)", before)
        page.get_by_role("button", name="Start again").click()
        expect(book).to_have_attribute("title", "positions.csv (sample)")
        reaches(page, "model-panel")
        book.set_input_files(large_book("second.csv"))
        wait_for(lambda: "second.csv" in in_address(page))

        page.go_back()
        expect(book).to_have_attribute("title", "first.csv")
        expect(spot).to_have_value("123")
        page.go_forward()
        expect(book).to_have_attribute("title", "second.csv")


def test_what_earlier_pages_stored_makes_room_for_the_inputs_of_this_one(browser, server):
    fill = """for (const size of [99999, 999, 9])
        try { for (;;) sessionStorage.setItem(Math.random(), "x".repeat(size)); } catch {}"""
    with visit(browser, server, "/") as page:
        reaches(page, "model-panel")
        spot, book, typed = field(page, "model", "market.spot"), field(page, "book", "book"), "123." + "0" * 99
        page.evaluate(fill)
        book.set_input_files(large_book("large.csv"))
        wait_for(lambda: "large.csv" in in_address(page))
        page.evaluate(fill)
        spot.fill(typed)
        page.reload()
        expect(spot).to_have_value(typed)
        expect(book).to_have_attribute("title", "large.csv")


def test_try_it_out(browser, server):
    with visit(browser, server, "/docs") as page:
        page.locator("#operations-pricing-price .opblock-summary").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text('"price": 15.661')
