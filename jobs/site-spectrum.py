"""Write the design spectrum of a made-up site, at 5% damping, as a hazard study would tabulate it."""

import sys
from pathlib import Path

# Period in s, and pseudo-acceleration in g.
SPECTRUM = {
    0.0: 0.28,
    0.05: 0.38,
    0.1: 0.55,
    0.15: 0.66,
    0.2: 0.71,
    0.3: 0.72,
    0.4: 0.68,
    0.5: 0.62,
    0.75: 0.46,
    1.0: 0.35,
    1.5: 0.22,
    2.0: 0.155,
    3.0: 0.085,
    4.0: 0.052,
}
lines = ["period (s),Sa (g)", *(f"{period},{value}" for period, value in SPECTRUM.items())]
Path(sys.argv[1]).write_text("\n".join(lines) + "\n")
