import logging

import pytest

from tests.corpus import samples


@pytest.fixture
def audio_dir(tmp_path):
    return samples.audio_dir(tmp_path / "audio")


@pytest.fixture
def segmented_dir(tmp_path):
    return samples.segmented_dir(tmp_path / "segmented")


@pytest.fixture
def features_dir(tmp_path):
    return samples.features_dir(tmp_path / "stored")


@pytest.fixture
def notes(caplog):
    caplog.set_level(logging.INFO, "kaldi_npb")
    return caplog


@pytest.fixture(scope="session")
def lhotse():
    return pytest.importorskip("lhotse")
