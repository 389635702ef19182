"""Every code that a classification could have, and a short summary of their scores."""

import string
import zlib

import numpy as np


def every_code(icd):
    if icd == 10:
        return [f"{letter}{number:03}" for letter in string.ascii_uppercase for number in range(1000)]
    return [f"{number:05}" for number in range(100_000)] + [f"V{number:04}" for number in range(10_000)]


def fingerprint(scores):
    """How many codes have each score, and a checksum of which."""
    return [np.bincount(scores).tolist(), zlib.crc32(np.asarray(scores, dtype=np.uint8).tobytes())]
