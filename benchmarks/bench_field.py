"""Lognormal fields against the FFT codes and GSTools, standard normals, and field jobs for the scaling runs."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft, stats

import hpcstoch
from benchmarks.harness import Row, best_time, run_peer
from hpcstoch.numerics.normals import LaneGenerator

SIGMA = 0.5  # of the logarithm
#: Each has a shape and a correlation length in steps. The slower peers run on the first two only.
GRIDS = [
    ((512, 512), 10),
    ((128, 128, 128), 5),
    ((100, 70), 3),
    ((2000, 1500), 40),
    ((200, 150, 30), 2),
    ((512, 512), 200),
]
_SCRIPT_PADDING = 4  # correlation lengths, which leaves a correlation of 0.02 between opposite edges
_VALUES_TIMED = 2**22
_PEER_FIELDS = 5


def _roughness(fields: np.ndarray, length: float) -> str:
    """The variogram of the logarithm at one step, over the exact one."""
    steps = np.diff(np.log(fields), axis=1)
    return f"{np.mean(steps**2) / 2 / (SIGMA**2 * -np.expm1(-1 / length)):.3f}"


def scipy_script(shape: tuple[int, ...], length: float) -> Callable[[], np.ndarray]:
    """What a user might write: circulant embedding with a short padding. A call gives two standard normal fields."""
    sizes = [fft.next_fast_len(points + min(points, math.ceil(_SCRIPT_PADDING * length))) for points in shape]
    lags = np.meshgrid(*(fft.fftfreq(size, 1 / size) for size in sizes), indexing="ij", sparse=True)
    spectrum = fft.fftn(np.exp(-np.sqrt(sum(lag**2 for lag in lags)) / length)).real
    amplitudes = np.sqrt(np.maximum(spectrum, 0) / spectrum.size)
    generator = np.random.Generator(np.random.SFC64(0))

    def draw() -> np.ndarray:
        noise = generator.standard_normal((*sizes, 2)).view(complex)[..., 0]
        noise *= amplitudes
        both = fft.fftn(noise, overwrite_x=True)[*map(slice, shape)]
        return np.array([both.real, both.imag])

    return draw


def _grid_rows(shape: tuple[int, ...], length: float, *, all_peers: bool) -> Iterator[Row]:
    # The peers take the correlation of the logarithm, so we are given the lognormal one that follows from it.
    correlation = f"(exp({SIGMA**2} * exp(-r / {length})) - 1) / (exp({SIGMA**2}) - 1)"
    work = f"a lognormal field, {' x '.join(map(str, shape))}, length {length}"
    times = {}
    for precision in ("single", "double"):
        model = hpcstoch.fit_field(shape, marginal=stats.lognorm(SIGMA), correlation=correlation, precision=precision)
        drawn = model.block_size * math.ceil(_VALUES_TIMED / model.block_size / math.prod(shape))
        times[precision] = best_time(lambda model=model, drawn=drawn: model.sample(drawn), repeats=5) / drawn
    ours = _roughness(model.sample(_PEER_FIELDS), length)

    def row(against: str, seconds: float, fields: np.ndarray, precision: str = "double") -> Row:
        evidence = f"variogram at one step over the exact one: ours {ours}, theirs {_roughness(fields, length)}"
        return Row(f"{work}, {precision}", against, times[precision], float(seconds), evidence)

    given = {"shape": shape, "sigma": SIGMA, "length": length, "count": _PEER_FIELDS}
    peer = run_peer("gaussianfft", "gaussianfft_field.py", **given)
    for precision in ("double", "single"):
        yield row("gaussianfft 1.1.4", peer["seconds"], peer["fields"], precision)
    gaussian = scipy_script(shape, length)

    def script() -> np.ndarray:
        fields = gaussian()
        fields *= SIGMA
        return np.exp(fields, out=fields)

    yield row("a short SciPy script", best_time(script, repeats=5) / 2, script())
    if all_peers:
        peer = run_peer("parafields", "parafields_field.py", **given)
        yield row("parafields 1.0.3", peer["seconds"], peer["fields"])
    if all_peers and len(shape) == 2:
        peer = run_peer("gstools", "gstools_field.py", sigma=SIGMA, length=length, points=shape[0], count=1)
        yield row("GSTools 1.7.0, whose method is made for scattered points", peer["seconds"], peer["fields"])


def _normals_row() -> Row:
    out = np.empty(2**17)
    numpys = np.random.Generator(np.random.SFC64(0))
    times = [
        best_time(lambda each=each: each.standard_normal(out=out), 200) for each in (numpys, LaneGenerator(numpys))
    ]
    theirs, ours = np.array(times) * 1e9 / len(out)
    evidence = f"our deviation is {out.std():.3f}"
    return Row("a standard normal", "NumPy's fastest generator, SFC64", ours, theirs, evidence, "ns")


def rows(quick: bool) -> Iterator[Row]:
    yield _normals_row()
    for index, (shape, length) in enumerate([((64, 64), 5)] if quick else GRIDS):
        yield from _grid_rows(shape, length, all_peers=index < 2)


def _field_job(folder: Path, factor: int, formula: str, length: int = 256) -> Path:
    """A joint law in two dimensions. The factor multiplies the points."""
    job = folder / f"field-{factor}.toml"
    job.write_text(
        f"""method = "field"
seed = 1
samples = {max(8, 56 * 256 // length)}
grid = {{ shape = [{length * factor}, 512] }}
components = 3
marginal = {{ name = "expon" }}
copula = {{ name = "gumbel", alpha = 2, transform = "radial" }}
correlation = {{ formula = "{formula}" }}
output = {{ store_samples = false }}
"""
    )
    return job


_SEARCHED = "exp(-r / 12) * cos(r / 8)"  # no field has it, so the fit has to search
_BY_SCALES = "(1 + (r / 8)**2)**-0.75"  # a sum over length scales, with no search

#: At ten times the usual size these fits take seconds. The long ones take as long as the other methods' do.
SCALING: dict[str, Callable[[Path, int], Path]] = {
    "field": partial(_field_job, formula=_SEARCHED),
    "field-scales": partial(_field_job, formula=_BY_SCALES),
    "field-long": partial(_field_job, formula=_SEARCHED, length=2560),
    "field-scales-long": partial(_field_job, formula=_BY_SCALES, length=2560),
}
