"""Scores what `decode` or `classify` left in a folder, in 39 phones, and prints the %WER line."""

import argparse
from pathlib import Path

from phones import TO_39

from kaldi_npb.corpus.text.lines import read_fields
from kaldi_npb.search.results import Texts, score


def _read(path: Path) -> Texts:
    return {name: [TO_39.get(phone, phone) for phone in phones] for _, (name, *phones) in read_fields(path)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=["decode", "classify"])
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    texts = (_read(arguments.folder / name) for name in ("reference", "text"))
    print(score(*texts, in_step=arguments.command == "classify"))
