import shutil

import numpy as np
import pytest

from tests import speech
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


@pytest.mark.parametrize("width", [1200, 360])
def test_the_review_page_shows_and_plays_a_word_that_is_not_said(tab, run, folder_model, tmp_path, width):
    name, said = "<img src=x onerror=alert(1)>", speech.say(["KIT", "SEE"], np.random.default_rng(0))
    folder = speech.write_folder(tmp_path / "in", {name: said})
    (folder / f"s0/{name}.txt").write_text("Kit, see, task ask task.")
    run("align", folder_model, folder, tmp_path / "out")
    tab.open(tmp_path / "out/review.html", width)
    texts = "[...document.querySelector('article').querySelectorAll('h3, mark, q')].map(x => x.textContent)"
    assert tab.value(texts) == [f"s0/{name}.wav", "unplaced", "task ask task"]
    assert tab.value("document.documentElement.scrollWidth") <= width
    click_and_listen = """(async () => {
        const audio = document.querySelector("audio"), picture = new Image();
        picture.src = document.querySelector("image").getAttribute("href");
        await picture.decode();
        const word = [...document.querySelectorAll("g")].find(g => g.textContent.endsWith("see"));
        let first;
        audio.onplaying = () => { first = audio.currentTime; };
        word.dispatchEvent(new Event("click"));
        await new Promise(done => { audio.onpause = audio.onerror = done; });
        return [picture.width, first, audio.currentTime, +word.dataset.start, +word.dataset.end];
    })()"""
    flags = {"awaitPromise": True, "userGesture": True, "returnByValue": True}
    columns, first, last, start, end = tab.call("Runtime.evaluate", expression=click_and_listen, **flags)[
        "result"
    ]["value"]
    assert columns > 100 and first >= start - 0.001 > 0 and last >= end - 0.001
    assert tab.complaints() == []
    assert tab.requests() == [(tmp_path / "out/review.html").as_uri()]
