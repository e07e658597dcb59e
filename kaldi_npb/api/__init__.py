"""What `kaldi_npb.__all__` names. Import it from `kaldi_npb`: the modules here may move."""

from kaldi_npb.api.corpora import read_features, write_data_dir, write_manifests
from kaldi_npb.api.methods import (
    DHDPHMM,
    HDPHMM,
    BaumWelchHMM,
    BayesNetHMM,
    FlattenPruneHMM,
    GrowHMM,
    SplitMergeHMM,
    VariationalHMM,
)
from kaldi_npb.api.models import read_kaldi, train, write_kaldi
from kaldi_npb.corpus.read import read_corpus
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.errors import InputError
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.store import load_model
