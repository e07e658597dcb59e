"""The most that the readers accept. Each limit lies above anything real; docs/inputs.md lists them."""

MAX_TEXT_BYTES = 2**31  # of one text file or manifest, after decompression
MAX_KEY_BYTES = 4096  # of an utterance id in an archive
MAX_FRAMES = 2**24  # of one utterance: 46 hours at 100 frames a second
MAX_COLUMNS = 2**20  # of one matrix; log-likelihoods have a column for each pdf
MAX_VALUES = 2**29  # of one matrix or vector
MAX_DIMENSION = 4096  # of raw features
MAX_SAMPLES = 2**31  # of one utterance: 37 hours at 16 kHz
MAX_PIPE_BYTES = 2**32  # of what one command prints; the most that a WAV header can describe
MIN_SAMPLE_RATE = 2_000
MAX_SAMPLE_RATE = 768_000
MAX_SECONDS = 1e7  # of any time in a segments file, manifest or label file: 115 days
MAX_OVERSHOOT = 0.5  # seconds by which a segment may pass its recording's end, as in extract-segments
