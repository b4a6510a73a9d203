import numpy as np
import pytest
from scipy import stats

from hpcstoch.errors import InputError
from hpcstoch.inputs.marginals.merging import merged
from hpcstoch.inputs.marginals.sources import named_marginals

RANDOM = np.random.default_rng(0).random((40_000, 2))


def test_few_laws_are_kept_exactly():
    parameters = RANDOM[np.arange(9000) % 3000]
    examples, law, rounding = merged(parameters)
    assert (len(examples), rounding) == (3000, 0)
    assert np.array_equal(parameters[examples[law]], parameters)


@pytest.mark.parametrize(
    ("parameters", "most_tables", "error"),
    [
        (0.2 + 0.6 * RANDOM[:, :1], 2048, 7e-4),
        (1 + 2 * RANDOM, 8192, 0.015),
        (np.column_stack([np.ceil(4 * RANDOM[:, 0]), 0.3 + 0.3 * RANDOM[:, 1]]), 2048, 2e-3),
    ],
)
def test_many_laws_share_tables_and_keep_whole_numbers(parameters, most_tables, error):
    examples, law, rounding = merged(parameters)
    changes = np.abs(np.log(parameters[examples[law]] / parameters))
    assert len(examples) <= most_tables
    assert changes.max() == pytest.approx(rounding)
    assert rounding < error


def test_merged_laws_have_the_quantiles_of_their_points_and_a_note():
    s = 0.2 + 0.6 * RANDOM[:, 0]
    laws = named_marginals("lognorm", {"s": s}, len(s))
    assert "2,048 tables" in laws.notes()[0]
    some = np.arange(0, len(s), 1000)
    values = laws.at(some).tabulate().translate(np.full(len(some), 2.0))
    np.testing.assert_allclose(values, stats.lognorm(s[some]).ppf(stats.norm.cdf(2)), rtol=1e-3)


def test_one_invalid_point_among_many_is_named():
    s = RANDOM[:, 0] + 1e-6
    s[31_000] = -1e-9
    with pytest.raises(InputError, match="at point 31000"):
        named_marginals("lognorm", {"s": s}, len(s))
