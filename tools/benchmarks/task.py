"""A corpus in the work folder, laid out as a Kaldi recipe, with the models that the rows share."""

import os
import shutil
import sys
from functools import cache, cached_property
from pathlib import Path

from timing import NPB, Run, measure, probe

JOBS = 2
KALDI_ROOT = Path(os.environ["KALDI_ROOT"]).absolute() if os.environ.get("KALDI_ROOT") else None


def hours_of(data: Path) -> float:
    with open(data / "utt2num_frames") as lengths:
        return sum(int(line.split()[1]) for line in lengths) / 360_000


class Task:
    def __init__(self, corpus: Path, gaussians: int, work: Path, hours: float = 100) -> None:
        self.corpus, self.gaussians, self.most_hours = corpus.resolve(), gaussians, hours
        self.name = self.corpus.name
        self.folder = work.absolute() / self.name
        self.train_ours = cache(self._train_ours)
        self._test = "test" if (corpus / "test").is_dir() else "dev"
        for part in ("train", self._test, "dict", "lm.arpa"):
            if not (corpus / part).exists():
                sys.exit(f"{corpus / part}: is missing.\nGive a folder that a recipe's prepare.py made.")

    @cached_property
    def train(self) -> Path:
        return self._with_features("train")

    @cached_property
    def test(self) -> Path:
        return self._with_features(self._test)

    @cached_property
    def hours(self) -> float:
        """Of training speech."""
        return hours_of(self.train)

    @cached_property
    def our_model(self) -> Path:
        if not (self.folder / "npb/final.npb").exists():
            self.train_ours(JOBS)
        return self.folder / "npb"

    @cached_property
    def kaldi_model(self) -> Path:
        """The one that the row `train` left, else a new one."""
        if not (self._mono / "final.mdl").exists():
            self.train_kaldi()
        return self._mono

    @cached_property
    def shared_model(self) -> Path:
        """Kaldi's model as we import it; without Kaldi, our own."""
        if KALDI_ROOT is None:
            return self.our_model
        measure(*NPB, "import", self.kaldi_model, self.folder / "imported", "--lang", self.kaldi_lang)
        return self.folder / "imported"

    @cached_property
    def kaldi_lang(self) -> Path:
        lang, source = self.folder / "lang", self.folder / "dict"
        if not (lang / "G.fst").exists():
            source.mkdir(parents=True, exist_ok=True)
            for path in (self.corpus / "dict").iterdir():  # prepare_lang.sh writes into it
                shutil.copyfile(path, source / path.name)
            self.kaldi("utils/prepare_lang.sh --position-dependent-phones false dict '<UNK>' lang_tmp lang")
            probe("grammar", self.corpus / "lm.arpa", lang)
        return lang

    def train_kaldi(self) -> Run:
        shutil.rmtree(self._mono, ignore_errors=True)
        places = self.train, self.kaldi_lang, self._mono
        return self.kaldi(f'steps/train_mono.sh --nj {JOBS} --totgauss {self.gaussians} "$@"', *places)

    def kaldi(self, script: str, *arguments: Path) -> Run:
        """Runs shell commands in the recipe."""
        return measure("bash", "-ec", f". ./path.sh; {script}", "kaldi", *arguments, folder=self._recipe)

    @property
    def _mono(self) -> Path:
        return self.folder / f"mono_{self.gaussians}"

    def training(self, data: Path, name: str, *options: object) -> tuple[object, ...]:
        """The arguments that train into the folder `name`."""
        options = ("--lang", self.corpus / "dict", "--oov", "<UNK>", "--restart", *options)
        return "train", data, self.folder / name, *options

    def warm_up(self, *options: object) -> None:
        """Trains on a few utterances, so that no timed run compiles a kernel."""
        measure(*NPB, *self.training(self.few, "warm_up", *options))

    @cached_property
    def few(self) -> Path:
        """The first utterances of the training set."""
        (folder := self.folder / "data/few").mkdir(parents=True, exist_ok=True)
        for name in ("feats.scp", "text", "utt2spk"):
            (folder / name).write_text("".join((self.train / name).read_text().splitlines(True)[:40]))
        return folder

    def _train_ours(self, jobs: int) -> Run:
        self.warm_up()
        return probe("command", *self.training(self.train, "npb", "--nj", jobs))

    def _with_features(self, part: str) -> Path:
        folder = self.folder / "data" / part
        if not (folder / "feats.scp").exists():
            probe("features", self.corpus / part, folder)
        return folder

    @cached_property
    def _recipe(self) -> Path:
        """Adds what is missing and removes nothing, so that several runs can share the folder."""
        assert KALDI_ROOT is not None
        scripts, steps = KALDI_ROOT / "egs/wsj/s5", self.folder / "steps"
        (steps / "diagnostic").mkdir(parents=True, exist_ok=True)
        links = {steps / path.name: path for path in (scripts / "steps").glob("*.sh")}
        links |= {steps / "info": scripts / "steps/info", self.folder / "utils": scripts / "utils"}
        for name in ("analyze_alignments.sh", "analyze_lats.sh"):  # Kaldi is not charged for these
            links[steps / "diagnostic" / name] = Path(shutil.which("true") or "/bin/true")
        for link, target in links.items():
            if not link.is_symlink() or link.readlink() != target:
                link.unlink(missing_ok=True)
                link.symlink_to(target)
        folders = [scripts / "utils", KALDI_ROOT / "tools/openfst/bin", *sorted(KALDI_ROOT.glob("src/*bin"))]
        draft = self.folder / f"path.{os.getpid()}"
        draft.write_text(f'export PATH="{":".join(map(str, folders))}:$PATH" LC_ALL=C\n')
        draft.replace(self.folder / "path.sh")
        return self.folder
