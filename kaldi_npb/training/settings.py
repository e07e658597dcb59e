"""What a user can ask of training, besides a method's own options."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from kaldi_npb.errors import InputError
from kaldi_npb.methods.options import Options, flag_of
from kaldi_npb.methods.table import DEFAULT_METHOD, METHODS

CONTEXTS = ("none", "triphone")
TRANSFORMS = ("none", "lda-mllt")


@dataclass(frozen=True)
class Settings:
    """Each field is the flag of `train` with the same name."""

    lang: Path | None = None
    method: str = DEFAULT_METHOD
    method_options: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    context: str = "none"
    transform: str = "none"
    alignments: Path | None = None
    start_from: Path | None = None
    fixed_boundaries: bool = False
    oov: str | None = None
    position_dependent_phones: bool = False
    cmvn_opts: str = ""
    delta_opts: str = ""
    boost_silence: float = 1.0
    # These leave the model as it is.
    nj: int = 1
    scheduler: str | None = None
    restart: bool = False

    def __post_init__(self) -> None:
        for name, choices in (("method", tuple(METHODS)), ("context", CONTEXTS), ("transform", TRANSFORMS)):
            if getattr(self, name) not in choices:
                raise InputError(f"--{name} is {getattr(self, name)}.\nChoose from {', '.join(choices)}.")
        if self.alignments and self.start_from:
            raise InputError("--alignments and --start-from both give the first segments.\nGive only one.")
        if self.fixed_boundaries and not (self.alignments or self.start_from):
            raise InputError("--fixed-boundaries has none to keep.\nGive --alignments or --start-from too.")
        self.options()

    def options(self) -> Options:
        kind = METHODS[self.method].options
        known = [item.name for item in fields(kind)]
        if foreign := [name for name in self.method_options if name not in known]:
            raise InputError(
                f"{flag_of(foreign[0])} is no option of --method {self.method}.\n"
                f"Its options are {', '.join(map(flag_of, known))}."
            )
        return kind(**self.method_options)
