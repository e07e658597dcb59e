"""Makes OUT/train, OUT/test, OUT/dict and OUT/lm.arpa, a uniform word loop, from AN4."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))

from common import Recording, main, require, write_data, write_dict, write_word_loop

from kaldi_npb.corpus.text.lexicon import read_lexicon
from kaldi_npb.corpus.text.lines import read_fields
from kaldi_npb.kaldi.lang.language import is_mark


def prepare(corpus: Path, out: Path) -> None:
    lexicon = [(entry.word, entry.phones) for entry in read_lexicon(require(corpus / "etc/an4.dic", "AN4"))]
    for part in ("train", "test"):
        write_data(out / part, _recordings(corpus, part))
    write_dict(out / "dict", [("<UNK>", ("SIL",)), *lexicon], "SIL")
    write_word_loop(out / "lm.arpa", (word for word, _ in lexicon))


def _recordings(corpus: Path, part: str) -> list[Recording]:
    audio = {path.stem: path for suffix in ("sph", "wav") for path in corpus.glob(f"wav/*/*/*.{suffix}")}
    recordings = []
    for _, (*words, label) in read_fields(require(corpus / f"etc/an4_{part}.transcription", "AN4")):
        stem = label.strip("()")  # such as an251-fash-b, where the speaker's first letter is the gender
        path = audio.get(stem) or require(corpus / "wav" / f"{stem}.wav", "AN4")
        name, speaker, _ = stem.split("-")
        spoken = [word for word in words if not is_mark(word)]
        recordings.append(Recording(speaker, name, path, spoken, speaker[0]))
    return recordings


if __name__ == "__main__":
    main(prepare, __doc__)
