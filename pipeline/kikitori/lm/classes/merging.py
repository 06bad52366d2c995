"""The paper's clustering: classes merge, bottom up, where their words' neighbours are distributed most alike.

Its cost (equations 10 and 11) is Ward's: for weights a and b, ab / (a + b) times the squared distance of the means.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kikitori.progress import progress
from kikitori.types import Floats, Ints

# The distances of all pairs take memory by the square. More words than this join in batches, the commonest first.
_MAX_AT_ONCE = 8000
_SHARE_OF_A_DENSE_COLUMN, _COLUMNS_AT_ONCE = 0.03, 2000


def merge(neighbours: sparse.csr_array, weights: Floats, count: int, seed: int) -> Ints:
    """A class from 0 up for each row of counts. A row divided by its weight is the word's distribution."""
    order = np.random.default_rng(seed).permutation(len(weights))
    order = order[np.argsort(-weights[order], kind="stable")]
    classes: Ints = np.zeros(0, np.int64)
    active = 0
    with progress("Clustering", len(order)) as advance:
        while len(classes) < len(order):
            added = min(_MAX_AT_ONCE - active, len(order) - len(classes))
            classes = np.concatenate([classes, active + np.arange(added)])
            members = sparse.csr_array(
                (np.ones(len(classes)), (classes, order[: len(classes)])), shape=(active + added, len(order))
            )
            active = count if len(classes) == len(order) else max(count, _MAX_AT_ONCE // 4)
            classes = _ward(members @ neighbours, members @ weights, active)[classes]
            advance(added)
    return classes[np.argsort(order)]


def _ward(sums: sparse.csr_array, weights: Floats, count: int) -> Ints:
    """By chains of nearest neighbours, which make the merges that a search for the cheapest would, in another order."""
    size, weights = len(weights), weights.astype(np.float32)
    distances = _squared_distances(sparse.diags_array(1 / weights) @ sums)
    np.fill_diagonal(distances, np.inf)
    gone, chain, merges = np.zeros(size, np.float32), [0], list[tuple[float, int, int]]()
    while len(merges) < size - 1:
        a = chain[-1]
        costs = distances[a] * (weights[a] * weights / (weights[a] + weights)) + gone
        b = int(costs.argmin())
        # Rounding must not lead the chain round in a circle.
        if len(chain) < 2 or (costs[b] < costs[chain[-2]] and b not in chain):
            chain.append(b)
            continue
        b, total = chain[-2], weights[a] + weights[chain[-2]]
        merges.append((float(costs[b]), a, b))
        of_a, of_b = weights[a] / total, weights[b] / total
        distances[a] = distances[:, a] = of_a * distances[a] + of_b * distances[b] - of_a * of_b * distances[a, b]
        weights[a], gone[b] = total, np.inf
        chain = chain[:-2] or [a]
    cheapest = np.array([pair for _, *pair in sorted(merges, key=lambda own: own[0])[: size - count]]).reshape(-1, 2)
    links = sparse.coo_array((np.ones(len(cheapest)), tuple(cheapest.T.astype(int))), shape=(size, size))
    return connected_components(links, directed=False)[1]


def _squared_distances(rows: sparse.csr_array) -> Floats:
    """A few neighbours, such as の, are in most rows. Those are multiplied as dense matrices."""
    columns = rows.astype(np.float32).tocsc()
    is_dense = np.diff(columns.indptr) > _SHARE_OF_A_DENSE_COLUMN * rows.shape[0]
    light, dense = columns[:, ~is_dense].tocsr(), np.flatnonzero(is_dense)
    products = (light @ light.T).toarray()
    for first in range(0, len(dense), _COLUMNS_AT_ONCE):
        block = columns[:, dense[first : first + _COLUMNS_AT_ONCE]].toarray()
        products += block @ block.T
    lengths = products.diagonal().copy()
    products *= -2
    products += lengths
    products += lengths[:, None]
    return products.clip(0, out=products)
