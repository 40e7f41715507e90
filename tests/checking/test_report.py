"""The report, as Chromium shows it."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import irstream

pytestmark = pytest.mark.slow
HOSTILE = '"><script>document.title="run"</script><img src=x>{{7*7}}'


@pytest.fixture(scope="module")
def show():
    """Opens a report at a width. No page may ask for anything, or log an error."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)

        def open_page(path, width=1200):
            page, events = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
            page.on("request", lambda request: events.append(request.url))
            page.on("console", lambda message: events.append(message.text))
            page.goto(path.as_uri())
            assert events == [path.as_uri()]
            return page

        yield open_page
        browser.close()


@pytest.fixture(scope="module")
def failed(tmp_path_factory):
    """The verdict and report of a third run: its rows 3,000 to 3,199 are bad in a column of hostile name."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("report")
    names = [HOSTILE, "x" * 200, *(f"sensor {number}" for number in range(58))]
    trusted, *batches = (pd.DataFrame(rng.normal(10, 1, (5000, 60)), columns=names) for _ in range(4))
    batches[-1].iloc[3000:3200, 0] += 50
    batches[-1].iloc[3141, 0] = 1234.5
    baseline, path = irstream.fit_baseline(trusted), folder / "report.html"
    return [irstream.check(batch, baseline, history=folder / "runs", report=path) for batch in batches][
        -1
    ], path


def test_the_page_shows_the_verdict_and_its_evidence(show, failed):
    verdict, path = failed
    page = show(path)
    assert page.get_by_role("heading", level=1).inner_text() == verdict.summary
    _, usual, plain, robust = page.locator("#means tbody tr").first.locator("th, td").all_inner_texts()[:4]
    assert [float(usual), float(plain), float(robust)] == pytest.approx([10, 12.23, 10], abs=0.06)
    assert page.locator("#scores .kept i").count() > 0
    assert page.locator("#scores .fail i").count() > 0
    assert page.locator("#places .bars div:has(i)").first.get_attribute("title").startswith("Rows 3,000 to")
    position, _, reason, cells = page.locator("#worst tbody tr").first.locator("th, td").all_inner_texts()
    assert position == "3,141"
    assert reason.startswith(f"{HOSTILE} too high")
    assert cells.startswith(f"{HOSTILE} = 1,234.5")
    assert page.locator("#trend tbody .badge").all_text_contents() == ["fail", "pass", "pass"]
    assert page.get_by_role("img", name="Flagged rows by run").is_visible()
    assert page.locator("#bands figcaption b").all_inner_texts() == [HOSTILE]
    assert page.locator("#bands .course div:has(span):has(i)").count() == 3


def test_names_stay_text(show, failed):
    page = show(failed[1])
    assert page.locator("script, img").count() == 0
    assert page.locator("#means mark").inner_text() == HOSTILE


@pytest.mark.parametrize("width", [320, 1200])
def test_every_column_can_be_reached_and_the_page_never_scrolls_sideways(show, failed, width):
    page = show(failed[1], width)
    assert page.locator("#means tbody tr:visible").count() < 60
    for summary in page.locator("summary").all():
        summary.press("Enter")
    assert page.locator("#means tbody tr:visible").count() == 60
    assert page.evaluate("document.documentElement.scrollWidth") == width


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """The report of a young history's batch of 31 rows, with text, three gaps and two bad rows."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("small")
    names = ["Weight_in_lbs", "Miles_per_Gallon"]
    batches = [pd.DataFrame(rng.normal(3000, 50, (31, 2)), columns=names).assign(make="x") for _ in range(4)]
    batches[-1].iloc[:2, 0] = [90_000, 80_000]
    batches[-1].iloc[10:13, 1] = np.nan
    for batch in batches:
        irstream.check(batch, history=folder / "runs", report=folder / "report.html")
    return folder / "report.html"


def test_the_page_tells_what_was_not_checked(show, small):
    page = show(small)
    assert page.locator("dt:text('Missing values') + dd").inner_text() == "3"
    assert page.locator(".left-out").all_inner_texts() == ["Left out (text): make."]
    assert "still learning" in page.locator("h1 + p").inner_text()
    assert "still learning" not in page.locator("h1").inner_text()


def test_a_few_rows_are_listed_and_not_charted(show, small):
    page = show(small)
    assert "too few rows" in page.locator("#places").inner_text()
    assert page.locator("#worst tbody th").all_inner_texts() == ["0", "1"]


def test_the_means_fit_a_phone(show, small):
    assert show(small, 390).locator("#means .scroll").evaluate("box => box.scrollWidth <= box.clientWidth")


@pytest.fixture(scope="module")
def shops(tmp_path_factory):
    """The report of a check by group, with sums in the hundreds of millions and a running number."""
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("shops") / "report.html"
    table = pd.DataFrame({"order_id": np.arange(2400), "turnover": rng.normal(5e8, 2e7, 2400)})
    table["shop"] = ["north", "south"] * 1200
    baseline = irstream.fit_baseline(table[:1200], by="shop", roles={"order_id": "identifier"})
    irstream.check(table[1200:], baseline, report=path)
    return path


@pytest.mark.parametrize("section", ["means", "groups"])
def test_large_numbers_and_groups_fit_a_phone(show, shops, section):
    box = show(shops, 360).locator(f"#{section} .scroll")
    assert box.evaluate("box => box.scrollWidth <= box.clientWidth")


def test_an_identifier_is_not_said_to_have_moved(show, shops):
    page = show(shops)
    moved, spread, _ = page.locator("#means tr:has-text('order_id') td").all_inner_texts()[-3:]
    assert moved == spread == "\N{EN DASH}"
    assert page.locator("#means .line").count() == 1
