"""ELAN's annotation files (.eaf), read by pympi-ling."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from kaldi_npb.corpus import limits
from kaldi_npb.corpus.labels.files import Label, checked_label
from kaldi_npb.errors import InputError


def read_elan(path: Path, media: str = "") -> list[tuple[str, str, list[Label]]]:
    """The name, participant and labels of each tier that holds what was said, timed on the file `media`.

    These are the top tiers. Under one that is blank or numbered, as from Toolbox, it is the text tier.
    """
    from pympi import Eaf

    if path.stat().st_size > limits.MAX_TEXT_BYTES:
        raise InputError(f"{path}: holds over {limits.MAX_TEXT_BYTES:,} bytes, the limit.\nSplit it.")
    try:
        document = Eaf(str(path), suppress_version_warning=True)
        origin, tiers = _time_origin(document, media), []
        for name in document.get_tier_names():
            settings = document.get_parameters_for_tier(name)
            parent = settings.get("PARENT_REF")
            if not parent or (
                _is_named("te?xt?|trs|transcription", name) and _only_segments(document, parent)
            ):
                tiers.append((name, settings.get("PARTICIPANT") or "", _labels(document, name, origin, path)))
    except (InputError, OSError):
        raise
    except Exception as error:  # pympi raises a bare Exception for bad XML
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error.__context__ or error
        raise InputError(f"{path}: is not a whole ELAN file ({cause}).\nSave it again from ELAN.") from None
    return tiers


def _only_segments(document: Any, tier: str) -> bool:
    texts = (annotation[2] for annotation in document.get_annotation_data_for_tier(tier))
    return _is_named("ref|segnum", tier) or not any(text.strip() for text in texts)


def _is_named(pattern: str, tier: str) -> bool:
    return any(re.fullmatch(pattern, part) for part in re.split(r"[\W_]+", tier.lower()))


def _time_origin(document: Any, media: str) -> int:
    """Milliseconds into the media file at which the annotations' clock starts."""
    linked = document.media_descriptors
    own = [each for each in linked if unquote(each.get("MEDIA_URL", "")).endswith(media)]
    return int((own or linked)[0].get("TIME_ORIGIN") or 0) if own or len(linked) == 1 else 0


def _labels(document: Any, tier: str, origin: int, path: Path) -> list[Label]:
    texts = defaultdict(list)  # the parts of a subdivided annotation share its times
    for start, end, text, *_ in document.get_annotation_data_for_tier(tier):
        if text.strip():
            if start is None or end is None:
                raise InputError(f'{path}: "{text}" in tier "{tier}" has no times.\nAlign it in ELAN.')
            texts[(start + origin) / 1000, (end + origin) / 1000].append(text.strip())
    return [checked_label(" ".join(texts[span]), *span, f'{path}, tier "{tier}"') for span in sorted(texts)]
