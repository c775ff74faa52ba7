"""Traces of products with ``B = M C M``: the variance of a quadratic form in the residuals.

All rest on one step. Projecting the orthonormal columns U out of a symmetric N takes
``U G' + G U'`` from it, where ``G = N U - U (U'N U) / 2``.
"""

from typing import Any

import numpy as np
from scipy import sparse

from spreg_peer._operators.errors import Errors, Symmetric
from spreg_peer._operators.group_matrix import GroupMatrix
from spreg_peer._operators.projection import Projection
from spreg_peer._operators.rows import row_dots
from spreg_peer._types import Matrix, Vector


def trace_of_product(m: Projection, a: GroupMatrix, b: GroupMatrix) -> float:
    """``tr(M A M B)``, for the same groups, nested in urns."""
    groups, bd = a.groups, b @ m.entry
    total = a.own @ b.own + a.shared @ groups.sum(b.own) + b.shared @ groups.sum(a.own)
    total += (a.shared * b.shared) @ groups.sizes**2 - 2 * _urn_partner(m, a) @ bd
    return float(total - 2 * sum(row_dots(m.halfway(a @ f), b @ f).sum() for f in m.blocks()))


def trace_of_square(m: Projection, c: Symmetric, omega: Errors, nested: bool) -> float:
    """``tr(B Omega B Omega)``. C is ``nested`` if it joins no two urns."""
    if omega.joins_urns:
        # The trace is symmetric in the two, and G is sparser for the one that joins fewer urns.
        by_urns = _urn_terms(m, omega, c)
    else:
        by_urns = (_nested_urn_terms if nested else _urn_terms)(m, c, omega)
    return omega.squared_trace(c) + by_urns + _regressor_terms(m, c, omega)


def _urn_partner(m: Projection, n: Any) -> Vector:
    """G of the urn dummies, as the one entry in each row, if N joins no two urns."""
    nd = n @ m.entry
    return nd - m.entry * m.urns.spread(m.urns.sum(m.entry * nd) / 2)


def _nested_urn_terms(m: Projection, c: Any, n: Any) -> float:
    """`_urn_terms` where no matrix joins two urns, so that one vector holds every urn's column."""
    d, g, total = m.entry, _urn_partner(m, n), m.urns.sum
    cd, cg = c @ d, c @ g
    mixed = total(d * cg)
    return float(-4 * cg @ (n @ cd) + 2 * mixed @ mixed + 2 * total(d * cd) @ total(g * cg))


def _urn_terms(m: Projection, c: Any, n: Any) -> float:
    """What ``tr(C N C N)`` gains when the urn dummies are projected out of N."""
    d = sparse.csr_array(m.effects.to_first.T)
    nd = n @ d
    g = nd - d @ (d.T @ nd / 2)
    cd, cg = c @ d, c @ g
    mixed = d.T @ cg
    within = (mixed * mixed.T).sum() + ((d.T @ cd) * (g.T @ cg)).sum()
    return float(-4 * (cg * (n @ cd)).sum() + 2 * within)


def _regressor_terms(m: Projection, c: Symmetric, omega: Errors) -> float:
    """What ``tr(C N C N)`` gains when F is projected out of ``N = I* Omega I*``."""
    total, small = 0.0, []
    for f in m.blocks():
        g = m.demean(omega @ f)
        f_n_f = m.coordinates(g)
        g = m.demean(c @ m.less(g, f_n_f / 2))
        f_c_g = m.coordinates(g)
        g = m.demean(omega @ g)
        cf = c @ f
        total -= 4 * float(np.einsum("ij,ij->", g, cf))
        small.append((f_n_f, f_c_g, m.coordinates(g), m.coordinates(cf)))
    if not small:
        return total
    f_n_f, f_c_g, f_n_c_g, f_c_f = map(np.hstack, zip(*small, strict=True))
    g_c_g = f_n_c_g - f_n_f @ f_c_g / 2
    return total + 2 * float(np.vdot(f_c_g, f_c_g.T) + np.vdot(f_c_f, g_c_g))


class SquaredForms:
    """``s' (B∘B) s`` for many s at once, for nested groups and no absorbed effects.

    Here the regressors are projected out of C, so that only products with s are left to do.
    """

    def __init__(self, m: Projection, c: GroupMatrix) -> None:
        self.m, self.c = m, c
        self.urn_g, self.g = _urn_partner(m, c), m.halfway(c @ m.q)

    def __call__(self, s: Matrix) -> Vector:
        m, c, d, urn_g = self.m, self.c, self.m.entry, self.urn_g

        def by_urn(weights: Vector) -> Matrix:
            return m.urns.weighted(weights) @ s

        def by_group(weights: Vector) -> Matrix:
            return c.groups.weighted(weights) @ s

        def dots(a: Matrix, b: Matrix) -> Vector:
            return np.einsum("ij,ij->j", a, b)

        def paired(a: Vector, b: Vector) -> Vector:
            return dots(by_group(a * shared), by_group(b))

        shared = c.groups.spread(c.shared)
        diagonal = c.own + 2 * shared - 4 * (d * urn_g + row_dots(m.q, self.g))
        mixed = by_urn(d * urn_g)
        total = (c.own * diagonal) @ s**2 + paired(shared, np.ones(len(s))) - 4 * paired(d, urn_g)
        total += 2 * dots(mixed, mixed) + 2 * dots(by_urn(d * d), by_urn(urn_g * urn_g))
        for q, g in zip(m.q.T, self.g.T, strict=True):
            total -= 4 * paired(q, g)
            total += 4 * dots(by_urn(q * d), by_urn(g * urn_g))
            total += 4 * dots(by_urn(q * urn_g), by_urn(g * d))
            total += 2 * dots((self.g.T * q) @ s, (m.q.T * g) @ s)
            total += 2 * dots((m.q.T * q) @ s, (self.g.T * g) @ s)
        return total
