"""The law of each delivered column against that of the data: its quantiles and its atoms."""

import numpy as np

from hpcstoch.core.checks import Check
from hpcstoch.methods.plom.expectations import UNEXPLAINED, Expectations
from hpcstoch.methods.plom.tolerances import Tolerance, check_of, share_tolerance, worst_gap

_MOST_PILED = 0.02  # of a column's values, on points that the data lack


def _share_tolerance(expected: Expectations, shares: np.ndarray, columns: np.ndarray, count: float) -> Tolerance:
    """For shares of the data, each in one of ``columns``, that ``count`` rows should reproduce."""
    exact = expected.has_exact_shares[columns]
    return share_tolerance(shares, exact, expected.rows, expected.data_error, count)


def marginals_check(expected: Expectations, sums: dict[str, np.ndarray]) -> Check:
    marginals = expected.table.marginals.values()
    count = float(sums["measured"])
    columns = np.repeat(expected.table.followed, [len(each.cuts) for each in marginals])
    cuts = np.concatenate([each.cuts for each in marginals])
    shares = np.concatenate([each.shares for each in marginals])
    found = sums["below"] / count
    tolerance = _share_tolerance(expected, shares, columns, count)
    if expected.generator.is_unreduced:
        tolerance = tolerance._replace(gross=np.inf)
    (worst,), status = worst_gap(np.abs(found - shares), tolerance)
    message = (
        f"At worst, {found[worst]:.1%} of {expected.name(columns[worst])} is below {cuts[worst]:.4g}, "
        f"against {shares[worst]:.1%} in the data."
    )
    gap = abs(found[worst] - shares[worst])
    limit = np.asarray(tolerance.fine)[worst]
    imposed = expected.has_exact_shares[expected.table.followed].all()
    return check_of("marginals", status, message, expected.shape_remedy(columns[worst]), gap, limit, imposed)


def atoms_check(expected: Expectations, sums: dict[str, np.ndarray]) -> Check:
    table = expected.table
    marginals = table.marginals.values()
    count = float(sums["measured"])
    piled = sums["piled"] / count
    # Equal data rows have equal descendants in a set.
    most_piled = _MOST_PILED + 1 - len(np.unique(table.data, axis=0)) / expected.rows
    if piled.max() > most_piled:
        name = expected.name(table.followed[piled.argmax()])
        message = f"{piled.max():.1%} of {name} is piled on values that the data lack. {UNEXPLAINED}"
        return Check("atoms", "fail", message, float(piled.max()), most_piled)
    columns = np.repeat(table.followed, [len(each.atoms) for each in marginals])
    if not len(columns):
        return Check("atoms", "pass", "No value repeats often, in the data or in the samples.")
    atoms = np.concatenate([each.atoms for each in marginals])
    shares = np.concatenate([each.atom_shares for each in marginals])
    found = sums["on_atoms"][:-1] / count
    tolerance = _share_tolerance(expected, shares, columns, count)
    # Columns that are left as they are lose their atoms by design.
    tolerance = tolerance._replace(gross=np.where(expected.keeps_atoms[columns], tolerance.gross, np.inf))
    (worst,), status = worst_gap(np.abs(found - shares), tolerance)
    labels = table.columns[columns[worst]].labels
    atom = repr(labels[int(atoms[worst])]) if labels else f"{atoms[worst]:g}"
    message = (
        f"At worst, {expected.name(columns[worst])} is {atom} in {found[worst]:.1%} of the samples, "
        f"against {shares[worst]:.1%} in the data."
    )
    gap = abs(found[worst] - shares[worst])
    limit = np.asarray(tolerance.fine)[worst]
    imposed = expected.has_exact_shares[columns].all()
    return check_of("atoms", status, message, expected.shape_remedy(columns[worst]), gap, limit, imposed)
