"""Makes data directories from the Free Spoken Digit Dataset.

OUT/all has every recording. OUT/official/{train,test} is the corpus's own split, and
OUT/held_out/SPEAKER/{train,test} leaves one speaker out.
"""

import re
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))

from common import Recording, main, require, write_data

from kaldi_npb.errors import InputError
from kaldi_npb.training.digits import WORDS

_TEST_TAKES = range(5)


def prepare(corpus: Path, out: Path) -> None:
    folder, takes = require(corpus / "recordings", "FSDD"), {}
    for path in folder.iterdir():
        if parts := re.fullmatch(r"([0-9])_(\w+)_([0-9]+)\.wav", path.name):
            digit, speaker, take = parts.groups()
            takes[Recording(speaker, f"{digit}-{take}", path, (WORDS[int(digit)],))] = int(take)
    if not takes:
        raise InputError(f"{folder}: has no DIGIT_SPEAKER_TAKE.wav.\nDownload the recordings again.")
    tests = {"official": {each for each, take in takes.items() if take in _TEST_TAKES}}
    for speaker in {each.speaker for each in takes}:
        tests[f"held_out/{speaker}"] = {each for each in takes if each.speaker == speaker}
    write_data(out / "all", takes)
    for name, test in tests.items():
        write_data(out / name / "train", takes.keys() - test)
        write_data(out / name / "test", test)


if __name__ == "__main__":
    main(prepare, __doc__)
