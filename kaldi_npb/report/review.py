"""`review.html`: the most doubtful stretches of an alignment, each to see and to hear."""

import base64
import hashlib
import heapq
import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain, zip_longest
from pathlib import Path

import numpy as np
import soundfile

from kaldi_npb import __version__
from kaldi_npb.arrays import Floats, Ints, Seconds
from kaldi_npb.corpus.audio.samples import load_audio
from kaldi_npb.corpus.labels.files import Label
from kaldi_npb.corpus.streams import Location
from kaldi_npb.corpus.utterances import CutSource, Utterance
from kaldi_npb.errors import InputError
from kaldi_npb.files import write_text
from kaldi_npb.report.markup import Markup, boxes, counted, join, table, tag, text, wide_svg
from kaldi_npb.report.page import stylesheet
from kaldi_npb.report.spectrogram import png_url
from kaldi_npb.search.aligned import DOUBTFUL
from kaldi_npb.search.output.results import Finding, Results

MOST, FEWEST = 40, 5  # stretches on the page; the least confident unmarked words make up the fewest
_CONTEXT: Seconds = 0.8
_LONGEST: Seconds = 6.0  # of one clip
_RATE, _WINDOW, _HIGHEST, _RANGE = 16000, 96, 6000, 60  # a wide-band picture up to 6 kHz, over 60 dB
_WIDTH, _PICTURE, _ROW, _AXIS = 900, 130, 24, 18  # pixels
_MOST_ROWS = 50
_ADVICE = {
    "unplaced": "These words were not found. If nobody says them, take them out of the transcript.",
    "untranscribed": "The transcript has no words for this sound. If it is speech that you need, add them.",
    "doubtful": "This sounds unlike its pronunciation. Check the transcript and the lexicon.",
}
_SCRIPT = """
for (const card of document.querySelectorAll("article:has(audio)")) {
  const audio = card.querySelector("audio"), cursor = card.querySelector(".cursor");
  let stop = Infinity;
  const follow = () => {
    cursor.setAttribute("x", audio.currentTime * cursor.dataset.scale);
    if (audio.currentTime >= stop) audio.pause();
    if (!audio.paused) requestAnimationFrame(follow);
  };
  audio.addEventListener("play", follow);
  audio.addEventListener("pause", () => { stop = Infinity; });
  for (const label of card.querySelectorAll("[data-start]")) label.addEventListener("click", () => {
    audio.currentTime = Number(label.dataset.start);
    stop = Number(label.dataset.end);
    audio.play().catch(() => {});
  });
}
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; media-src data:"
_STYLE = """
audio { display: block; width: 100%; max-width: 520px; height: 36px; }
article { content-visibility: visible; }
article p { margin: 4px 0; }
article text { font-size: 13px; }
[data-start] { cursor: pointer; }
.marked { fill: #e6781450; }
.cursor { fill: #d0202a; }
"""


def write_review(path: Path, results: Results, findings: Sequence[Finding]) -> None:
    """One page that needs no other file."""
    shown = _most_doubtful(results, findings)
    labels_of = lru_cache(MOST)(lambda each: (results.labels("word", each), results.phones(each)))
    digest = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    policy = f"{_POLICY}; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        Markup('<meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">'),
        Markup(
            f'<meta http-equiv="Content-Security-Policy" content="{policy}"><link rel="icon" href="data:,">'
        ),
        tag("title", f"{results.corpus.path.name}: alignment to review"),
        tag("style", stylesheet("page.css"), stylesheet("figures.css"), Markup(_STYLE)),
    )
    body = tag(
        "body",
        tag("h1", f"Alignment of {results.corpus.path.absolute().name}"),
        _summary(results, findings),
        tag("h2", "The most doubtful stretches"),
        tag(
            "p", "Click a word or a phone to hear it. Times count from the recording's start.", class_="note"
        ),
        [_card(finding, results, *labels_of(finding.utterance)) for finding in shown],
        _left_out(results),
        tag("footer", f"Written by kaldi-npb {__version__}."),
        tag("script", Markup(_SCRIPT)),
    )
    # A file's name need not be valid UTF-8.
    write_text(
        path, f"<!doctype html>\n{tag('html', head, body, lang='en')}\n".encode(errors="replace").decode()
    )


def _most_doubtful(results: Results, findings: Sequence[Finding]) -> list[Finding]:
    """Takes the worst of each kind in turn."""
    ranked = (
        sorted(
            (each for each in findings if each.kind == kind),
            key=lambda each: (each.confidence or 0, each.start - each.end, -len(each.text)),
        )
        for kind in _ADVICE
    )
    shown = [each for each in chain.from_iterable(zip_longest(*ranked)) if each][:MOST]
    if len(shown) >= FEWEST:
        return shown
    lowest = heapq.nsmallest(2 * FEWEST, results.aligned.values(), key=lambda each: each.confidences.min())
    unmarked = (
        Finding("doubtful", each.utterance, word.start, word.end, word.word, word.confidence)
        for each in lowest
        for word in results.words(each.utterance)
        if not word.mark
    )
    return shown + heapq.nsmallest(FEWEST - len(shown), unmarked, key=lambda each: each.confidence or 0)


def _summary(results: Results, findings: Sequence[Finding]) -> Markup:
    words = sum(len(each.confidences) for each in results.aligned.values())
    kinds = Counter(each.kind for each in findings)
    marked = {kind: sum(len(each.text.split()) for each in findings if each.kind == kind) for kind in kinds}
    unheard = sum(each.end - each.start for each in findings if each.kind == "untranscribed")
    notes = [
        (marked.get("unplaced"), f"{counted(marked.get('unplaced', 0), 'word')} could not be placed."),
        (
            unheard,
            f"{unheard:,.1f} seconds of sound, in {counted(kinds['untranscribed'], 'place')}, have no words.",
        ),
        (marked.get("doubtful"), f"{counted(marked.get('doubtful', 0), 'word')} marked as doubtful."),
        (
            guesses := len(results.transcripts.guesses),
            f"The lexicon lacks {counted(guesses, 'word')}: see guessed_lexicon.txt.",
        ),
    ]
    items = [tag("li", note, class_="warn") for count, note in notes if count]
    aligned = f"{len(results.aligned):,} of {counted(results.corpus.total, 'utterance')}"
    return join(
        tag("p", f"Aligned {aligned}, with {counted(words, 'word')}. review.csv lists all that is marked."),
        tag("ul", items or tag("li", "No word is marked.", class_="good"), class_="verdict"),
    )


def _left_out(results: Results) -> Markup | None:
    corpus = results.corpus
    rows = sorted(corpus.skipped.items())
    rows += [
        (path.as_posix(), reason) for path, reason in (corpus.tree.unpaired if corpus.tree else {}).items()
    ]
    if not rows:
        return None
    more = tag("p", f"review.csv has {len(rows) - _MOST_ROWS:,} more.") if len(rows) > _MOST_ROWS else None
    return join(tag("h2", "Left out"), table(["What", "Why"], rows[:_MOST_ROWS]), more)


def _card(finding: Finding, results: Results, words: list[Label], phones: list[Label]) -> Markup:
    utterance = finding.utterance
    start = max(finding.start - _CONTEXT, utterance.offset)
    end = max(min(finding.end + _CONTEXT, start + _LONGEST, results.end_of(utterance)), start + 0.01)
    samples = _clip(utterance, start, end)
    is_marked = finding.kind != "doubtful" or (finding.confidence or 0) < DOUBTFUL
    span = f"{finding.start:.2f} to" if finding.end > finding.start else "at"
    facts = [results.speaker_of(utterance), f"{span} {finding.end:.2f} s"]
    facts += [f"confidence {finding.confidence:.2f}"] if finding.kind == "doubtful" else []
    facts += [f"the first {_LONGEST:g} s are shown"] if end < finding.end - 0.05 else []
    name = results.file_of(utterance) if results.corpus.tree else utterance.id
    return tag(
        "article",
        tag(
            "header",
            tag("h3", name),
            tag("mark", finding.kind) if is_marked else None,
            tag("span", ", ".join(facts)),
        ),
        tag("p", tag("q", finding.text[:300])) if finding.text else None,
        tag(
            "p",
            _ADVICE[finding.kind] if is_marked else "Not marked, but among the least confident.",
            class_="note",
        ),
        tag("div", _picture(finding, start, end, samples, (words, phones)), class_="scroll"),
        tag("p", "The audio is not at hand.", class_="note")
        if samples is None
        else tag("audio", controls="", preload="none", src=_wav_url(samples)),
    )


def _clip(utterance: Utterance, start: Seconds, end: Seconds) -> Floats | None:
    """None without audio, or if it takes a command that stored features spared the alignment from running."""
    audio = utterance.audio
    if isinstance(audio, Location) and audio.is_command and utterance.features:
        return None
    if isinstance(audio, CutSource):
        audio = replace(audio, start=audio.start + start - utterance.offset)
    try:
        samples = load_audio(replace(utterance, audio=audio, offset=start, duration=end - start), _RATE)[0]
    except InputError:
        return None
    return samples if len(samples) else None


def _picture(
    finding: Finding, start: Seconds, end: Seconds, samples: Floats | None, tiers: Sequence[list[Label]]
) -> Markup:
    scale = min(_WIDTH / (end - start), 500)  # pixels to a second
    width, top = scale * (end - start), 0 if samples is None else _PICTURE
    bottom = top + len(tiers) * _ROW

    def x_of(time: Seconds) -> float:
        return scale * (min(max(time, start), end) - start)

    shapes: list[object] = []
    if samples is not None:
        size = {"width": width, "height": top, "preserveAspectRatio": "none"}
        shapes.append(tag("image", href=png_url(_spectrogram(samples, int(width))), **size))
    left, right = x_of(finding.start), x_of(finding.end)
    shapes.append(boxes("marked", [(left - 3, top, right - left + 6, bottom - top)]))
    for row, labels in enumerate(tiers):
        y = top + row * _ROW
        visible = [label for label in labels if label.end > start and label.start < end]
        for name, first, last in visible:
            left, right = x_of(first), x_of(last)
            squeeze = {"textLength": right - left, "lengthAdjust": "spacingAndGlyphs"}
            fitted = squeeze if right - left < 8.5 * len(name) else {}
            parts = [
                tag("title", f"{name}: {first:.3f} to {last:.3f} s"),
                boxes("band", [(left, y + 1, right - left, _ROW - 2)]),
                text(name, (left + right) / 2, y + _ROW - 7, "middle", class_="ink", **fitted),
            ]
            shapes.append(tag("g", parts, data_start=f"{left / scale:.3f}", data_end=f"{right / scale:.3f}"))
        edges = sorted({x_of(time) for label in visible for time in label[1:] if start <= time <= end})
        reach = (0, y + _ROW) if row == 0 else (y, _ROW)  # words' boundaries cross the spectrogram
        shapes.append(boxes("main", [(x - 0.6, reach[0], 1.2, reach[1]) for x in edges]))
    step = 0.5 if end - start < 4 else 1.0
    for time in (step * np.arange(np.ceil(start / step), end / step)).tolist():
        if x_of(time) < width - 40:
            shapes += [
                boxes("ink", [(x_of(time), bottom, 1, 6)]),
                text(f"{time:g} s", x_of(time) + 4, bottom + 14, "start"),
            ]
    shapes.append(tag("rect", class_="cursor", x=-2, width=1.5, height=bottom, data_scale=scale))
    return wide_svg(width, bottom + _AXIS, "Spectrogram, with the boundaries of words and phones", shapes)


def _spectrogram(samples: Floats, columns: int) -> Ints:
    """(rows, columns) of greys, with low frequencies at the bottom. Loud is dark."""
    padded = np.pad(samples[1:] - 0.97 * samples[:-1], (_WINDOW // 2, _WINDOW))
    starts = ((np.arange(columns) + 0.5) * len(samples) / columns).astype(int)
    spectra = np.fft.rfft(padded[starts[:, None] + np.arange(_WINDOW)] * np.hanning(_WINDOW), 256)
    decibels = 20 * np.log10(np.abs(spectra[:, : 256 * _HIGHEST // _RATE]).T[::-1] + 1)
    quietness = np.clip((decibels.max(initial=_RANGE) - decibels) / _RANGE, 0, 1)
    return (17 * np.rint(15 * quietness)).astype(np.uint8)  # sixteen greys keep the page small


def _wav_url(samples: Floats) -> str:
    """A data URL. Quiet audio is made up to ten times as loud."""
    content, gain = io.BytesIO(), 29000 / max(float(np.abs(samples).max()), 2900)
    soundfile.write(content, np.rint(gain * samples).astype(np.int16), _RATE, format="WAV")
    return "data:audio/wav;base64," + base64.b64encode(content.getvalue()).decode()
