"""Shake a bridge pier in OpenSees: python pier.py suite/*.txt. Needs `pip install openseespy`. Units are m, t and s."""

import math
import sys
from pathlib import Path

import openseespy.opensees as ops

STEP = 0.01  # of the records, which are in m/s^2
HEIGHT = 8.0
MASS = 400.0  # of the deck
MODULUS = 30e6  # kPa
INERTIA = 0.14  # of the cracked section
DAMPING = 0.05
FREQUENCY = math.sqrt(3 * MODULUS * INERTIA / HEIGHT**3 / MASS)  # rad/s


def peak_sway(record):
    """The largest displacement of the deck against the ground."""
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.node(1, 0.0, 0.0)
    ops.node(2, 0.0, HEIGHT, "-mass", MASS, 0.0, 0.0)
    ops.fix(1, 1, 1, 1)
    ops.geomTransf("Linear", 1)
    ops.element("elasticBeamColumn", 1, 1, 2, 2.0, MODULUS, INERTIA, 1)
    ops.rayleigh(2 * DAMPING * FREQUENCY, 0.0, 0.0, 0.0)

    ops.timeSeries("Path", 1, "-dt", STEP, "-filePath", record)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)

    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.algorithm("Linear")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    peak = 0.0
    for _ in Path(record).read_text().splitlines():
        ops.analyze(1, STEP)
        peak = max(peak, abs(ops.nodeDisp(2, 1)))
    return peak


peaks = {record: peak_sway(record) for record in sys.argv[1:]}
for record, peak in peaks.items():
    print(f"{record}: {1000 * peak:.1f} mm")
print(f"Period {2 * math.pi / FREQUENCY:.2f} s, mean peak sway {1000 * sum(peaks.values()) / len(peaks):.1f} mm")
