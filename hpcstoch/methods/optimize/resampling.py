"""The uncertainty of an answer, from a bootstrap of the original runs. PLoM rows are no evidence and take no part.

An estimate at a design is sum_i l_i y_i. Drawing run i c_i times changes it, to first order, by
sum_i l_i (c_i - 1) e_i, where e_i is the run's error when it is predicted from the others. So a resample costs a matrix
product. For a local polynomial, sum_i l_i e_i estimates what smoothing has taken away, and is added back.
A Gaussian process knows how far it may be off between the runs, and a draw of that error joins each resample.
"""

from dataclasses import dataclass

import numpy as np

from hpcstoch.methods.optimize.gaussian_process import ProcessFit
from hpcstoch.methods.optimize.logistic import LogisticFit
from hpcstoch.methods.optimize.search import merit, violation
from hpcstoch.methods.optimize.stream_keys import StreamKey
from hpcstoch.methods.optimize.surface import Surface
from hpcstoch.parallel.streams import Purpose, stream
from hpcstoch.parallel.team import Team

CONFIDENCE = 0.9
RESAMPLES = 400

_CLOUD = 128  # candidates at each of the distances below
_CLOUD_RADII = (0.003, 0.01, 0.03, 0.1, 0.25)  # over the width of the search box
_APART = 0.04  # the least distance between designs to run next, in the same unit
_OPTIMISTIC_LEVEL = 0.05  # the quantile of a design's loss that stands for a lucky outcome
_PESSIMISTIC_LEVEL = 0.95
_TILE = 64  # candidates whose resamples are formed at once


@dataclass(frozen=True)
class Resampled:
    """Standardized estimates at candidate designs, of which the first is the answer."""

    estimates: np.ndarray  # (candidates, responses)
    corrections: np.ndarray  # (candidates, responses), for the bias of smoothing
    changes: np.ndarray  # (resamples, candidates, responses)
    errors: np.ndarray  # the estimates less the truth, as each resample has it: the changes, but for a logistic fit
    offset: np.ndarray  # (responses,): added to the values, it puts the limit of each constraint at 0

    @property
    def winners(self) -> np.ndarray:
        """The candidate that each resample would have chosen."""
        return merit(self.estimates + self.changes + self.offset).argmin(axis=1)

    @property
    def standard_errors(self) -> np.ndarray:
        return self.changes.std(axis=0, ddof=1)

    def plausible(self) -> np.ndarray:
        """What the truth may be, (resamples, candidates, responses), with the offset."""
        return self.estimates + self.corrections - self.errors + self.offset

    def at_answer(self) -> np.ndarray:
        """What the true values at the answer may be, (resamples, responses).

        A design wins partly by the luck of its estimate, so the objective's error is taken at each resample's winner.
        """
        errors = self.errors[:, 0].copy()
        errors[:, 0] = self.errors[np.arange(len(errors)), self.winners, 0]
        return self.estimates[0] + self.corrections[0] - errors

    def worth_running(self, count: int, places: np.ndarray) -> list[int]:
        """Up to ``count`` candidates, each of which adds most to the expected improvement of those before it.

        ``places`` are their coordinates over the width of the search box.
        """
        values = self.plausible()
        objective = values[..., 0]
        worst = violation(values)
        # An infeasible design counts as worse than nearly all that the answer may turn out to be.
        ceiling = np.quantile(objective[:, 0], _PESSIMISTIC_LEVEL) + objective[:, 0].std()
        loss = np.where(worst < 0, np.minimum(objective, ceiling), ceiling + np.maximum(worst, 0))
        best = loss[:, 0]
        allowed = np.ones(len(places), bool)
        chosen: list[int] = []
        while len(chosen) < count and allowed.any():
            gain = np.maximum(best[:, None] - loss, 0).mean(axis=0)
            # Once nothing promises a gain, the next are those that come closest to one.
            promise = gain if gain[allowed].max() > 0 else -np.quantile(loss, _OPTIMISTIC_LEVEL, axis=0)
            chosen.append(int(np.argmax(np.where(allowed, promise, -np.inf))))
            best = np.minimum(best, loss[:, chosen[-1]])
            allowed &= np.linalg.norm(places - places[chosen[-1]], axis=1) > _APART
        return chosen


def central(draws: np.ndarray) -> np.ndarray:
    """The ends (2, ...) of the central ``CONFIDENCE`` of ``draws`` along axis 0."""
    return np.quantile(draws, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)


def candidates(centres: np.ndarray, runners_up: np.ndarray, box: np.ndarray, seed: int) -> np.ndarray:
    """Designs that might win in a resample: ``centres``, clouds around them, and the search's ``runners_up``."""
    random = stream(seed, Purpose.RESAMPLE, StreamKey.CLOUD)
    shrinkage = min(1, np.sqrt(2 / len(box)))  # keeps a cloud in many variables as near as one in two
    radii = np.repeat(_CLOUD_RADII, _CLOUD)[:, None] * np.ptp(box, axis=1) * shrinkage
    cloud = centres[np.arange(len(radii)) % len(centres)] + radii * random.standard_normal(radii.shape)
    return np.clip(np.vstack([centres, cloud, runners_up]), box[:, 0], box[:, 1])


def resample(
    surface: Surface, residuals: np.ndarray, designs: np.ndarray, *, offset: np.ndarray, seed: int, team: Team
) -> Resampled:
    """Collective. ``surface`` rests on the data alone, and ``residuals`` (runs, responses) are its left-out errors."""
    count = len(residuals)
    random = stream(seed, Purpose.RESAMPLE, StreamKey.BOOTSTRAP)
    draws = random.multinomial(count, np.full(count, 1 / count), RESAMPLES)
    factors = np.vstack([np.ones(count), draws - 1.0])  # of each residual: in the correction, then in each resample

    def at(start: int, stop: int) -> np.ndarray:
        """For each design, its correction and its change in each resample."""
        out = np.empty((stop - start, 1 + RESAMPLES, residuals.shape[1]))
        for columns, fit in surface.parts:
            influence = fit.influence(designs[start:stop])
            for column in columns:
                out[:, :, column] = (influence * residuals[:, column]) @ factors.T
            if not fit.has_smoothing_bias:
                out[:, 0, columns] = 0
        return out

    table = team.rows(at, np.empty((len(designs), 1 + RESAMPLES, residuals.shape[1])), _TILE)
    processes = [(columns[0], fit) for columns, fit in surface.parts if isinstance(fit, ProcessFit)]

    def unseen_errors(index: int) -> np.ndarray:
        column, fit = processes[index]
        return fit.unseen_errors(designs, RESAMPLES, stream(seed, Purpose.RESAMPLE, StreamKey.PROCESS, column))

    for (column, _), errors in zip(processes, team.map(unseen_errors, len(processes)), strict=True):
        table[:, 1:, column] += errors.T
    changes = table[:, 1:].swapaxes(0, 1)
    errors = changes.copy()
    for columns, fit in surface.parts:
        if isinstance(fit, LogisticFit):
            errors[..., columns[0]] = fit.errors(designs, changes[..., columns[0]])
    return Resampled(
        estimates=surface(designs, team),
        corrections=table[:, 0],
        changes=changes,
        errors=errors,
        offset=offset,
    )
