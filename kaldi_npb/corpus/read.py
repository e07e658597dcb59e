"""From what a user calls DATA to a corpus."""

import os
from pathlib import Path
from typing import Any

from kaldi_npb.corpus.folder.read import is_audio_folder, read_audio_folder
from kaldi_npb.corpus.kaldi.data_dir import is_data_dir, read_data_dir
from kaldi_npb.corpus.lhotse.cuts import corpus_of_cuts
from kaldi_npb.corpus.lhotse.manifests import read_cuts
from kaldi_npb.corpus.utterances import Corpus, report_skipped
from kaldi_npb.errors import InputError


def read_corpus(data: Path | str | Any, allow_commands: bool = True) -> Corpus:
    """Reads a folder of recordings, a Kaldi data directory, lhotse manifests or a lhotse CutSet.

    Opens no archive and runs no command. Only a folder's audio is opened, to find each speaker's channel.
    """
    if isinstance(data, str | os.PathLike):
        path = Path(data)
        if is_data_dir(path):
            corpus = read_data_dir(path, allow_commands)
        elif is_audio_folder(path):
            corpus = read_audio_folder(path)
        else:
            corpus = corpus_of_cuts(path, read_cuts(path), allow_commands)
    elif hasattr(data, "to_dicts"):
        cuts = [(f"cut {number} of the CutSet", cut) for number, cut in enumerate(data.to_dicts(), 1)]
        corpus = corpus_of_cuts(Path("CutSet"), cuts, allow_commands)
    else:
        raise InputError(f"A {type(data).__name__} is not speech data.\nGive a path or a lhotse CutSet.")
    if not corpus.utterances:
        report_skipped(corpus.skipped, corpus.total, corpus.path)
        raise InputError(f"{corpus.path}: lists no utterances.\nGive data that has some.")
    return corpus
