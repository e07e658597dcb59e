"""Text as people type it, and pronunciations for words that the lexicon lacks."""

import itertools
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_npb.corpus.g2p.guess import guess_pronunciations
from kaldi_npb.corpus.g2p.letters import letters_of
from kaldi_npb.corpus.text.spelling import Marks, Vocabulary
from kaldi_npb.corpus.text.typed import WordReader

ENGLISH = "the cat dog don't 's 'em worn out today because mr. u.s. café fine us US <unk> [noise]"
FRENCH = "l' qu' il homme dit aujourd'hui arc-en-ciel arc en ciel"
MARKED = "ta:k tak ta: k'a ka ka' !xo ŋ̊a ma˧˥ ma1"


def read(lexicon, text):
    words = lexicon.split()
    return WordReader(Vocabulary(words, Marks(words, from_lexicon=True))).words(text.split())


@pytest.mark.parametrize(
    ("lexicon", "text", "entries"),
    [
        (ENGLISH, "“The cat,” ‘the DOG’… ¿fine?", "the cat the dog fine"),
        (ENGLISH, "Don’t—don`t donʼt", "don't don't don't"),
        (ENGLISH, "worn-out worn‑out cat/dog to-day", "worn out worn out cat dog today"),
        (ENGLISH, "cat's 'em", "cat 's 'em"),
        (ENGLISH, "Mr. Mr U.S., U.S (be)cause", "mr. mr. u.s. u.s. because"),
        (ENGLISH, "CAFE\u0301 ﬁne ｃａｔ ca\u00adt", "café fine cat cat"),
        (ENGLISH, "us US Us", "us US us"),
        (ENGLISH, "<i>the</i> [door slams] {um} (laughs) <clears throat> **cat** 😀 - (0.5)", "the cat"),
        (ENGLISH, "<v Ann>the <!-- a note --> ++BREATH++ &quot;cat&quot; \x1b[32mdog\x1b[0m", "the cat dog"),
        (ENGLISH, "<UNK>. [NOISE] (the cat)", "<unk> [noise] the cat"),
        (ENGLISH, "flimbus 3.5 $3 & cat-flimbus", "? ? ? ? cat ?"),
        (FRENCH, "L’homme qu'il dit-il aujourd’hui", "l' homme qu' il dit il aujourd'hui"),
        (FRENCH, "l'arc-en-ciel, l'ami", "l' arc-en-ciel l' ?"),
        (MARKED, "Ta:k, ta: k’a ka'. !xo! ŋ̊a ma˧˥, ma1.", "ta:k ta: k'a ka' !xo ŋ̊a ma˧˥ ma1"),
        (MARKED, "'ka tak' ka:ka", "ka tak ?"),
        ("我 们 我们 喜欢 猫", "我们喜欢猫。狗", "我们 喜欢 猫 ?"),
        ("ılık iyi", "ILIK İyi", "ılık iyi"),
    ],
)
def test_typed_text_gives_the_lexicons_words(lexicon, text, entries):
    assert [word.entry or "?" for word in read(lexicon, text)] == entries.split()


def test_words_keep_their_spelling():
    found = read(ENGLISH, "“Don’t,” Worn-out (be)cause Flimbus!")
    assert [word.spelling for word in found] == ["Don’t", "Worn", "out", "(be)cause", "Flimbus"]


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["the", "don't", "café", "cat"]),
            st.sampled_from([str.lower, str.upper, str.capitalize]),
            st.sampled_from(
                [" ", ", ", ". “", "!” ", "—", "… ", "; ", ": ", " (", ") ", " - ", "\u00a0", "?«"]
            ),
        )
    )
)
def test_case_and_punctuation_change_no_word(parts):
    text = "".join(case(word) + gap for word, case, gap in parts)
    assert [word.entry for word in read(ENGLISH, text)] == [word for word, _, _ in parts]


@given(st.text("a1é猫\u0301\u200b 'ʼ’\"-.:&#;<>[](){}*+$\\", max_size=40))
def test_any_text_gives_words_without_spaces(text):
    assert all(word.spelling.split() == [word.spelling] for word in read(ENGLISH, text))


@pytest.mark.parametrize(
    ("word", "letters"),
    [("Café", "c a f é"), ("ta:k-tʰa", "t a: k tʰ a"), ("k’a", "k ' a"), ("한", "ᄒ ᅡ ᆫ"), ("1990s", "")],
)
def test_marks_stay_with_their_letters(word, letters):
    assert letters_of(word) == tuple(letters.split())


def test_guesses_follow_the_lexicons_rules_of_spelling():
    """Two letters give one phone, one gives two, and c depends on what follows."""
    syllables = {"sha": "ʃ a", "xo": "k s o", "ca": "k a", "ci": "s i", "to": "t o", "hi": "h i", "sa": "s a"}
    lexicon = [
        ("".join(parts), tuple(" ".join(map(syllables.get, parts)).split()))
        for parts in itertools.product(syllables, repeat=3)
    ]
    random.Random(0).shuffle(lexicon)
    held_out = {word.upper(): phones for word, phones in lexicon[:40]}
    assert guess_pronunciations(lexicon[40:], [*held_out, "1984", "кошка", "&"]) == held_out
