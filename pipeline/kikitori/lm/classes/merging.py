"""The paper's agglomerative clustering: classes merge where their words' neighbours are distributed most alike.

Its cost (equations 10 and 11) is Ward's: for weights a and b, ab / (a + b) times the squared distance of the means.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kikitori.progress import progress
from kikitori.types import Floats, Ints

# The distances of all pairs take memory by the square. More words than this join in batches, the commonest first.
_MAX_CLUSTERS = 8000
_MIN_DENSITY_OF_DENSE_COLUMN = 0.03
_COLUMNS_PER_BLOCK = 2000


def merge(neighbours: sparse.csr_array, weights: Floats, class_count: int, seed: int) -> Ints:
    """Cluster words by counts of shape (words, neighbours), and return the class of each, from 0 up.

    A row divided by its weight is the word's distribution.
    """
    word_count = len(weights)
    order = np.random.default_rng(seed).permutation(word_count)
    order = order[np.argsort(-weights[order], kind="stable")]
    classes: Ints = np.zeros(0, np.int64)  # of the words so far, in that order
    cluster_count = 0
    with progress("Clustering", word_count) as advance:
        while len(classes) < word_count:
            batch_size = min(_MAX_CLUSTERS - cluster_count, word_count - len(classes))
            classes = np.concatenate([classes, cluster_count + np.arange(batch_size)])
            membership = sparse.csr_array(
                (np.ones(len(classes)), (classes, order[: len(classes)])),
                shape=(cluster_count + batch_size, word_count),
            )
            is_last_batch = len(classes) == word_count
            cluster_count = class_count if is_last_batch else max(class_count, _MAX_CLUSTERS // 4)
            classes = _ward(membership @ neighbours, membership @ weights, cluster_count)[classes]
            advance(batch_size)
    return classes[np.argsort(order)]


def _ward(sums: sparse.csr_array, weights: Floats, cluster_count: int) -> Ints:
    """Cluster rows by Ward's method, and return the cluster of each."""
    size = len(weights)
    merges = sorted(_nearest_neighbour_chain(sums, weights), key=lambda merged: merged[0])
    cheapest = np.array([(a, b) for _, a, b in merges[: size - cluster_count]], int).reshape(-1, 2)
    links = sparse.coo_array((np.ones(len(cheapest)), tuple(cheapest.T)), shape=(size, size))
    return connected_components(links, directed=False)[1]


def _nearest_neighbour_chain(sums: sparse.csr_array, weights: Floats) -> list[tuple[float, int, int]]:
    """Return the cost and the two rows of every merge, down to one cluster.

    These are the merges that a greedy search for the cheapest pair would make, in another order.
    """
    size = len(weights)
    weights = weights.astype(np.float32)
    distances = _squared_distances(sparse.diags_array(1 / weights) @ sums)
    np.fill_diagonal(distances, np.inf)
    merged_penalty = np.zeros(size, np.float32)  # infinite for a row that was merged into another
    chain = [0]
    merges: list[tuple[float, int, int]] = []
    while len(merges) < size - 1:
        a = chain[-1]
        costs = distances[a] * (weights[a] * weights / (weights[a] + weights)) + merged_penalty
        nearest = int(costs.argmin())
        # Rounding must not lead the chain round in a circle.
        if len(chain) < 2 or (costs[nearest] < costs[chain[-2]] and nearest not in chain):
            chain.append(nearest)
            continue
        b = chain[-2]
        merges.append((float(costs[b]), a, b))
        total = weights[a] + weights[b]
        share_a, share_b = weights[a] / total, weights[b] / total
        to_new_mean = share_a * distances[a] + share_b * distances[b] - share_a * share_b * distances[a, b]
        distances[a] = distances[:, a] = to_new_mean
        weights[a] = total
        merged_penalty[b] = np.inf
        chain = chain[:-2] or [a]
    return merges


def _squared_distances(rows: sparse.csr_array) -> Floats:
    """Return the squared Euclidean distances of all pairs of rows.

    A few neighbours, such as の, are in most rows. Their columns are multiplied as dense matrices.
    """
    columns = rows.astype(np.float32).tocsc()
    is_dense = np.diff(columns.indptr) > _MIN_DENSITY_OF_DENSE_COLUMN * rows.shape[0]
    sparse_part = columns[:, ~is_dense].tocsr()
    products = (sparse_part @ sparse_part.T).toarray()
    dense_columns = np.flatnonzero(is_dense)
    for start in range(0, len(dense_columns), _COLUMNS_PER_BLOCK):
        block = columns[:, dense_columns[start : start + _COLUMNS_PER_BLOCK]].toarray()
        products += block @ block.T
    squared_norms = products.diagonal().copy()
    products *= -2
    products += squared_norms
    products += squared_norms[:, None]
    return products.clip(0, out=products)
