"""Puts our steps into a Kaldi recipe, and says which of its stock scripts a model does not suit."""

import shlex
import shutil
import sysconfig
from pathlib import Path

from kaldi_npb.errors import InputError, log
from kaldi_npb.files import replacing
from kaldi_npb.kaldi.model.topology import read_topo, starts_emitting

STEPS = Path(__file__).with_name("steps")


def note_on_stock_scripts(exp: Path) -> None:
    """Logs which of Kaldi's scripts go wrong, with no error of their own, on a non-emitting state 0."""
    if (exp / "topo").exists() and not starts_emitting(read_topo(exp / "topo")):
        log.info(
            "Kaldi's lmrescore.sh, get_lexicon_probs.sh and align_*_lats.sh need --emitting-start: on this "
            "model they silently lose words or pronunciations. For those, run: "
            f"kaldi-npb export {shlex.quote(str(exp))} OUT --emitting-start"
        )


def install_steps(recipe: Path, follow_link: bool = False) -> list[Path]:
    """Copies the scripts to `steps/`, or to `local/` if `steps/` is a link that other recipes share."""
    if not any((recipe / name).exists() for name in ("steps", "utils", "path.sh")):
        raise InputError(
            f"{recipe}: has no steps, utils or path.sh, so it is not a Kaldi recipe.\n"
            "Name the directory that holds run.sh."
        )
    folder = recipe / "steps"
    if folder.is_symlink() and not follow_link:
        log.info(f"{folder} is a link to {folder.resolve()}, which other recipes share, so local/ is used.")
        folder = recipe / "local"
    command = shutil.which("kaldi-npb", path=sysconfig.get_path("scripts")) or shutil.which("kaldi-npb") or ""
    installed = []
    for script in sorted(STEPS.glob("*.sh")):
        setting = f"\ninstalled_command={shlex.quote(command)}\n"
        content = script.read_text("utf-8").replace("\ninstalled_command=\n", setting).encode()
        target = folder / script.name
        if target.exists() and target.read_bytes() != content:
            kept = shutil.copy2(target, target.with_suffix(".sh.old"))
            log.info(f"{target} differed, and is kept as {kept}.")
        with replacing(target) as temporary:
            temporary.write_bytes(content)
            temporary.chmod(0o755)
        installed.append(target)
    return installed
