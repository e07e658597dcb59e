"""Writing a Kaldi data directory's utterances as lhotse manifests."""

import io
import json
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.audio.mfcc import hop
from kaldi_npb.corpus.audio.samples import audio_info, describe, sample_span
from kaldi_npb.corpus.features import detect_pipeline, raw_frames
from kaldi_npb.corpus.kaldi.data_dir import KALDI_SAMPLE_RATE
from kaldi_npb.corpus.labels.files import file_stem
from kaldi_npb.corpus.lhotse.cuts import AUDIO_DURATION, frames_in
from kaldi_npb.corpus.lhotse.manifests import cut_of
from kaldi_npb.corpus.staging import staging
from kaldi_npb.corpus.streams import Location, writing
from kaldi_npb.corpus.utterances import Corpus, Record, Skipped, Utterance, report_skipped
from kaldi_npb.errors import InputError, log, some_of
from kaldi_npb.files import write_bytes
from kaldi_npb.hmm.pipeline import Pipeline

_SPARE_FRAMES = 2  # past the audio, as --snip-edges=false and subsegment_data_dir.sh leave


def write_manifests(folder: Path, corpus: Corpus) -> int:
    """Writes cuts, supervisions and recordings, with any features as NumPy files. Returns how many cuts."""
    with staging(folder, stale=["recordings.jsonl.gz"]) as stage:
        cuts = build_cuts(corpus, stage / "features", always_features=True)
        report_skipped(corpus.skipped, corpus.total, corpus.path)
        recordings = {cut["recording"]["id"]: cut["recording"] for cut in cuts if "recording" in cut}
        for features in (cut["features"] for cut in cuts if "features" in cut):
            features["storage_path"] = os.path.abspath(folder / "features")
        write_records(stage / "cuts.jsonl.gz", cuts)
        write_records(stage / "supervisions.jsonl.gz", map(_on_recording, cuts))
        if recordings:
            write_records(stage / "recordings.jsonl.gz", recordings.values())
    return len(cuts)


def write_records(path: Path, records: Iterable[Record]) -> None:
    """JSON lines, or one list if the name has .json; gzipped if it ends in .gz."""
    try:
        lines = [json.dumps(record, ensure_ascii=False).encode() for record in records]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{path}: the cuts hold data that JSON cannot ({error}).\nSave their audio and features to files."
        ) from None
    listed = path.name.removesuffix(".gz").endswith(".json")
    with writing(os.path.abspath(path)) as stream:
        stream.write(b"[\n" + b",\n".join(lines) + b"\n]\n" if listed else b"\n".join([*lines, b""]))


def build_cuts(corpus: Corpus, feature_folder: Path, always_features: bool) -> list[Record]:
    """One cut for each utterance. Stored features are copied if `always_features`, or if audio is lacking."""
    recordings: dict[str, Record] = {}
    cuts, faults = {}, []
    for utterance in corpus.utterances:
        try:
            cuts[utterance.id] = _audio_cut(utterance, recordings)
        except InputError as error:
            if utterance.features:
                faults += [error] if utterance.audio else []
            elif isinstance(error, Skipped):
                corpus.skipped[utterance.id] = error.reason
            else:
                raise
    if faults:
        log.warning("%d cuts get features but no audio. The first: %s", len(faults), faults[0])
    stored = any(utterance.features for utterance in corpus.utterances)
    if stored and (always_features or len(cuts) < len(corpus.utterances)):
        pipeline = detect_pipeline(corpus)
        if not pipeline.sample_rate:
            log.info(
                "%s does not give its sample rate, so the manifest says %d Hz.",
                corpus.path,
                KALDI_SAMPLE_RATE,
            )
        heard = set(cuts)
        cuts = {
            utterance.id: _with_features(cuts.get(utterance.id), utterance, frames, pipeline, feature_folder)
            for utterance, frames in raw_frames(corpus, pipeline)
        }
        if longer := [name for name in cuts if name in heard and "recording" not in cuts[name]]:
            log.warning(
                "%d cuts lose their audio, which their features outlast: %s", len(longer), some_of(longer)
            )
    return [cuts[name] for name in sorted(cuts)]


def _audio_cut(utterance: Utterance, recordings: dict[str, Record]) -> Record:
    if utterance.recording not in recordings:
        rate, samples, channels, _ = audio_info(utterance)
        assert isinstance(utterance.audio, Location)
        recordings[utterance.recording] = {
            "id": utterance.recording,
            "sources": [_source(utterance, utterance.audio) | {"channels": list(range(channels))}],
            "sampling_rate": rate,
            "num_samples": samples,
            "duration": samples / rate,
            "channel_ids": list(range(channels)),
        }
    recording = recordings[utterance.recording]
    rate, place = recording["sampling_rate"], describe(utterance)
    if (utterance.channel or 0) not in recording["channel_ids"]:
        raise InputError(f"{place}: the audio has no channel {utterance.channel}.\nName one that it has.")
    first, last = sample_span(utterance.offset, utterance.duration, rate, recording["num_samples"], place)
    if last <= first:
        raise Skipped(place, "its audio is empty")
    return cut_of(
        _supervision(replace(utterance, offset=first / rate, duration=(last - first) / rate)), recording
    )


def _source(utterance: Utterance, location: Location) -> Record:
    if location.offset or (location.name.endswith(".gz") and not location.is_command):
        raise InputError(
            f"{describe(utterance)}: lhotse cannot read audio inside an archive.\n"
            "Name a command in wav.scp that prints it."
        )
    return {"type": "command" if location.is_command else "file", "source": location.name}


def _supervision(utterance: Utterance) -> Record:
    fields = {
        "id": utterance.id,
        "recording_id": utterance.recording,
        "start": utterance.offset,
        "duration": utterance.duration,
        "channel": utterance.channel or 0,
        "text": None if utterance.words is None else " ".join(utterance.words),
        "speaker": utterance.speaker,
        "gender": utterance.gender,
    }
    return {key: value for key, value in fields.items() if value is not None}


def _on_recording(cut: Record) -> Record:
    """A cut's supervision as a supervisions manifest has it: timed on the recording, and at full length."""
    supervision = cut["supervisions"][0] | {"start": cut["start"]}
    return supervision | {"duration": supervision.pop("custom", {}).get(AUDIO_DURATION, cut["duration"])}


def _with_features(
    cut: Record | None, utterance: Utterance, frames: Floats, pipeline: Pipeline, folder: Path
) -> Record:
    """lhotse wants a frame for every shift of a cut's length, so the cut ends where Kaldi's frames do."""
    rate = pipeline.sample_rate or KALDI_SAMPLE_RATE
    shift = hop(rate, pipeline.frame_shift) / rate
    if cut and len(frames) - (room := frames_in(cut["duration"], shift)) > 0:
        if room and len(frames) - room <= _SPARE_FRAMES:
            frames = frames[:room]
        else:
            cut = None
    duration = round(len(frames) * shift, 9)
    content, key = io.BytesIO(), f"{file_stem(utterance.id)}.npy"
    np.save(content, frames, allow_pickle=False)
    write_bytes(folder / key, content.getvalue())
    if cut is None:
        cut = cut_of(_supervision(replace(utterance, duration=duration)), {})
    elif cut["duration"] > duration:
        cut["supervisions"][0] |= {"duration": duration, "custom": {AUDIO_DURATION: cut["duration"]}}
        cut["duration"] = duration
    cut["features"] = {
        "type": "kaldi",
        "num_frames": len(frames),
        "num_features": frames.shape[1],
        "frame_shift": shift,
        "sampling_rate": rate,
        "start": cut["start"],
        "duration": duration,
        "storage_type": "numpy_files",
        "storage_path": os.path.abspath(folder),
        "storage_key": key,
        "recording_id": utterance.recording,
        "channels": cut["channel"],
    }
    return cut
