"""How well pronunciations are guessed: python tools/g2p_accuracy.py LEXICON [TRAINING_WORDS ...]

Holds out a random tenth of the words, up to 3,000, and learns from the others or from that many of them.
A guess is right if it equals any of the word's pronunciations. ARPAbet's stress digits are dropped.
"""

import random
import re
import sys
import time
from collections import defaultdict
from pathlib import Path

import kaldialign

from kaldi_npb.corpus.g2p.guess import guess_pronunciations
from kaldi_npb.corpus.text.lexicon import read_lexicon

Lexicon = dict[str, list[tuple[str, ...]]]


def split(path: Path) -> tuple[Lexicon, Lexicon]:
    """The words to learn from, in random order, and those held out."""
    lexicon = defaultdict(list)
    for entry in read_lexicon(path):
        lexicon[entry.word].append(tuple(re.sub(r"(?<=[A-Z])\d$", "", phone) for phone in entry.phones))
    words = random.Random(0).sample(sorted(lexicon), len(lexicon))
    held = min(len(words) // 10, 3000)
    return {word: lexicon[word] for word in words[held:]}, {word: lexicon[word] for word in words[:held]}


def error_rates(guesses: dict[str, tuple[str, ...]], truth: Lexicon) -> str:
    nearest = [
        min((kaldialign.edit_distance(phones, guesses.get(word, ()))["total"], len(phones)) for phones in own)
        for word, own in truth.items()
    ]
    errors, lengths = zip(*nearest, strict=True)
    return (
        f"{sum(map(bool, errors)) / len(errors):.1%} of words and {sum(errors) / sum(lengths):.1%} of phones"
    )


if __name__ == "__main__":
    training, held_out = split(Path(sys.argv[1]))
    for size in map(int, sys.argv[2:] or [len(training)]):
        entries = [(word, phones) for word in list(training)[:size] for phones in training[word]]
        started = time.process_time()
        found = guess_pronunciations(entries, list(held_out))
        seconds = time.process_time() - started
        words = min(size, len(training))
        print(f"from {words:,} words: {error_rates(found, held_out)} wrong, in {seconds:.1f} s")
