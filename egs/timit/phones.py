"""Lee and Hon's folding of TIMIT's 61 labels: to 48 for training, and to 39 for scoring."""

GLOTTAL_STOP = "q"  # is left out
SILENCE = "sil"

_FOR_TRAINING = {
    "ax": "ax-h",
    "er": "axr",
    "hh": "hv",
    "m": "em",
    "n": "nx",
    "ng": "eng",
    "uw": "ux",
    "cl": "pcl tcl kcl",
    "vcl": "bcl dcl gcl",
    SILENCE: "h# pau",
}
_FOR_SCORING = {"aa": "ao", "ah": "ax", "ih": "ix", "l": "el", "n": "en", "sh": "zh", SILENCE: "cl vcl epi"}

TO_48, TO_39 = (
    {label: phone for phone, labels in groups.items() for label in labels.split()}
    for groups in (_FOR_TRAINING, _FOR_SCORING)
)
