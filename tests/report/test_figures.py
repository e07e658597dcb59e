import base64
import struct
import zlib
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import nbinom

from kaldi_npb.corpus.audio.mfcc import mfcc
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.report.behaviour import duration_probabilities, gaussian_use, visits
from kaldi_npb.report.layout import lay_out
from kaldi_npb.report.record import Example
from kaldi_npb.report.spectrogram import spectrogram
from kaldi_npb.report.topology import draw_topology
from kaldi_npb.report.units import unit_card
from tests.report.samples import ergodic, lanes, triphone, unit_of


def test_a_chain_lasts_as_a_negative_binomial_does():
    links = np.diag([1, 0.3, 0.3, 0.3]) + 0.7 * np.eye(4, k=-1)
    unit = unit_of(links, np.eye(3), np.random.default_rng(0))
    assert np.allclose(duration_probabilities(unit, 50), nbinom.pmf(np.arange(51) - 3, 3, 0.3))
    assert np.isclose(visits(unit)[0].sum(), 10)


def test_a_trees_pdfs_count_for_their_states():
    assert np.allclose(
        gaussian_use(triphone(np.random.default_rng(0))), [[1] * 4 + [0] * 2, [0] * 4 + [1] * 2]
    )


def test_each_lane_has_a_row_and_runs_to_the_right():
    unit = lanes([4, 7], np.random.default_rng(1))
    layout = lay_out(unit)
    assert [len(set(rows)) for rows in (layout.rows[1:5], layout.rows[5:12], layout.rows[1:12])] == [1, 1, 2]
    sources, targets = np.nonzero(layout.drawn)
    assert (layout.columns[sources] < layout.columns[targets]).all()
    assert draw_topology(unit).hidden_arcs == 0


@given(st.integers(0, 1000), st.integers(1, 40) | st.lists(st.integers(1, 12), min_size=1, max_size=5))
def test_states_never_overlap_and_every_arc_is_drawn_or_counted(seed, shape):
    unit = (ergodic if isinstance(shape, int) else lanes)(shape, np.random.default_rng(seed))
    drawing = draw_topology(unit)
    picture = ElementTree.fromstring(f"<svg>{drawing.shapes}</svg>")
    centres = [complex(float(each.get("cx")), float(each.get("cy"))) for each in picture.iter("circle")]
    assert len(centres) == unit.states + 2
    assert min(abs(a - b) for a, b in combinations(centres, 2)) > 24
    assert all(0 < centre.real < drawing.width and 0 < centre.imag < drawing.height for centre in centres)
    arcs = [each for each in picture.iter() if each.get("class") in ("arc", "arc back", "loop")]
    assert len(arcs) + drawing.hidden_arcs == unit.arcs
    assert "nan" not in unit_card("u", "u", unit, np.zeros(0, int), 0.01, [])


def test_a_tone_is_darkest_at_its_own_height():
    times = np.arange(8000) / 16000
    tones = np.concatenate([3000 * np.sin(2 * np.pi * hertz * times) for hertz in (1000, 4000)])
    features = mfcc(tones + np.random.default_rng(0).normal(size=16000) * 30, 16000)
    frames = len(features)
    example = Example("a", features, np.array([0, frames]), ["u"], np.zeros(frames, int))
    url = ElementTree.fromstring(spectrogram(example, Pipeline())).find(".//image").get("href")
    png = base64.b64decode(url.split(",")[1])
    height = struct.unpack(">I", png[20:24])[0]
    greys = np.frombuffer(zlib.decompress(png[41:]), np.uint8).reshape(height, frames + 1)
    heights = 1 - (greys[:, [20, 80]].argmin(axis=0) + 0.5) / height
    assert np.allclose(heights, np.log1p(np.array([1000, 4000]) / 700) / np.log1p(8000 / 700), atol=0.06)
