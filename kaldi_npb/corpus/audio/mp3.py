"""The true length of an MP3 file.

Without a header that gives it, libsndfile estimates a length from the first frame and reads no further. That
cuts short a file whose bit rate varies, as does the header of the first among files that were joined.
"""

import mmap
import os
from functools import lru_cache

_KILOBITS = (
    (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),  # MPEG 2 and 2.5
    (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),  # MPEG 1
)
_SLACK = 5 * 1152  # samples: the header's own frame, and the encoder's delay and padding


def is_misjudged(name: str, samples: int, rate: int) -> bool:
    """Whether the file's frames hold many more or fewer than `samples`."""
    status = os.stat(name)
    counted = _count_samples(name, rate, status.st_mtime_ns, status.st_size)
    return counted > 0 and abs(counted - samples) > _SLACK


@lru_cache(16)
def _count_samples(name: str, rate: int, modified: int, size: int) -> int:
    """Adds up the layer III frames, as far as only tags lie between them."""
    is_mpeg1, place, samples = rate >= 32000, 0, 0
    frame = 1152 if is_mpeg1 else 576
    with open(name, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        while len(head := content[place : place + 10]) == 10:
            if head[:3] == b"ID3":
                place += 10 + sum(byte << 7 * power for power, byte in enumerate(reversed(head[6:])))
            elif head[:3] == b"TAG":
                place += 128
            elif (
                head[0] == 0xFF and head[1] & 0xE6 == 0xE2 and (kilobits := _KILOBITS[is_mpeg1][head[2] >> 4])
            ):
                place += 125 * frame * kilobits // rate + (head[2] >> 1 & 1)
                samples += frame
            else:
                return samples if size - place < size / 100 else 0  # or the count is not to be trusted
    return samples
