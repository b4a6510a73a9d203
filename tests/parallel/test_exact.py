import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpcstoch.parallel.exact import ExactSum

finite = st.floats(-1e300, 1e300)


def total_of(terms):
    total = ExactSum.zeros(())
    for term in terms:
        total.add(term)
    return total


@given(st.lists(finite | st.floats(-10, 10), max_size=40), st.data())
def test_order_and_grouping_do_not_change_a_bit(terms, data):
    shuffled = data.draw(st.permutations(terms))
    cut = data.draw(st.integers(0, len(terms)))
    merged = total_of(shuffled[:cut])
    merged.merge(total_of(shuffled[cut:]))
    assert merged.value().tobytes() == total_of(terms).value().tobytes()


@given(st.lists(finite | st.floats(-10, 10), min_size=1, max_size=40))
def test_the_sum_is_right_to_64_bits_below_the_largest_term(terms):
    exact = math.fsum(terms)
    assert abs(total_of(terms).value() - exact) <= len(terms) * max(map(abs, terms)) * 2.0**-64 + 2 * math.ulp(exact)


@given(finite)
def test_one_term_comes_back_unchanged(term):
    assert total_of([term]).value() == term


def test_infinity_and_nan_reach_only_their_own_element():
    total = ExactSum.zeros((2, 2))
    total.add([[1.0, np.inf], [np.inf, np.nan]])
    total.add([[2.0, 1.0], [-np.inf, 1.0]])
    np.testing.assert_array_equal(total.value(), [[3.0, np.inf], [np.nan, np.nan]])
