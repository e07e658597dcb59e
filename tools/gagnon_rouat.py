"""Gagnon and Rouat's experiment on FSDD, clean, with noise and with reverberation, as Markdown tables.

Each fold tests on two speakers and trains on the other four. Training never hears noise.
"""

import argparse
import json
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import fftconvolve

import kaldi_npb
from kaldi_npb.corpus.audio.mfcc import mfcc
from kaldi_npb.corpus.kaldi.archives import write_matrices
from kaldi_npb.hmm.scoring import state_log_likelihoods, unit_arcs
from kaldi_npb.kaldi.lang.directory import read_lang
from kaldi_npb.kernels.trellis import segment_log_likelihoods
from kaldi_npb.methods.flatten_prune import flatten
from kaldi_npb.search.classify import WordClassifier

RATE = 8000
SNRS = (20, 15, 10, 5, 0)  # dB
REVERBERATION = 0.6  # seconds for a sound to fall by 60 dB
CHAIN = {"states": 8, "gaussians": 3}
AS_IN_PAPER = CHAIN | {"method": "flatten-prune", "frame_weight": 1.0, "covariance_prior": 2.0}
SYSTEMS = {
    "Chain": CHAIN | {"method": "baum-welch"},
    "No feedback": AS_IN_PAPER,
    "Feedback": AS_IN_PAPER | {"feedback": 10},
}


def impulse_response(rng):
    """A direct sound, and a tail of decaying noise with four times its energy."""
    times = np.arange(round(REVERBERATION / 2 * RATE)) / RATE
    tail = rng.standard_normal(len(times)) * 10 ** (-3 * times / REVERBERATION)
    return np.append(1, 2 * tail / np.linalg.norm(tail))


def with_noise(sounds, snr, talkers, rng):
    """White noise for half of the sounds, and for the rest the babble of eight of `talkers`."""
    noisy = {}
    for name, samples in sounds.items():
        noise = rng.standard_normal(len(samples))
        if rng.random() < 0.5:
            voices = [talkers[place] for place in rng.integers(len(talkers), size=8)]
            noise = sum(np.resize(np.roll(v, rng.integers(len(v))), len(samples)) / v.std() for v in voices)
        noisy[name] = samples + noise * samples.std() / noise.std() * 10 ** (-snr / 20)
    return noisy


def data_dir(folder, sounds, room):
    """Ids are SPEAKER-DIGIT-TAKE."""
    folder.mkdir(exist_ok=True)
    features = ((name, mfcc(fftconvolve(sounds[name], room), RATE)) for name in sorted(sounds))
    write_matrices(f"ark,scp:{folder}/feats.ark,{folder}/feats.scp", features)
    for table, part in (("utt2spk", 0), ("text", 1)):
        (folder / table).write_text("".join(f"{name} {name.split('-')[part]}\n" for name in sorted(sounds)))
    return folder


def flattening_change(model, features):
    """The most that flattening changes any unit's log-likelihood of any utterance, in nats a frame."""
    lengths, frames = np.array([len(part) for part in features]), np.concatenate(features)
    bounds, largest = np.append(0, lengths.cumsum()), 0.0
    for unit in model.units.values():
        before, after = (
            segment_log_likelihoods(state_log_likelihoods(each, frames), unit_arcs(each), bounds)
            for each in (unit, flatten(unit))
        )
        fits = np.isfinite(before) | np.isfinite(after)
        largest = max(largest, (np.abs(before[fits] - after[fits]) / lengths[fits]).max())
    return largest


def run_fold(work, train, tests, room, seed, jobs):
    """Errors by kind of test and system, each system's findings, and `flattening_change`."""
    data, classifiers, findings, errors = data_dir(work / "train", train, room), {}, {}, Counter()
    models = {}
    for system, options in SYSTEMS.items():
        models[system] = kaldi_npb.train(data, work / "exp", seed=seed, nj=jobs, **options)
        classifiers[system] = WordClassifier(models[system], read_lang(work / "exp/lang"))
        findings[system] = json.loads((work / "exp/training.json").read_text())["findings"]
    for kind, sounds in tests:
        features = dict(kaldi_npb.read_features(data_dir(work / "test", sounds, room), models["Chain"]))
        parts, digits = list(features.values()), [name.split("-")[1] for name in features]
        for system, classify in classifiers.items():
            errors[kind, system] += int((np.array(classify(parts)) != digits).sum())
        errors[kind, "tested"] += len(parts)
        if kind == "none":
            change = flattening_change(models["Chain"], parts)
    return errors, findings["No feedback"]["flatten-prune"], change


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fsdd", type=Path, help="the corpus, with recordings/")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--nj", type=int, default=1)
    arguments = parser.parse_args()
    sounds = {}
    for path in sorted(arguments.fsdd.glob("recordings/*.wav")):
        digit, speaker, take = path.stem.split("_")
        sounds[f"{speaker}-{digit}-{take}"] = soundfile.read(path, dtype="int16")[0].astype(float)
    if not sounds:
        parser.error(f"{arguments.fsdd} has no recordings/*.wav")
    speakers, rng = sorted({name.split("-")[0] for name in sounds}), np.random.default_rng(0)
    rooms, notes = {"dry": np.ones(1), "reverberant": impulse_response(rng)}, []

    print(f"| Room | Noise | {' | '.join(SYSTEMS)} |\n" + "|---" * (2 + len(SYSTEMS)) + "|")
    for room, response in rooms.items():
        errors = Counter()
        for first in range(0, len(speakers), 2):
            held_out = speakers[first : first + 2]
            test = {name: each for name, each in sounds.items() if name.split("-")[0] in held_out}
            train = {name: each for name, each in sounds.items() if name not in test}
            tests = [("none", test)]
            tests += [("20 to 0 dB", with_noise(test, snr, list(train.values()), rng)) for snr in SNRS]
            with tempfile.TemporaryDirectory() as work:
                found, findings, change = run_fold(
                    Path(work), train, tests, response, arguments.seed, arguments.nj
                )
            errors.update(found)
            paths = [frames for name, frames in findings["shortest_paths"].items() if name.isdigit()]
            clean = ", ".join(str(found["none", system]) for system in SYSTEMS)
            imbalance = "{transitions:.2f} | {emissions:.0f}".format(**findings["imbalance"])
            notes.append(
                f"| {room} | {', '.join(held_out)} | {clean} | {change:.0e} | {imbalance} "
                f"| {findings['threshold']} | {min(paths)} to {max(paths)} |"
            )
        for kind in dict(tests):
            rates = (f"{100 * errors[kind, system] / errors[kind, 'tested']:.2f}" for system in SYSTEMS)
            print(f"| {room} | {kind} | {' | '.join(rates)} |", flush=True)
    print("\n| Room | Held out | Errors without noise | Flattening's change ", end="")
    print("| Var ln α | Var ln β | Threshold | Shortest paths |", "|---" * 8 + "|", *notes, sep="\n")


if __name__ == "__main__":
    main()
