import numpy as np
import pytest

from hpcstoch.numerics.tile_products import sum_of_products


@pytest.mark.parametrize(("rows", "depth", "columns"), [(24, 1, 24), (72, 72, 120), (48, 35, 24)])
def test_plain_and_transposed_factors_match_numpy(rows, depth, columns):
    random = np.random.default_rng(0)
    lefts = [random.standard_normal((rows, depth)), *random.standard_normal((2, depth, rows)).mT]
    rights = random.standard_normal((3, depth, columns))
    np.testing.assert_allclose(sum_of_products(lefts, rights), (np.array(lefts) @ rights).sum(axis=0), atol=1e-12)


@pytest.mark.parametrize("right", [(5, 25), (6, 24)])
def test_mismatched_shapes_are_refused_before_compiled_code_sees_them(right):
    with pytest.raises(ValueError, match="not fi"):
        sum_of_products([np.ones((24, 5))], [np.ones(right)])
