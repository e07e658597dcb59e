"""What a user can ask of training, besides a method's own options."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar

from kaldi_npb.errors import InputError
from kaldi_npb.methods.options import NonparametricOptions, Options, StageOptions, flag_of
from kaldi_npb.methods.table import DEFAULT_METHOD, METHODS

CHOICES = {
    "context": ("none", "triphone"),
    "transform": ("none", "lda-mllt"),
    "adapt": ("none", "fmllr"),
    "discriminative": ("none", "mmi"),
}
# What a preset gives the settings that the user left out.
PRESETS: dict[str, dict[str, Any]] = {
    "none": {},
    "recognize": {
        "method": "dhdphmm",
        "context": "triphone",
        "transform": "lda-mllt",
        "adapt": "fmllr",
        "discriminative": "mmi",
    },
    "align": {"method": "grow", "discriminative": "none"},
}
# After LDA the features repeat one another less, and a tree's leaves need a larger pool to choose from.
_LATER_FRAME_WEIGHT = 1.0


@dataclass(frozen=True)
class Settings:
    """Each field is the flag of `train` with the same name. Those left empty are filled in."""

    lang: Path | None = None
    method: str = ""
    method_options: dict[str, Any] = field(default_factory=dict)
    preset: str = "none"
    seed: int = 0
    context: str = ""
    transform: str = ""
    adapt: str = ""
    discriminative: str = ""
    alignments: Path | None = None
    start_from: Path | None = None
    fixed_boundaries: bool = False
    oov: str | None = None
    position_dependent_phones: bool = False
    cmvn_opts: str = ""
    delta_opts: str = ""
    boost_silence: float = 1.0
    # These leave what is learned as it is.
    emitting_start: bool = False
    archives: int = 0  # how many ali.N.gz to write, if not `nj`
    nj: int = 1
    scheduler: str | None = None
    restart: bool = False
    left_out: ClassVar[tuple[str, ...]] = ()  # of each instance: the names that were filled in

    def __post_init__(self) -> None:
        for name, choices in (CHOICES | {"method": tuple(METHODS), "preset": tuple(PRESETS)}).items():
            if getattr(self, name) not in (*choices, ""):
                raise InputError(f"--{name} is {getattr(self, name)}.\nChoose from {', '.join(choices)}.")
        defaults = dict.fromkeys(CHOICES, "none") | {"method": DEFAULT_METHOD}
        object.__setattr__(self, "left_out", tuple(name for name in defaults if not getattr(self, name)))
        plain = {self.context, self.transform} <= {"", "none"}
        if plain and self.method in ("", "grow"):
            defaults["discriminative"] = "mmi"
        for name, value in (defaults | PRESETS[self.preset or "none"]).items():
            object.__setattr__(self, name, getattr(self, name) or value)
        if self.alignments and self.start_from:
            raise InputError("--alignments and --start-from both give the first segments.\nGive only one.")
        if self.fixed_boundaries and not (self.alignments or self.start_from):
            raise InputError("--fixed-boundaries has none to keep.\nGive --alignments or --start-from too.")
        self.options()
        self.stage_options()

    def options(self) -> Options:
        """The method's own."""
        kind = METHODS[self.method].options
        own = [item.name for item in fields(kind)]
        known = dict.fromkeys(own + [item.name for item in fields(StageOptions)])
        if foreign := [name for name in self.method_options if name not in known]:
            raise InputError(
                f"{flag_of(foreign[0])} is no option of --method {self.method}.\n"
                f"Its options are {', '.join(map(flag_of, known))}."
            )
        given = {name: value for name, value in self.method_options.items() if name in own}
        if issubclass(kind, NonparametricOptions) and {self.context, self.transform} != {"none"}:
            given.setdefault("frame_weight", _LATER_FRAME_WEIGHT)
        return kind(**given)

    def stage_options(self) -> StageOptions:
        """A method's own cap on Gaussians is too low for tied pdfs, so only one that the user set holds."""
        names = [item.name for item in fields(StageOptions) if item.name in self.method_options]
        given = {name: self.method_options[name] for name in names}
        return StageOptions(**given | {"max_states": self.options().max_states})
