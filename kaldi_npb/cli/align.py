"""`kaldi-npb align`."""

from pathlib import Path

import click

from kaldi_npb.cli.options import PATH, check_output, jobs, no_commands, scheduler


@click.command("align")
@click.argument("exp", type=PATH)
@click.argument("data", type=PATH)
@click.argument("out", type=PATH)
@click.option(
    "--lang",
    "lexicon",
    type=PATH,
    metavar="LEXICON",
    help="More words, or corrected ones, in the model's phones.",
)
@click.option(
    "--format",
    "formats",
    type=click.Choice(["textgrid", "ctm", "csv", "json", "lhotse", "kaldi"]),
    multiple=True,
    help="May be repeated. A folder of recordings gets the first four, and other data ctm. "
    "kaldi is what align_si.sh writes; alone, it makes no confidences and no review.",
)
@click.option(
    "--beam", type=click.FloatRange(1, 1e6), default=10.0, help="As in Kaldi; it widens on failure."
)
@jobs
@scheduler
@no_commands
def command(
    exp: Path,
    data: Path,
    out: Path,
    lexicon: Path | None,
    formats: tuple[str, ...],
    beam: float,
    nj: int,
    scheduler: str | None,
    no_commands: bool,
) -> None:
    """Find the times of DATA's words, phones and states.

    DATA is a folder of recordings with transcripts, a Kaldi data directory or lhotse manifests.
    OUT/words.csv has each word's confidence, and OUT/review.html plays the most doubtful stretches.
    """
    from kaldi_npb.corpus.read import read_corpus
    from kaldi_npb.corpus.utterances import report_skipped
    from kaldi_npb.kaldi.lang.for_corpus import alignment_transcripts
    from kaldi_npb.kaldi.lang.pronouncing import write_guesses
    from kaldi_npb.search.aligner import align_corpus
    from kaldi_npb.search.experiment import open_experiment
    from kaldi_npb.search.output.files import check_formats, list_findings, usual_formats, write_aligned
    from kaldi_npb.search.output.results import Results, word_ids
    from kaldi_npb.search.output.tables import write_words

    check_output(out)
    (model, lang), corpus = open_experiment(exp), read_corpus(data, not no_commands)
    formats = formats or usual_formats(corpus)
    check_formats(out, formats, corpus)
    for_kaldi = "kaldi" in formats
    transcripts = alignment_transcripts(corpus, lang, lexicon, for_kaldi)
    reviewed = set(formats) != {"kaldi"}
    search = beam, word_ids(transcripts), for_kaldi, reviewed, scheduler
    aligned = align_corpus(model, transcripts.lang, corpus, nj, *search)
    results = Results(corpus, model, transcripts, aligned)
    report_skipped(corpus.skipped, corpus.total, corpus.path)
    write_aligned(out, formats, results, lang, nj)
    write_guesses(out, transcripts.guesses, lexicon)
    if reviewed:
        from kaldi_npb.report.review import write_review

        write_words(out / "words.csv", results)
        write_review(out / "review.html", results, list_findings(out, results))
    click.echo(f"{out}: aligned {len(results.aligned)} of {corpus.total} utterances")
