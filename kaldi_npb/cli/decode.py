"""`kaldi-npb decode`."""

import statistics
from pathlib import Path

import click

from kaldi_npb.cli.options import PATH, check_output, jobs, no_commands, scheduler


def _weights(context: click.Context, parameter: click.Parameter, text: str) -> list[float]:
    try:
        weights = [float(part) for part in text.split(",")]
    except ValueError:
        weights = []
    if not weights or not all(1e-3 <= weight <= 1e3 for weight in weights):
        raise click.BadParameter("give positive numbers with commas between them, such as 8,10,12.")
    return weights


@click.command("decode")
@click.argument("exp", type=PATH)
@click.argument("data", type=PATH)
@click.argument("out", type=PATH)
@click.option("--lang", "lexicon", type=PATH, metavar="LEXICON", help="Other words, in the model's phones.")
@click.option("--lm", type=PATH, help="An ARPA model. Else the lang's G.fst, or a loop over its words.")
@click.option("--lm-weight", "weights", default="12", callback=_weights, help="W,...: the best is kept.")
@click.option("--beam", type=click.FloatRange(1, 1e6), default=13.0, help="As in Kaldi's decode.sh.")
@click.option("--max-active", type=click.IntRange(2, 2**31), default=7000, help="As in Kaldi's decode.sh.")
@click.option(
    "--decoder",
    "kind",
    type=click.Choice(["viterbi", "variational"]),
    default="viterbi",
    help="The best path of states, or of phones with their states summed.",
)
@click.option("--as-exported", is_flag=True, help="Use only what Kaldi's files hold of the model.")
@jobs
@scheduler
@no_commands
def command(
    exp: Path,
    data: Path,
    out: Path,
    lexicon: Path | None,
    lm: Path | None,
    weights: list[float],
    beam: float,
    max_active: int,
    kind: str,
    as_exported: bool,
    nj: int,
    scheduler: str | None,
    no_commands: bool,
) -> None:
    """Find the words in DATA, and write OUT/text."""
    from kaldi_npb.corpus.read import read_corpus
    from kaldi_npb.corpus.utterances import report_skipped
    from kaldi_npb.errors import InputError, log
    from kaldi_npb.graph.grammar import decoding_graph
    from kaldi_npb.kaldi.export import exported_model
    from kaldi_npb.kaldi.lang.extension import with_only_lexicon
    from kaldi_npb.search.adaptation import Adapter
    from kaldi_npb.search.decoder import Decoder
    from kaldi_npb.search.experiment import open_experiment
    from kaldi_npb.search.recognise import recognise
    from kaldi_npb.search.results import references_of, score, write_results
    from kaldi_npb.search.variational import VariationalDecoder

    check_output(out)
    (model, lang), corpus = open_experiment(exp), read_corpus(data, not no_commands)
    lang = with_only_lexicon(lang, lexicon) if lexicon else lang
    references = references_of(corpus, lang)
    if len(weights) > 1 and not references:
        raise InputError(f"{data}: has no transcripts by which to choose a weight.\nGive one --lm-weight.")
    if as_exported:
        model = exported_model(model)
    make = VariationalDecoder if kind == "variational" else Decoder
    decoder = make(model, decoding_graph(lang.folder or lang, lm), beam, max_active)
    adapter = None
    if model.speaker_adapted:
        viterbi = decoder.viterbi if isinstance(decoder, VariationalDecoder) else decoder
        adapter = Adapter(model, viterbi, lang.silence_phones, statistics.median(weights))
    texts = recognise(decoder, model.pipeline, lang, corpus, weights, nj, adapter, scheduler)
    report_skipped(corpus.skipped, corpus.total, corpus.path)
    best = 0
    if len(weights) > 1:
        scores = [score(references, text) for text in texts]
        for weight, each in zip(weights, scores, strict=True):
            log.info(f"Weight {weight:g}: {each.percent:.2f}% error")
        best = min(range(len(weights)), key=lambda place: scores[place].total)
        log.info(f"Keeping weight {weights[best]:g}.")
    if errors := write_results(out, texts[best], references):
        click.echo(errors)
