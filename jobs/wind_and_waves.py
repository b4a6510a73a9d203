"""Write a made-up year of hourly wind speeds and wave heights, with gaps. The waves follow the wind by some hours."""

import sys
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

HOURS = 8760

rng = np.random.default_rng(0)
weather = lfilter([np.sqrt(1 - 0.93**2)], [1, -0.93], rng.standard_normal((3, HOURS)))
wind = 6 * np.hypot(weather[0], weather[1])
waves = (0.3 + lfilter([0.2], [1, -0.8], 0.02 * wind**2)) * np.exp(0.15 * weather[2])
times = np.datetime64("2020-01-01T00:00") + np.arange(HOURS) * np.timedelta64(1, "h")
kept = np.repeat(rng.random(HOURS // 6) > 0.04, 6)
rows = [
    f"{time},{speed:.2f},{height:.3f}" for time, speed, height in zip(times[kept], wind[kept], waves[kept], strict=True)
]
Path(sys.argv[1]).write_text("\n".join(["time,wind speed (m/s),wave height (m)", *rows, ""]))
