"""Scores `discover` and k-means with as many clusters against phone alignments of AN4's training set."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.cluster import KMeans

import kaldi_npb
from kaldi_npb.corpus.labels.read import Label
from kaldi_npb.search.label_agreement import agreement, read_reference
from kaldi_npb.training.discovery import discover

WIDTHS = (3, 5, 7, 9, 13)  # frames over which k-means may average its distances


def run(*arguments):
    subprocess.run([sys.executable, *map(str, arguments)], check=True, stdout=sys.stderr)


def labels_of(clusters, frame_shift):
    bounds = np.flatnonzero(np.diff(clusters, prepend=-1, append=-1))
    times = (bounds * frame_shift).tolist()
    return list(map(Label, map(str, clusters[bounds[:-1]].tolist()), times, times[1:]))


def k_means_scores(features, model, phones, seed):
    """Plain k-means, and its best scores over two scalings and every smoothing, chosen on the reference."""
    frames, every = np.concatenate(list(features.values())), []
    for scale in (1, frames.std(axis=0)):
        fitted = KMeans(len(model.units), n_init=1, max_iter=50, random_state=seed).fit(frames / scale)
        distances = {name: fitted.transform(part / scale) ** 2 for name, part in features.items()}
        for width in (1, *WIDTHS):
            found = {
                name: labels_of(
                    uniform_filter1d(part, width, axis=0).argmin(axis=1), model.pipeline.frame_shift
                )
                for name, part in distances.items()
            }
            score = agreement(phones, found)
            every.append((score.information, score.f_score))
    return every[0], np.max(every, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("an4", type=Path, help="the corpus, with etc/ and wav/")
    parser.add_argument("out", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--nj", type=int, default=1)
    arguments = parser.parse_args()
    out, jobs = arguments.out, arguments.nj

    run(Path(__file__).parents[1] / "egs/an4/prepare.py", arguments.an4, out)
    run("-m", "kaldi_npb", "features", out / "train", data := out / "mfcc", "--nj", jobs)
    kaldi_npb.train(data, out / "phones", lang=out / "dict", method="baum-welch", gaussians=8, nj=jobs)
    phones = read_reference(out / "phones", kaldi_npb.read_corpus(data))

    print("| Seed | Units | Method | NMI | Boundary F-score |\n|---|---|---|---|---|")
    for seed in range(arguments.seeds):
        started = time.process_time()
        model, units = discover(kaldi_npb.read_corpus(data), out / f"seed{seed}", 150, seed, jobs)
        seconds, ours = time.process_time() - started, agreement(phones, units)
        print(f"discover: {ours}, in {seconds:.0f} CPU seconds", file=sys.stderr)
        plain, best = k_means_scores(dict(kaldi_npb.read_features(data, model)), model, phones, seed)
        rows = {"discover": (ours.information, ours.f_score), "k-means": plain, "k-means at its best": best}
        for method, (information, f_score) in rows.items():
            print(
                f"| {seed} | {len(model.units)} | {method} | {information:.3f} | {f_score:.3f} |", flush=True
            )


if __name__ == "__main__":
    main()
