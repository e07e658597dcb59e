"""`kaldi-npb demo`."""

from pathlib import Path

import click

from kaldi_npb.cli.options import PATH, check_output, jobs
from kaldi_npb.methods.table import DEFAULT_METHOD


@click.command("demo")
@click.argument("out", type=PATH, default="exp/demo")
@jobs
def command(out: Path, nj: int) -> None:
    """Train and test on real spoken digits, and leave a Kaldi model in OUT.

    Prints the fixed-size baseline's error on held-out recordings, then the default method's.
    """
    from kaldi_npb.corpus.read import read_corpus
    from kaldi_npb.errors import log
    from kaldi_npb.search.classification import classify_utterances
    from kaldi_npb.search.experiment import open_experiment
    from kaldi_npb.search.results import references_of, write_results
    from kaldi_npb.training.digits import digits_file, write_digits
    from kaldi_npb.training.settings import Settings
    from kaldi_npb.training.trainer import train_corpus

    check_output(out)
    write_digits(digits_file(), out / "digits")
    log.info("The first run compiles the kernels, which takes up to a minute.")
    for method, exp in (("baum-welch", out / "baseline"), (DEFAULT_METHOD, out)):
        train_corpus(read_corpus(out / "digits/train"), exp, Settings(method=method, nj=nj))
        (model, lang), test = open_experiment(exp), read_corpus(out / "digits/test")
        found = classify_utterances(model, lang, test, nj)
        click.echo(f"{method}: {model.states} states, {model.gaussians} Gaussians, in {exp}")
        click.echo(write_results(exp / "test", found, references_of(test, lang)))
