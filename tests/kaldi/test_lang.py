import logging
import math
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaldi_npb.corpus.utterances import Utterance
from kaldi_npb.errors import InputError
from kaldi_npb.kaldi.fst import read_fst
from kaldi_npb.kaldi.lang.directory import read_lang, word_lang, write_lang
from kaldi_npb.kaldi.lang.transcripts import encode_transcripts
from tests.kaldi.samples import path_cost, small_lang


def contents(lang):
    return {name: getattr(lang, name) for name in lang.__dataclass_fields__ if name != "folder"}


def said(*words):
    return [Utterance("u", "s", words, "data/text:41")]


@pytest.mark.parametrize("name", ["lang", "lang_pos"])
def test_a_dict_directory_gives_the_files_of_prepare_lang(shared, tmp_path, name):
    theirs = shared / "kaldi/data" / name
    ours = read_lang(shared / "kaldi/data/dict", "<UNK>", position_dependent=name == "lang_pos")
    assert contents(ours) == contents(read_lang(theirs))
    write_lang(ours, tmp_path)
    for path in [*theirs.glob("*.txt"), theirs / "oov.int", *theirs.glob("phones/*")]:
        assert (tmp_path / path.relative_to(theirs)).read_text().split() == path.read_text().split(), path


pronunciations = st.tuples(
    st.sampled_from(["a", "B", "<UNK>", "ع", "$(x)", "'"]),
    st.sampled_from([1.0, 0.5, 0.125]),
    st.lists(st.sampled_from(["p", "ʃ", "SIL", "a_b"]), min_size=1, max_size=4).map(" ".join),
)


@given(st.lists(pronunciations, min_size=1, max_size=8), st.booleans(), st.sampled_from([None, "<UNK>"]))
def test_a_written_lang_reads_back_the_same_even_from_l_fst_alone(tmp_path_factory, rows, positions, oov):
    folder = tmp_path_factory.mktemp("lang")
    (folder / "lexiconp.txt").write_text("".join(f"{w} {p} {phones}\n" for w, p, phones in rows), "utf-8")
    lang = read_lang(folder, oov, positions)
    write_lang(lang, folder / "out")
    assert contents(read_lang(folder / "out")) == contents(lang)
    (folder / "out/phones/align_lexicon.int").unlink()
    assert contents(read_lang(folder / "out")) == contents(lang)


def test_l_fst_charges_for_the_pronunciation_and_for_each_choice_about_silence(tmp_path):
    (tmp_path / "lexiconp.txt").write_text("GO 0.25 g o\n")
    lang = read_lang(tmp_path)
    write_lang(lang, tmp_path / "lang")
    phones = [lang.phones.index(name) for name in ("g", "o", "SIL")]
    cost = path_cost(read_fst(tmp_path / "lang/L.fst"), phones, [lang.word_ids["GO"]])
    assert cost == pytest.approx(-math.log(0.25 * 0.5 * 0.5))


def test_the_placeholder_for_oov_is_no_word(tmp_path):
    write_lang(small_lang(tmp_path), tmp_path / "lang")
    lang = read_lang(tmp_path / "lang")
    assert int((tmp_path / "lang/oov.int").read_text()) not in read_fst(tmp_path / "lang/G.fst").words
    with pytest.raises(InputError, match=r'(?s)data/text:41: "DOG" is not in .*words.txt.*EMU.*--oov'):
        encode_transcripts(lang, said("CAT", "DOG", "EMU"))


def test_unknown_words_become_the_oov_word_and_are_counted(tmp_path, caplog):
    lang = small_lang(tmp_path, oov="<UNK>")
    ids = encode_transcripts(lang, said("<s>", "DOG", "CAT", "DOG", "</s>"))["u"]
    assert [lang.words[word] for word in ids] == ["<UNK>", "CAT", "<UNK>"]
    assert "2 of 5 words" in caplog.text
    assert lang.oov not in lang.real_words


def test_case_is_ignored_with_a_note(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    lang = small_lang(tmp_path)
    assert encode_transcripts(lang, said("cat", "At")) == encode_transcripts(lang, said("CAT", "AT"))
    assert "case" in caplog.text


def test_case_counts_where_the_lexicon_tells_words_apart_by_it():
    with pytest.raises(InputError, match='"Cat"'):
        encode_transcripts(word_lang(["US", "us", "CAT"]), said("Cat"))


def test_the_silence_of_a_word_lang_clashes_with_no_word():
    lang = word_lang(["sil", "SIL_", "ONE_B"])
    assert len(lang.units) == 4
    assert lang.phones[lang.optional_silence].casefold() not in ("sil", "sil_")
    assert lang.base_name(lang.units["ONE_B"][0]) == "ONE_B"


def test_word_positions_share_a_unit(lang):
    assert [lang.phones[phone] for phone in lang.units["a"]] == ["a_B", "a_E", "a_I", "a_S"]
    assert {lang.base_name(phone) for phone in lang.units["a"]} == {"a"}


def test_a_users_lang_is_copied_without_caches_or_links(lang, tmp_path):
    write_lang(lang, tmp_path / "theirs")
    (tmp_path / "theirs/tmp").mkdir()
    (tmp_path / "theirs/tmp/LG.fst").touch()
    shutil.move(tmp_path / "theirs/G.fst", tmp_path / "G.fst")
    (tmp_path / "theirs/G.fst").symlink_to("../G.fst")
    write_lang(read_lang(tmp_path / "theirs"), tmp_path / "exp/lang")
    assert (tmp_path / "exp/lang/G.fst").read_bytes() == (tmp_path / "G.fst").read_bytes()
    assert not (tmp_path / "exp/lang/tmp").exists()


def test_a_phone_that_the_dict_does_not_list_is_named_with_its_line(tmp_path):
    files = {
        "lexicon": "A a\nB b\n",
        "nonsilence_phones": "a",
        "silence_phones": "sil",
        "optional_silence": "sil",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.txt").write_text(text)
    with pytest.raises(InputError, match=r'lexicon.txt:2: the phone "b"'):
        read_lang(tmp_path)
