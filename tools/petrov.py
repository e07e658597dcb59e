"""Petrov, Pauls and Klein's experiments on a phone recognition task, as rows of a Markdown table.

All variants go on from one flat start. egs/speechocean762 makes such data, lexicon and phone bigram.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.graph.grammar import decoding_graph
from kaldi_npb.kaldi.export import exported_model
from kaldi_npb.kaldi.lang.directory import write_lang
from kaldi_npb.methods import baum_welch, split_merge
from kaldi_npb.methods.options import BaumWelchOptions, SplitMergeOptions
from kaldi_npb.parallel import one_blas_thread
from kaldi_npb.search.decoder import Decoder
from kaldi_npb.search.recognise import recognise
from kaldi_npb.search.results import references_of, score
from kaldi_npb.search.variational import VariationalDecoder
from kaldi_npb.training.plan import plan
from kaldi_npb.training.preparation import prepare
from kaldi_npb.training.settings import Settings
from kaldi_npb.workers import open_workers

LM_WEIGHT = 5  # the paper decodes with emissions to the power 0.2
BEAM = 10
EXPERIMENTS = ("rounds", "splitting", "exact", "training")


class Bench:
    def __init__(self, job, model, dev, graph, jobs):
        self.job, self.dev, self.graph, self.jobs = job, dev, graph, jobs
        for stage in takewhile(lambda each: each.name != "split-merge", plan(Settings(method="split-merge"))):
            for round_ in range(stage.rounds):
                model = stage.step(job, model, round_).model
        self.start, self.generation = model, job.generation

    def train(self, learner, options, fixed_boundaries=False):
        """The model after each round, with the CPU seconds until then."""
        self.job.generation, self.job.fixed_boundaries = self.generation, fixed_boundaries
        model, started, results = self.start, time.process_time(), []
        (stage,) = learner.stages(options)
        for round_ in range(stage.rounds):
            model = stage.step(self.job, model, round_).model
            results.append((model, time.process_time() - started))
        return results

    def show(self, name, rounds, model, seconds, kind=Decoder):
        started, lang = time.process_time(), self.job.lang
        decoder = kind(model, self.graph, BEAM)
        (texts,) = recognise(decoder, model.pipeline, lang, self.dev, [LM_WEIGHT], self.jobs)
        error, decoding = score(references_of(self.dev, lang), texts).percent, time.process_time() - started
        print(
            f"| {name} | {rounds} | {model.gaussians} | {error:.2f} | {seconds:.0f} | {decoding:.0f} |",
            flush=True,
        )


def compare(bench, options, exact_rounds, experiments):
    def trained(fixed_boundaries=False, **changes):
        return bench.train(split_merge, replace(options, **changes), fixed_boundaries)

    last = options.rounds
    print(
        "| Variant | Rounds | Gaussians | Error % | Training, CPU s | Decoding, CPU s |\n" + "|---" * 6 + "|"
    )
    if "rounds" in experiments:
        bench.show("baum-welch", "", *bench.train(baum_welch, BaumWelchOptions())[-1])
        for round_, (model, seconds) in enumerate(trained()):
            bench.show("split and merge", round_, model, seconds)
        bench.show("variational decoder", last, model, seconds, VariationalDecoder)
        bench.show("as exported", last, exported_model(model), seconds)
    if "splitting" in experiments:
        for round_, result in enumerate(trained(merge_share=0)[1:], 1):
            bench.show("split only", round_, *result)
        bench.show("direct", last, *trained(splitting="direct")[-1])
    if "exact" in experiments:
        bench.show("exact merge loss", exact_rounds, *trained(merge_loss="exact", rounds=exact_rounds)[-1])
    if "training" in experiments:
        bench.show("fixed boundaries", last, *trained(fixed_boundaries=True)[-1])
        bench.show("no flattening", last, *trained(frame_weight=1)[-1])
        bench.show("full covariances", last // 2, *trained(covariance="full", rounds=last // 2)[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("train", "dev", "lang", "lm"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--rounds", type=int, default=SplitMergeOptions().rounds)
    parser.add_argument("--exact-rounds", type=int, default=2, help="the exact loss is slow")
    parser.add_argument("--only", choices=EXPERIMENTS, nargs="+", default=EXPERIMENTS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--nj", type=int, default=1)
    arguments = parser.parse_args()
    settings = Settings(arguments.lang, "split-merge", seed=arguments.seed, nj=arguments.nj)
    with (
        tempfile.TemporaryDirectory() as work,
        open_workers(None, arguments.nj) as workers,
        one_blas_thread(),
    ):
        job, model, _ = prepare(read_corpus(arguments.train), settings, Path(work), workers)
        write_lang(job.lang, lang := Path(work, "lang"))
        bench = Bench(
            job, model, read_corpus(arguments.dev), decoding_graph(lang, arguments.lm), arguments.nj
        )
        compare(bench, SplitMergeOptions(rounds=arguments.rounds), arguments.exact_rounds, arguments.only)


if __name__ == "__main__":
    main()
