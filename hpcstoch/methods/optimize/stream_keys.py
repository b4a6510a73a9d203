"""The keys of the random streams of ``Purpose.RESAMPLE``."""

from enum import IntEnum


class StreamKey(IntEnum):
    """The numbers decide stored results, so they never change."""

    CLOUD = 1  # candidate designs around the answer
    BOOTSTRAP = 2
    SAMPLE = 3  # conditional samples; the query point follows
    TIE = 4  # the ranks of equal values; the column follows
    PROCESS = 5  # a Gaussian process's errors between the runs; the response follows
