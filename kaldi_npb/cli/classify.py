"""`kaldi-npb classify`."""

from pathlib import Path

import click

from kaldi_npb.cli.options import PATH, check_output, jobs, no_commands


@click.command("classify")
@click.argument("exp", type=PATH)
@click.argument("data", type=PATH)
@click.argument("out", type=PATH)
@click.option(
    "--segments", type=PATH, help="Classify the segments of Kaldi alignments, CTM, TextGrid, .phn or lhotse."
)
@jobs
@no_commands
def command(exp: Path, data: Path, out: Path, segments: Path | None, nj: int, no_commands: bool) -> None:
    """Give each utterance one word, or each labelled segment one unit, in OUT/text."""
    from kaldi_npb.corpus.read import read_corpus
    from kaldi_npb.corpus.utterances import report_skipped
    from kaldi_npb.search.classification import classify_labelled, classify_utterances
    from kaldi_npb.search.experiment import open_experiment
    from kaldi_npb.search.results import references_of, write_results

    check_output(out)
    (model, lang), corpus = open_experiment(exp), read_corpus(data, not no_commands)
    if segments is None:
        found, references = classify_utterances(model, lang, corpus, nj), references_of(corpus, lang)
    else:
        found, references = classify_labelled(model, lang, corpus, segments, nj)
    report_skipped(corpus.skipped, corpus.total, corpus.path)
    if errors := write_results(out, found, references, in_step=segments is not None):
        click.echo(errors)
