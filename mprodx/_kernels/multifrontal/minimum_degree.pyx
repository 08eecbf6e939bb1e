"""The approximate minimum degree ordering. Amestoy, Davis and Duff, "An approximate minimum degree
ordering algorithm", SIAM J. Matrix Anal. Appl. 17 (1996).

The pivot is chosen by the fill that its degree implies, as in Rothberg and Eisenstat, "Node
selection strategies for bottom-up sparse matrix ordering", SIAM J. Matrix Anal. Appl. 19 (1998).

A node is a variable until it is eliminated, and then an element: the clique that this leaves.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.string cimport memcpy

import numpy as np

cdef enum:
    NONE = -1
    ABSORBED = -1  # as an element's degree
    SCANS_PER_ROUND = 20_000_000  # between looks for Ctrl-C


cpdef enum Role:
    ABSENT
    FREE
    HALO  # it counts as a neighbour, but is to be eliminated later


cdef struct Node:
    int start, length  # of its list: a variable's elements and variables, or an element's variables
    int elements  # at the head of that list
    int weight  # the rows that a variable stands for; negated while it is in the newest element
    int degree  # a bound on the weight of a variable's neighbours; the weight of an element
    int mark
    int next  # among variables of one score or hash. Of an element: its weight outside the newest
    int previous  # or, for the first of a score, −1 − the score. While hashed: the hash


cdef class QuotientGraph:
    cdef Node *nodes
    cdef object memory
    cdef int[::1] lists, heads, buckets, followers, last_followers, order
    cdef const unsigned char[::1] roles
    cdef int count, free, stamp, least, remaining, placed, highest
    cdef Py_ssize_t scans

    def __init__(self, const int[::1] indptr, const int[::1] indices, const int[::1] weights,
                 const unsigned char[::1] roles):
        cdef int i, j, k
        cdef Node *node
        self.count, self.roles = weights.shape[0], roles
        self.memory = np.zeros((self.count + 2, sizeof(Node) // sizeof(int)), np.intc)
        self.nodes = <Node *><size_t>((self.memory.ctypes.data + 63) // 64 * 64)
        self.lists = np.empty(min(2 * (indices.shape[0] + self.count), 2**31 - 1), np.intc)
        self.least = self.highest = np.sum(weights)
        self.heads = np.full(self.highest + 2, NONE, np.intc)
        self.buckets = np.empty(2 * self.count + 2, np.intc)
        self.followers, self.last_followers = np.empty((2, self.count), np.intc)
        self.order = np.empty(np.count_nonzero(np.equal(roles, <int>FREE)), np.intc)
        with nogil:
            for i in range(self.count):
                if not roles[i]:
                    continue
                node = self.nodes + i
                node.start, node.weight = self.free, weights[i]
                self.remaining += weights[i]
                self.followers[i], self.last_followers[i] = NONE, i
                for k in range(indptr[i], indptr[i + 1]):
                    j = indices[k]
                    if roles[j]:
                        self.lists[self.free], node.degree = j, node.degree + weights[j]
                        self.free += 1
                node.length = self.free - node.start
                self.link(i, 0)

    cdef inline void link(self, int i, double clique) noexcept nogil:
        """Put variable i in the list for its score, which estimates its fill. Its neighbours in the
        newest element, of weight `clique`, are joined already."""
        cdef Node *node = self.nodes + i
        cdef double fill = (node.degree - clique) * (node.degree + clique)
        cdef int score = <int>min(2 * sqrt(max(fill, 0) / node.weight), self.highest)
        if self.roles[i] == <int>HALO:
            score = self.highest + 1
        node.next, node.previous = self.heads[score], -1 - score
        if node.next != NONE:
            self.nodes[node.next].previous = i
        self.heads[score], self.least = i, min(self.least, score)

    cdef inline void unlink(self, const Node *node) noexcept nogil:
        if node.next != NONE:
            self.nodes[node.next].previous = node.previous
        if node.previous >= 0:
            self.nodes[node.previous].next = node.next
        else:
            self.heads[-1 - node.previous] = node.next

    cdef inline void merge(self, int i, int leader) noexcept nogil:
        """Merge variable i into the leader, to be eliminated right after it."""
        self.followers[self.last_followers[leader]] = i
        self.last_followers[leader] = self.last_followers[i]
        self.nodes[leader].weight += self.nodes[i].weight
        self.nodes[i].weight = self.nodes[i].length = 0

    cdef inline void gather(self, int start, int stop) noexcept nogil:
        cdef Node *node
        cdef int k
        for k in range(start, stop):
            node = self.nodes + self.lists[k]
            if node.weight > 0:
                self.unlink(node)
                node.weight, self.lists[self.free] = -node.weight, self.lists[k]
                self.free += 1

    cdef void form_element(self, Node *pivot) noexcept nogil:
        """Lₚ = (Aₚ ∪ ⋃ Lₑ) ∖ p, over the elements e of p, which it absorbs."""
        cdef int k, start = self.free
        cdef Node *element
        for k in range(pivot.start, pivot.start + pivot.elements):
            element = self.nodes + self.lists[k]
            self.gather(element.start, element.start + element.length)
            element.degree, element.length = ABSORBED, 0
        self.gather(pivot.start + pivot.elements, pivot.start + pivot.length)
        pivot.start, pivot.length = start, self.free - start

    cdef void weigh_elements(self, const Node *pivot) noexcept nogil:
        """|Lₑ ∖ Lₚ|, for each element that meets the pivot's."""
        cdef Node *node
        cdef Node *element
        cdef int at, k
        self.stamp += 1
        cdef int stamp = self.stamp
        for at in range(pivot.start, pivot.start + pivot.length):
            node = self.nodes + self.lists[at]
            for k in range(node.start, node.start + node.elements):
                element = self.nodes + self.lists[k]
                element.next = node.weight + (element.next if element.mark == stamp
                                              else element.degree)
                element.mark = stamp

    cdef bint prune(self, Node *node, int p) noexcept nogil:
        """Drops from a list what element p covers, and adds p. False if p is all that is left."""
        cdef int *items = &self.lists[node.start]
        cdef int k, item, kept = 0, elements
        cdef Py_ssize_t degree = 0
        cdef unsigned int total = 0
        cdef Node *other
        for k in range(node.elements):
            item = items[k]
            other = self.nodes + item
            if other.next > 0:
                items[kept], degree, total = item, degree + other.next, total + item
                kept += 1
            else:
                other.degree, other.length = ABSORBED, 0
        elements = kept
        for k in range(node.elements, node.length):
            item = items[k]
            if self.nodes[item].weight > 0:
                items[kept], degree, total = item, degree + self.nodes[item].weight, total + item
                kept += 1
        self.scans += node.length
        items[kept] = items[elements]
        items[elements] = items[0]
        items[0] = p
        node.elements, node.length = elements + 1, kept + 1
        node.degree, node.previous = <int>min(node.degree, degree), <int>(total & 0x7FFFFFFF)
        return kept > 0

    cdef bint are_twins(self, const Node *a, const Node *b) noexcept nogil:
        cdef int k
        if a.previous != b.previous or a.length != b.length or a.elements != b.elements:
            return False
        self.stamp += 1
        for k in range(a.start, a.start + a.length):
            self.nodes[self.lists[k]].mark = self.stamp
        for k in range(b.start, b.start + b.length):
            if self.nodes[self.lists[k]].mark != self.stamp:
                return False
        return True

    cdef int update_lists(self, int p) noexcept nogil:
        """Prune the lists of the variables in pivot p's element. Variables that only the pivot
        touches go with it, and twins become one.

        Returns the weight of the pivot's element.
        """
        cdef Node *pivot = self.nodes + p
        cdef Node *node
        cdef int at, i, twin, size = 0, mask = 1
        while 2 * mask <= pivot.length:
            mask = 2 * mask + 1
        for at in range(mask + 1):
            self.buckets[at] = NONE
        for at in range(pivot.start, pivot.start + pivot.length):
            i = self.lists[at]
            node = self.nodes + i
            if not self.prune(node, p) and self.roles[i] == <int>FREE:
                self.merge(i, p)
                continue
            size, twin = size - node.weight, self.buckets[node.previous & mask]
            node.next = twin
            while twin != NONE and not (self.are_twins(node, self.nodes + twin)
                                        and self.roles[i] == self.roles[twin]):
                twin = self.nodes[twin].next
            if twin == NONE:
                self.buckets[node.previous & mask] = i
            else:
                self.merge(i, twin)
        return size

    cdef void eliminate(self, int p) noexcept nogil:
        cdef Node *pivot = self.nodes + p
        cdef Node *node
        cdef int at, i
        self.unlink(pivot)
        pivot.weight = -pivot.weight
        self.form_element(pivot)
        self.weigh_elements(pivot)
        cdef int size = self.update_lists(p)
        self.remaining += pivot.weight
        pivot.weight, pivot.degree, self.free = 0, size, pivot.start
        for at in range(pivot.start, pivot.start + pivot.length):
            i = self.lists[at]
            node = self.nodes + i
            if node.weight:
                node.weight = -node.weight
                node.degree = min(node.degree + size, self.remaining) - node.weight
                self.link(i, size - node.weight)
                self.lists[self.free] = i
                self.free += 1
        pivot.length = self.free - pivot.start
        while p != NONE:
            self.order[self.placed], p = p, self.followers[p]
            self.placed += 1

    cdef int compact(self) except -1:
        """Pack the lists that are in use together, to free the room between them. They never
        need more room than they did at first."""
        cdef int[::1] lists = np.empty_like(np.asarray(self.lists))
        cdef Node *node
        self.free = 0
        for node in self.nodes[:self.count]:
            if node.length:
                memcpy(&lists[self.free], &self.lists[node.start], node.length * sizeof(int))
                node.start, self.free = self.free, self.free + node.length
        self.lists = lists
        return 0

    cdef inline bint has_room(self) noexcept nogil:
        return self.free <= self.lists.shape[0] - self.count

    def run(self):
        while self.placed < self.order.shape[0]:
            with nogil:
                self.scans = 0
                while (self.placed < self.order.shape[0] and self.has_room()
                       and self.scans < SCANS_PER_ROUND):
                    while self.heads[self.least] == NONE:
                        self.least += 1
                    self.eliminate(self.heads[self.least])
            PyErr_CheckSignals()
            if not self.has_room():
                self.compact()
        return np.asarray(self.order)


def minimum_degree(indptr, indices, weights, roles):
    """An order for the nodes whose `Role` is FREE."""
    return QuotientGraph(indptr, indices, weights, roles).run()
