"""Runs the examples in README.md and docs/, each page in a folder of its own with a small corpus.

Python blocks run in order, and `print(x)  # text` must print that text. Each `kaldi-npb` line runs too, with
a stand-in for every input that the page has not made.
"""

import re
import shlex
import shutil
from pathlib import Path

import click
import pytest

from kaldi_npb.cli.main import cli
from tests import speech

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<python>(?s:.*?))^```|^ *(?:\$ )?kaldi-npb (?P<command>(?:.*\\\n)*.*)", re.MULTILINE
)
MAKE_EXP = {"train", "import", "discover"}


def examples_in(page):
    """A sentence may begin with the command's name, so a command must be indented or fenced."""
    text = page.read_text("utf-8")
    return [
        found
        for found in EXAMPLE.finditer(text)
        if found["python"] or found[0].startswith("    ") or text.count("```", 0, found.start()) % 2
    ]


@pytest.fixture(scope="module")
def stand_ins(tmp_path_factory, run):
    """By the name of a file, or of a command's parameter."""
    folder = tmp_path_factory.mktemp("stand-ins")
    data, lexicon, truth = speech.write_speech(folder / "data", speech.draw(16), audio=True)
    exp = folder / "exp"
    run("train", data, exp, "--lang", lexicon, "--method", "baum-welch", "--gaussians", 1, "--nj", 1)
    run("decode", exp, data, folder / "decode", "--nj", 1)
    run("convert", data, folder / "manifests")
    words = ["<s>", "</s>", *speech.LEXICON]
    unigrams = "".join(f"-1 {word}\n" for word in words)
    (folder / "lm").write_text(f"\\data\\\nngram 1={len(words)}\n\n\\1-grams:\n{unigrams}\n\\end\\\n")
    ctm = speech.write_true_ctm(folder / "phones.ctm", truth)
    models = dict.fromkeys(["exp", "kaldi_exp", "start_from", "alignments"], exp)
    made = {name: folder / name for name in ("data", "manifests", "lm")}
    made |= {"corpus": speech.write_folder(folder / "corpus", truth), "lexicon": lexicon}
    return (
        models
        | made
        | {"lang": exp / "lang", "lexicon.txt": lexicon, "reference": ctm, "decodes": folder / "decode"}
    )


def provide(path, stand_in):
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if stand_in.is_dir() else shutil.copyfile)(stand_in, path)


def run_command(line, run, stand_ins):
    words = shlex.split(re.split(r" [|>] | && ", line.replace("\\\n", " "))[0], comments=True)
    name, arguments = words[0], words[1:]
    if name.startswith("-") or "--help" in arguments:
        run(*words)
        return
    given = cli.get_command(click.Context(cli), name).make_context(name, list(arguments)).params
    paths = [
        (key, path)
        for key, value in given.items()
        for path in (value if isinstance(value, tuple) else [value])
        if isinstance(path, Path)
    ]
    inputs = [(key, path) for key, path in paths if key != "out" and not (key == "exp" and name in MAKE_EXP)]
    # These are only parsed: CI runs the demo, and the others need what this folder cannot hold.
    outside = any(not path.resolve().is_relative_to(Path.cwd()) for _, path in paths)
    if name in ("demo", "install-steps") or outside or given.get("scheduler") or given.get("variables"):
        return
    for key, path in inputs:
        provide(
            path, next(stand_ins[each] for each in (path.name, key, *path.parts, "data") if each in stand_ins)
        )
    run(*words)


def run_python(code, namespace, capsys):
    if "lhotse" in code:
        pytest.importorskip("lhotse")
    capsys.readouterr()
    exec(code, namespace)
    printed = capsys.readouterr().out.splitlines()
    for promised in re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE):
        assert promised in printed


@pytest.mark.parametrize("page", [*filter(examples_in, PAGES)], ids=lambda page: str(page.relative_to(ROOT)))
def test_the_examples_run(page, stand_ins, run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples_in(page):
        if example["command"]:
            run_command(example["command"], run, stand_ins)
            continue
        usual = {"data/train": "data", "data/test": "data", "data/lang": "lang"}
        for path, key in usual.items():
            provide(Path(path), stand_ins[key])
        run_python(example["python"], namespace, capsys)


def test_a_false_promise_or_an_unknown_flag_is_noticed(stand_ins, run, capsys):
    with pytest.raises(AssertionError):
        run_python("print(1 + 1)  # 3", {}, capsys)
    with pytest.raises(click.NoSuchOption):
        run_command("demo --no-such-flag", run, stand_ins)


def test_the_first_python_example_has_at_most_ten_lines():
    for page in (ROOT / "README.md", ROOT / "docs/python.md"):
        codes = [example["python"] for example in examples_in(page) if example["python"]]
        assert all(len(code.splitlines()) <= 10 for code in codes[:1])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
