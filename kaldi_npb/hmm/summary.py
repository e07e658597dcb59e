"""A model's sizes, as plain data."""

from typing import Any

from kaldi_npb.hmm.model import AcousticModel


def summarise(model: AcousticModel) -> dict[str, Any]:
    """What `kaldi-npb info --json` prints."""
    return {
        "method": model.method,
        "dimension": model.pipeline.dimension,
        "transform": model.pipeline.transform is not None,
        "adaptation": "fmllr" if model.speaker_adapted else "none",
        "context": "triphone" if model.uses_context else "none",
        "covariance": "full" if any(unit.gaussians.full for unit in model.units.values()) else "diagonal",
        "states": model.states,
        "pdfs": model.pdfs,
        "gaussians": model.gaussians,
        "units": {
            name: {
                "states": unit.states,
                "pdfs": unit.pdfs,
                "gaussians": len(unit.gaussians),
                "arcs": unit.arcs,
                "shortest_path": unit.shortest_path,
                "frames": round(float(unit.occupancy.sum())),
            }
            for name, unit in model.units.items()
        },
    }
