"""`kaldi-npb align`."""

from pathlib import Path

import click

from kaldi_npb.cli.options import PATH, check_output, jobs, no_commands


@click.command("align")
@click.argument("exp", type=PATH)
@click.argument("data", type=PATH)
@click.argument("out", type=PATH)
@click.option(
    "--format",
    "form",
    type=click.Choice(["ctm", "textgrid", "lhotse", "kaldi"]),
    default="ctm",
    help="words.ctm, phones.ctm and states.ctm; ID.TextGrid; cuts.jsonl.gz; or what align_si.sh writes.",
)
@click.option(
    "--beam", type=click.FloatRange(1, 1e6), default=10.0, help="As in Kaldi; it widens on failure."
)
@jobs
@no_commands
def command(exp: Path, data: Path, out: Path, form: str, beam: float, nj: int, no_commands: bool) -> None:
    """Find the times of DATA's words, phones and states.

    OUT/scores lists the utterances, worst first. A score far below the others points at a wrong transcript.
    """
    from kaldi_npb.corpus.read import read_corpus
    from kaldi_npb.corpus.utterances import report_skipped
    from kaldi_npb.search.aligner import align_corpus
    from kaldi_npb.search.alignment_files import write_aligned
    from kaldi_npb.search.experiment import open_experiment

    check_output(out)
    (model, lang), corpus = open_experiment(exp), read_corpus(data, not no_commands)
    aligned = list(align_corpus(model, lang, corpus, nj, beam, strict=form == "kaldi"))
    report_skipped(corpus.skipped, corpus.total, corpus.path)
    write_aligned(out, form, aligned, model, lang, corpus, nj)
    click.echo(f"{out}: aligned {len(aligned)} of {corpus.total} utterances")
