import numpy as np

from kaldi_npb.corpus.kaldi.archives import read_int_vectors
from kaldi_npb.corpus.utterances import Utterance
from kaldi_npb.kaldi.alignments import read_alignments, split_by_speaker, write_alignments
from tests.kaldi.samples import random_model, speak


def corpus_of(counts):
    return [
        Utterance(f"s{speaker:02}-{number:02}", f"s{speaker:02}")
        for speaker, count in enumerate(counts)
        for number in range(count)
    ]


def test_jobs_are_balanced_by_whole_speakers():
    assert list(map(len, split_by_speaker(corpus_of([9, 3, 3, 3]), 2))) == [9, 9]
    assert list(map(len, split_by_speaker(corpus_of([2, 5]), 8))) == [2, 5]


def test_jobs_are_those_of_split_scp(recipe, tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(15):
        counts = rng.geometric(0.1, rng.integers(1, 25))
        utterances, jobs = corpus_of(counts), int(rng.integers(1, len(counts) + 1))
        (tmp_path / "utt2spk").write_text("".join(f"{each.id} {each.speaker}\n" for each in utterances))
        recipe(f"utils/split_scp.pl --utt2spk=utt2spk utt2spk $(seq {jobs})")
        theirs = [(tmp_path / str(job + 1)).read_text().split()[::2] for job in range(jobs)]
        assert split_by_speaker(utterances, jobs) == theirs


def test_written_alignments_read_back_as_phones_in_time(exp, lang):
    model = random_model(lang, 1)
    utterances, alignments, _ = speak(model, lang, 6)
    del alignments[utterances[0].id]
    write_alignments(exp, model, utterances, alignments, 5)
    assert (exp / "num_jobs").read_text() == "3\n"
    assert [name for name, _ in read_int_vectors(exp / "ali.1.gz")] == [utterances[1].id]
    (exp / "frame_subsampling_factor").write_text("2\n")
    labels = read_alignments(exp, frame_shift=0.25)
    assert labels.keys() == alignments.keys()
    for name, alignment in alignments.items():
        assert [label.name for label in labels[name]] == [lang.phones[phone] for phone in alignment.phones]
        assert [2 * label.end for label in labels[name]] == alignment.bounds[1:].tolist()
