import shutil

import pytest

from tests.report.browser import open_tab
from tests.report.samples import HOSTILE, write_experiment


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not program:
        pytest.skip("needs Chromium")
    with open_tab(program, tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def test_the_browser_notices_errors_and_requests(tab, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="missing.png">')
    tab.open(tmp_path / "bad.html", 1200)
    assert tab.complaints()
    assert (tmp_path / "missing.png").as_uri() in tab.requests()


@pytest.mark.parametrize(("units", "width"), [(5, 1200), (200, 360)])
def test_the_page_opens_quietly_and_fits_the_screen(tab, run, tmp_path, units, width):
    run("report", write_experiment(tmp_path, units))
    tab.open(tmp_path / "report.html", width)
    assert tab.complaints() == []
    assert tab.requests() == [(tmp_path / "report.html").as_uri()]
    assert tab.value("document.scripts.length") == 0
    assert tab.value("document.querySelector('article h3').textContent") == HOSTILE
    assert tab.value("document.querySelectorAll('article svg').length") == 4 * units
    assert tab.value("document.documentElement.scrollWidth") <= width
    assert tab.value("[...document.links].every(link => document.querySelector(link.hash))")
