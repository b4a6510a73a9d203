"""The steps of the adaptive kernel's fit: scores, neighbours, bandwidth, and the law of the scores that it draws."""

from dataclasses import replace
from functools import partial

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.errors import InputError
from hpcstoch.io.store.tree import Tree, from_tree, to_tree
from hpcstoch.methods.plom.columns import indicators
from hpcstoch.methods.plom.marginals import Ranks, originals
from hpcstoch.methods.plom.mixture import (
    LEAST_ACCEPTANCE,
    SCORE_CELLS,
    Bandwidth,
    Mixture,
    Moments,
    neighbourhoods,
    outlying_rows,
)
from hpcstoch.methods.plom.neighbours import nearest_rows
from hpcstoch.methods.plom.rules import Rules
from hpcstoch.methods.plom.treatment import Treatment
from hpcstoch.methods.plom.tuning import FOUND_NEIGHBOURS, NEIGHBOURS, Likelihood, draw_folds
from hpcstoch.methods.plom.whitening import Whitening
from hpcstoch.numerics.normal_source import with_normals
from hpcstoch.parallel.streams import Purpose, stream

#: Neighbourhoods shape so many leading components. In more they would tell nothing, and the rest are Gaussian.
MOST_LOCAL_COMPONENTS = 32

_TIE_SWEEPS = 12
_LABEL_DISTANCE = 2.0  # for each indicator, so that a row's neighbours have its labels where they can
_SCORE_ERROR = 1e-12  # the share of the scores' variance that their principal components may leave out

# The law of the scores is counted on so many draws that its error is small beside that of the data's quantiles.
_DRAWS_A_ROW = 256
_MOST_DRAWS = 2**21
_MOST_DRAWN_VALUES = 2**25
_DRAWS_AT_ONCE = 4096
_EMPTY_CELL = 1e-3  # added to each count, or all scores in a cell that no draw met would give one value
_RULED_ROUNDS = 3  # the rules reject other rows once the marginals are corrected, so that is repeated

# The keys of the fit's random streams.
_TIE_STREAM = 10
_FOLD_STREAM = 11
_CALIBRATION_STREAM = 12
_ACCEPTANCE_STREAM = 13


def fit_mixture(data: np.ndarray, treatment: Treatment, rules: Rules, context: FitContext) -> Mixture:
    """Collective."""
    team = context.team
    context.progress("Normal scores")
    first_rows, point_of_row = np.unique(originals(data), return_inverse=True)
    codes = data[first_rows][:, treatment.categories].astype(np.intp)
    marks = indicators(codes, treatment.label_counts)

    def whiten() -> tuple[np.ndarray, Whitening, np.ndarray]:
        scores = normal_scores(
            data[first_rows][:, treatment.mapped], marks, stream(context.seed, Purpose.FIT, _TIE_STREAM)
        )
        effects = np.linalg.lstsq(marks, scores)[0]
        residuals = scores - marks @ effects
        whitening = Whitening.of(residuals, _SCORE_ERROR)
        return effects, whitening, np.ascontiguousarray(whitening.points(residuals)[:, :MOST_LOCAL_COMPONENTS])

    label_effects, whitening, points = team.on_root(whiten)
    found = nearest_rows(np.hstack([points, _LABEL_DISTANCE * marks]), min(FOUND_NEIGHBOURS, len(points)), context)
    bandwidth = from_tree(Bandwidth, context.stage("bandwidth", lambda: _tune(points, codes, found, context)))
    neighbours = neighbourhoods(points, found, bandwidth.neighbours)
    to_scores, offsets = team.on_root(lambda: _map_to_scores(Moments(points, neighbours), bandwidth, whitening))
    mixture = Mixture(
        bandwidth=bandwidth,
        points=points,
        neighbours=neighbours,
        point_of_row=point_of_row,
        to_scores=to_scores,
        offsets=offsets,
        categories=treatment.categories,
        label_counts=treatment.label_counts,
        label_effects=label_effects,
        distributions=np.zeros((len(offsets), SCORE_CELLS + 1)),
        marginals=treatment.marginals(team),
    )
    mixture = _calibrated(mixture, data, None, 0, context)
    for round_number in range(1, 1 + _RULED_ROUNDS):
        if not rules.join_columns or team.on_root(partial(_acceptance, mixture, data, rules, context.seed)) == 1:
            break
        mixture = _calibrated(mixture, data, rules, round_number, context)
    return mixture


def _acceptance(mixture: Mixture, data: np.ndarray, rules: Rules, seed: int) -> float:
    """The share of the mixture's rows that keep the rules, which must not be tiny."""
    random = stream(seed, Purpose.FIT, _ACCEPTANCE_STREAM)
    rows = mixture.descendants(random.integers(len(data), size=_DRAWS_AT_ONCE), data, random)[0]
    share = float(rules.hold(rules.apply(rows)).mean())
    if share < LEAST_ACCEPTANCE:
        raise InputError(
            f"only {share:.1%} of the adaptive kernel's rows keep the relations and plom.inequalities. "
            'State fewer or wider ones, or set plom.kernel = "diffusion".'
        )
    return share


def normal_scores(table: np.ndarray, marks: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Scores of zero mean and unit variance for ``table`` (rows, columns), whose rows have the indicators ``marks``.

    Equal values own an interval of scores. Each takes a place in it by Gibbs sampling, given the rest of its row: a
    place at random would weaken the column's correlations.
    """
    from scipy.special import ndtr, ndtri

    ranks = [Ranks(column) for column in table.T]
    scores = np.column_stack([*(each.scores()[each.places] for each in ranks), marks - marks.mean(axis=0)])
    rows, width = scores.shape
    tied = {column: np.flatnonzero(each.counts[each.places] > 1) for column, each in enumerate(ranks)}
    tied = {column: chosen for column, chosen in tied.items() if len(chosen)}
    for _ in range(_TIE_SWEEPS if tied else 0):
        # As many imagined rows as columns, with independent scores, keep a short table from fixing its ties exactly.
        precision = np.linalg.inv((scores.T @ scores + width * np.eye(width)) / (rows + width))
        for column, chosen in tied.items():
            deviation = precision[column, column] ** -0.5
            means = scores[chosen, column] - scores[chosen] @ precision[column] * deviation**2
            places = ranks[column].places[chosen]
            low = ndtri(ranks[column].share_below[places].clip(0.1 / rows))
            high = ndtri(ranks[column].share_up_to[places].clip(0, 1 - 0.1 / rows))
            shares = random.uniform(ndtr((low - means) / deviation), ndtr((high - means) / deviation))
            scores[chosen, column] = (means + deviation * ndtri(shares)).clip(low, high)
    parted = scores[:, : len(ranks)] + np.column_stack([each.partings()[each.places] for each in ranks])
    # An outlier that the rest of its row does not explain would otherwise trade values with the ends of the bulk.
    outliers = outlying_rows(Whitening.of(parted, _SCORE_ERROR).points(parted))
    if len(outliers):
        parted[outliers] += np.column_stack([each.outlier_partings()[each.places[outliers]] for each in ranks])
    return (parted - parted.mean(axis=0)) / parted.std(axis=0)


def _tune(points: np.ndarray, codes: np.ndarray, neighbours: np.ndarray, context: FitContext) -> Tree:
    context.progress("Tuning the kernel on held-out rows")
    folds = draw_folds(neighbours, stream(context.seed, Purpose.FIT, _FOLD_STREAM))
    fitted_rows = len(points) - len(folds[0].held_out)
    sizes = sorted({min(size, fitted_rows) for size in NEIGHBOURS})
    bests = context.team.map(
        lambda index: Likelihood(points, codes, neighbours, folds, sizes[index]).best(), len(sizes)
    )
    return to_tree(max(bests, key=lambda best: best[0])[1])


def _map_to_scores(moments: Moments, bandwidth: Bandwidth, whitening: Whitening) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the offsets that give the mixture's points the mean and covariance of the data's scores."""
    mean, covariance = moments.of(bandwidth.spread, bandwidth.blur)
    variances, axes = np.linalg.eigh(covariance)
    local = len(mean)
    matrix = whitening.deviations[:, None] * whitening.axes * whitening.span
    matrix[:local] = (axes / np.sqrt(variances)) @ axes.T @ matrix[:local]
    return matrix, whitening.mean - mean @ matrix[:local]


def _calibrated(
    mixture: Mixture, data: np.ndarray, rules: Rules | None, round_number: int, context: FitContext
) -> Mixture:
    """With the distribution functions of the scores in the rows that it draws, or in those that keep ``rules``."""
    scores = len(mixture.offsets)
    draws = min(_DRAWS_A_ROW * len(data), _MOST_DRAWS, _MOST_DRAWN_VALUES // data.shape[1])
    batches = max(draws // _DRAWS_AT_ONCE, 1)

    def counts_of(batch: int) -> np.ndarray:
        random = with_normals(stream(context.seed, Purpose.FIT, _CALIBRATION_STREAM, round_number, batch), "lanes")
        parents = (batch * _DRAWS_AT_ONCE + np.arange(_DRAWS_AT_ONCE)) % len(data)
        if draws < len(data) * _DRAWS_A_ROW:  # too few turns through the table to leave the last one unfinished
            parents = random.integers(len(data), size=_DRAWS_AT_ONCE)
        _, cells = mixture.draw(parents, data, rules, random) if rules else mixture.descendants(parents, data, random)
        return np.bincount((cells + SCORE_CELLS * np.arange(scores)).ravel(), minlength=scores * SCORE_CELLS)

    def count() -> Tree:
        context.progress(f"Matching the marginals, round {round_number + 1}")
        mine = sum(map(counts_of, context.team.share(batches)), np.zeros(scores * SCORE_CELLS, np.int64))
        # Whole numbers add up to the same bits however the ranks share them.
        total = context.team.sum(lambda _: mine, context.team.size, mine.shape)
        return {"counts": total.reshape(scores, SCORE_CELLS)}

    counts = context.stage(f"marginals-{round_number}", count)["counts"]
    totals = (counts + _EMPTY_CELL).cumsum(axis=1)
    return replace(mixture, distributions=np.pad(totals / totals[:, -1:], ((0, 0), (1, 0))))
