"""An aligned corpus in the user's terms: their spellings, speakers and files, on each recording's clock."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby, islice
from typing import Literal, NamedTuple

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus.audio.samples import audio_info
from kaldi_npb.corpus.labels.files import Label
from kaldi_npb.corpus.streams import Location
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.errors import InputError
from kaldi_npb.graph.transcripts import ANY_SPEECH
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.kaldi.lang.language import without_position
from kaldi_npb.kaldi.lang.pronouncing import Transcripts
from kaldi_npb.search.aligned import DOUBTFUL, Aligned, Mark
from kaldi_npb.search.output.spool import Spool

Kind = Literal["skipped", "unplaced", "untranscribed", "doubtful"]
_WRONG_GUESS = DOUBTFUL / 2  # the confidence of a word that any speech fits better than its guess


class WordResult(NamedTuple):
    word: str
    start: Seconds
    end: Seconds
    confidence: float
    mark: Mark
    pronunciation: Literal["lexicon", "guessed", "any speech"]


class Finding(NamedTuple):
    """A stretch that a person should check."""

    kind: Kind
    utterance: Utterance
    start: Seconds
    end: Seconds
    text: str = ""  # its words, or why it was skipped
    confidence: float | None = None  # the lowest of its words'


def word_ids(transcripts: Transcripts) -> dict[str, tuple[int, ...]]:
    """The transcripts as the search takes them."""
    lang = transcripts.lang
    ids = {
        name: word if lang.pronunciations[word][0].phones else ANY_SPEECH
        for name, word in lang.word_ids.items()
    }
    return {name: tuple(ids[word.entry or ""] for word in own) for name, own in transcripts.words.items()}


def _as_one(token: str, words: list[WordResult]) -> WordResult:
    """A token that was aligned in parts, such as worn-out. It is as doubtful as its worst part."""
    if not (placed := [word for word in words if word.mark != "unplaced"]):
        return words[0]._replace(word=token)
    mark: Mark = "doubtful" if any(word.mark for word in words) else ""
    source = min(word.pronunciation for word in words)  # the least sure comes first in the alphabet
    return WordResult(
        token, placed[0].start, placed[-1].end, min(word.confidence for word in words), mark, source
    )


class Results:
    """Labels take many times the memory of an alignment, so each utterance's are made when asked for."""

    def __init__(
        self, corpus: Corpus, model: AcousticModel, transcripts: Transcripts, aligned: Iterable[Aligned]
    ) -> None:
        self.corpus, self.model, self.transcripts = corpus, model, transcripts
        self.aligned = Spool(aligned)
        recordings = defaultdict(list)
        for utterance in sorted(corpus.utterances, key=lambda each: (each.recording, each.offset)):
            recordings[utterance.recording].append(utterance)
        self.recordings = dict(recordings)  # each one's utterances in the order of time, skipped or not
        lang = transcripts.lang
        self._silences = {lang.phones[lang.optional_silence]} if lang.optional_silence else set()

    def file_of(self, utterance: Utterance) -> str:
        if self.corpus.tree:
            return self.corpus.tree.audio[utterance.recording].as_posix()
        audio = utterance.audio
        return audio.name if isinstance(audio, Location) and not audio.is_command else ""

    def speaker_of(self, utterance: Utterance) -> str:
        return self.corpus.tree.speaker_names[utterance.speaker] if self.corpus.tree else utterance.speaker

    def length_of(self, utterance: Utterance) -> Seconds | None:
        """The length of the utterance's recording, if it is known without running a command."""
        lengths, audio = self.corpus.recording_lengths, utterance.audio
        if utterance.recording not in lengths and isinstance(audio, Location) and not audio.is_command:
            with suppress(InputError):
                info = audio_info(utterance)
                lengths[utterance.recording] = info.samples / info.rate
        return lengths.get(utterance.recording)

    def end_of(self, utterance: Utterance) -> Seconds:
        """Where the utterance's audio ends, or without that its frames."""
        stated = None if utterance.duration is None else utterance.offset + utterance.duration
        if known := [end for end in (stated, self.length_of(utterance)) if end is not None]:
            return min(known)
        aligned = self.aligned.get(utterance.id)
        return utterance.offset + (float(aligned.times[-1]) if aligned else 0.0)

    def words(self, utterance: Utterance, origin: Seconds | None = None) -> list[WordResult]:
        """All its words, unless it was skipped. `origin` is its start, by default within its recording."""
        if utterance.id not in self.aligned:
            return []
        lang, typed = self.transcripts.lang, self.transcripts.words[utterance.id]
        origin, results = utterance.offset if origin is None else origin, []
        aligned = self.aligned[utterance.id]
        without_phones = set(aligned.alignment.positions[aligned.alignment.phones == 0].tolist())
        for place, start, end, confidence, mark in aligned.words():
            word = lang.word_ids[typed[place].entry or ""]
            times = round(origin + start, 6), round(origin + end, 6)
            result = WordResult(typed[place].spelling, *times, round(confidence, 3), mark, "lexicon")
            if word == lang.oov or not lang.pronunciations[word][0].phones:
                result = result._replace(pronunciation="any speech")
            elif place in without_phones:
                result = result._replace(confidence=_WRONG_GUESS, mark="doubtful", pronunciation="any speech")
            elif word in lang.guessed:
                result = result._replace(pronunciation="guessed")
            results.append(result)
        if self.transcripts.tokens is None:
            return results
        parts = iter(results)
        return [
            _as_one(token, list(islice(parts, size))) for token, size in self.transcripts.tokens[utterance.id]
        ]

    def labels(self, tier: str, utterance: Utterance, origin: Seconds | None = None) -> list[Label]:
        """The placed words, or the phones or states as the model names them, silence included."""
        if tier == "word":
            return [Label(*word[:3]) for word in self.words(utterance, origin) if word.mark != "unplaced"]
        if utterance.id not in self.aligned:
            return []
        aligned, origin = self.aligned[utterance.id], utterance.offset if origin is None else origin
        labels = aligned.phones(self.model) if tier == "phone" else aligned.states(self.model)
        return [Label(name, round(origin + start, 6), round(origin + end, 6)) for name, start, end in labels]

    def phones(self, utterance: Utterance) -> list[Label]:
        """The phones as a lexicon writes them, without the silence between words."""
        labels = [label for label in self.labels("phone", utterance) if label.name not in self._silences]
        if self.transcripts.lang.position_dependent:
            return [label._replace(name=without_position(label.name)) for label in labels]
        return labels

    def findings(self, utterance: Utterance) -> list[Finding]:
        """In the order of time. Neighbouring words with the same mark make one finding."""
        if utterance.id not in self.aligned:
            reason = self.corpus.skipped.get(utterance.id, "")
            return [Finding("skipped", utterance, utterance.offset, self.end_of(utterance), reason)]
        found = [
            Finding(
                "untranscribed",
                utterance,
                round(utterance.offset + start, 6),
                round(utterance.offset + end, 6),
            )
            for start, end in self.aligned[utterance.id].untranscribed()
        ]
        for mark, group in groupby(self.words(utterance), lambda word: word.mark):
            if mark:
                run = list(group)
                text, lowest = " ".join(word.word for word in run), min(word.confidence for word in run)
                found.append(Finding(mark, utterance, run[0].start, run[-1].end, text, lowest))
        return sorted(found, key=lambda finding: finding.start)
