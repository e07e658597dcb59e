"""`kaldi-npb loglikes`."""

from pathlib import Path

import click

from kaldi_npb.cli.options import PATH, jobs, no_commands


@click.command("loglikes")
@click.argument("exp", type=PATH)
@click.argument("data", type=PATH)
@click.argument("wspecifier")
@jobs
@no_commands
def command(exp: Path, data: Path, wspecifier: str, nj: int, no_commands: bool) -> None:
    """Write log-likelihoods, frames by pdfs, for latgen-faster-mapped and other decoders.

    Columns are the pdf ids of EXP/final.mdl. Full covariances count in full.
    WSPECIFIER is Kaldi's, such as ark:- or ark,scp:scores.ark,scores.scp.
    """
    from kaldi_npb.corpus.kaldi.archives import write_matrices
    from kaldi_npb.corpus.read import read_corpus
    from kaldi_npb.hmm.store import load_model
    from kaldi_npb.search.likelihoods import kaldi_log_likelihoods

    write_matrices(wspecifier, kaldi_log_likelihoods(load_model(exp), read_corpus(data, not no_commands), nj))
