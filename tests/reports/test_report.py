"""The report in a real browser, and users' text in every output."""

import shutil

import docx
import openpyxl
import pytest
from support.commands import command
from support.studies import fixed_orders, written

pytestmark = pytest.mark.xdist_group("orders")
FIRM = "<script>window.ran=1</script>山田製作所 [bold]x[/red] \x1b[31m"
CUSTOMERS = ("=1+1", "<img src=x onerror=window.ran=1>", "_$\\frac{a$ 株式会社")
SCENARIO = "=HYPERLINK(1)<b>"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    study = fixed_orders(
        CUSTOMERS,
        firm={"name": FIRM},
        orders={"wacc": {"dist": "lognormal", "mean": 0.06, "sd": 0.01}},
        scenarios={SCENARIO: {"orders": {"liabilities": 2100}}},
    )
    return folder / "run", command("run", written(study, folder), "--out", folder / "run")


def test_the_report_opens_offline_and_shows_names_as_text(made):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("there is no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    address, requests, errors = (made[0] / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(address)
        assert page.inner_text("h1").startswith(FIRM[:-5])
        assert page.evaluate("[window.ran, document.querySelectorAll('script, img, main b').length]") == [None, 0]
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280
        for part in (".verdict", ".headlines", ".driver"):
            box = page.locator(part).first.bounding_box()
            assert box["y"] + box["height"] < 800, f"{part} is not on the first screen"
        in_charts = " ".join(page.locator("svg text").all_text_contents())
        assert all(name in in_charts for name in CUSTOMERS)
        assert [title[:2] for title in page.locator("h2").all_inner_texts()[1:6]] == ["1.", "2.", "3.", "4.", "5."]
        provenance, tables = page.locator("td", has_text="Created (UTC)"), page.locator("main table").all()
        assert not provenance.is_visible()
        page.click("nav >> text='Provenance'")
        assert provenance.is_visible(), "a link unfolds its section"
        assert not all(table.evaluate("table => table.checkVisibility()") for table in tables)
        page.emulate_media(media="print")
        assert all(table.evaluate("table => table.checkVisibility()") for table in tables), "it prints whole"
        assert SCENARIO in page.inner_text("main")
        assert page.pdf().startswith(b"%PDF")
        browser.close()
    assert ([url for url in requests if not url.startswith("data:")], errors) == ([address], [])


def test_the_summary_shows_names_as_text(made):
    document = docx.Document(made[0] / "summary.docx")
    assert document.paragraphs[0].text == FIRM.replace("\x1b", "\\x1b")
    assert SCENARIO in [cell.text for table in document.tables for row in table.rows for cell in row.cells]


def test_the_terminal_shows_markup_and_escapes_as_text(made):
    assert "[bold]x[/red] \\x1b[31m" in made[1].output
    assert "\x1b" not in made[1].output + made[1].errors


def test_the_workbook_holds_the_tables_and_no_formula(made):
    book = openpyxl.load_workbook(made[0] / "report.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {"checks", "figures", "scenarios", "parameters", "budget"} <= set(book.sheetnames)
    assert {"=1+1", SCENARIO} <= {cell.value for cell in cells}
    assert "f" not in {cell.data_type for cell in cells}
