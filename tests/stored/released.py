"""The objects in ``b6a3838.pickle``, built through the public interface.

That file is this module's output under release b6a3838. Never write it again.
"""

import pickle
import sys

import leafseq

FIELD = [[2, 3, 3, 5], [1, 0, 4, 0], [3, 0, 2, 0]]


def objects():
    geometry = leafseq.Geometry.centred((3, 4), 5)
    return {
        "segmentation": leafseq.segment(FIELD, constraint="icc", delta=1, method="sweep"),
        "approximation": leafseq.approximate([6, 1, 6], delta=1),
        "tradeoff": leafseq.tradeoff(FIELD, delta=2, constraint="icc"),
        "min_max_sequence": leafseq.min_max_sequence([1, 5, 4, 5, 0, 6], 1),
        "geometry": geometry,
        "collimator": leafseq.Collimator.preset("hd120"),
        "bare_field": leafseq.Field("bare", FIELD),
        "field": leafseq.Field("beam", FIELD, geometry, 40).sequenced(levels=4, method="sweep"),
        "error": leafseq.TimeLimitError(3, 5, "fluence[1]"),
        "notice": leafseq.FileNotice("skipped line 1"),
    }


if __name__ == "__main__":
    pickle.dump(objects(), sys.stdout.buffer, protocol=4)
