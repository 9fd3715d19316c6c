"""A graph's derivatives, on sparse patterns that are worked out once.

The arguments a of all nodes are linear in the variables x, and each node is a function of one or
two of them. With G the Jacobian of the arguments in the active inputs, the Hessian of any sum over
nodes is GᵀWG, where W holds each node's second derivatives times its adjoint λ. The nodes of the
last layer count as arguments too, so that a quadratic form in them is one more part of W.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from a4a_py.arrays import Array, BoolArray, IntArray, totals
from a4a_py.solver.latent.functions import Function
from a4a_py.solver.latent.graph import FIRST_NODE, Graph, Linear
from a4a_py.solver.latent.kernel import loops


def expand(starts: IntArray, counts: IntArray) -> tuple[IntArray, IntArray]:
    """Each number in each range, and before it the number of its range."""
    owner = np.arange(len(counts)).repeat(counts)
    return owner, np.arange(len(owner)) + (starts - counts.cumsum() + counts)[owner]


def _pointers(rows: IntArray, count: int) -> IntArray:
    pointers = np.zeros(count + 1, np.int64)
    np.bincount(rows, minlength=count).cumsum(out=pointers[1:])
    return pointers


class _Step(NamedTuple):
    """A layer, with its places among the arguments, nodes, derivatives and Jacobian entries."""

    function: Function
    arity: int
    matrix: csr_array  # From the variables to the arguments.
    transposed: csc_array
    constant: Array
    arguments: slice
    nodes: slice
    second: slice
    third: slice
    to_entries: csr_array  # From the variables' Jacobian entries to the arguments'.
    from_entries: csc_array
    entries: slice
    entry_rows: IntArray
    merge: IntArray | None  # Each entry's place among the nodes', if two arguments share them.
    node_entries: slice


class Tape:
    """A graph, with the pattern of its Hessian in the `active` variables.

    `pairs` are the entries of a quadratic form in the last layer's nodes, both triangles.
    """

    def __init__(self, graph: Graph, active: BoolArray, pairs: IntArray) -> None:
        self.inputs = graph.states + graph.inputs
        self.size = self.inputs + graph.nodes
        self.steps: list[_Step] = []
        self._lengths = np.zeros(self.size, np.int64)  # Of each variable's row of the Jacobian.
        self._lengths[: self.inputs] = active
        self._columns = [active.nonzero()[0]]
        self._entry_columns: list[IntArray] = []
        self.active = len(self._columns[0])
        for layer in graph.layers:
            parts = [layer.argument] if layer.factor is None else [layer.argument, layer.factor]
            self._add(layer.function, Linear.stack(parts), len(parts))
        last = self.steps[-1]
        self.count = last.arguments.stop
        self.outputs = slice(self.count, self.count + last.nodes.stop - last.nodes.start)
        self._list_derivatives(pairs)
        self._list_products()

    def _add(self, function: Function, linear: Linear, arity: int) -> None:
        count, size, before = len(linear) // arity, self.inputs, self.steps[-1:]

        def after(field: str, length: int, first: int = 0) -> slice:
            start = getattr(before[0], field).stop if before else first
            return slice(start, start + length)

        rows, terms = linear.weight.nonzero()
        variables, weights = linear.index[rows, terms], linear.weight[rows, terms]
        variables = np.where(variables >= FIRST_NODE, variables - FIRST_NODE + size, variables)
        nodes = after("nodes", count, size)
        shape = len(linear), nodes.start
        matrix = csr_array((weights, variables, _pointers(rows, len(linear))), shape)
        lengths, columns = self._lengths, np.concatenate(self._columns)
        term, source = expand((lengths.cumsum() - lengths)[variables], lengths[variables])
        keys = rows[term] * size + columns[source]
        order = keys.argsort(kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        entry_rows, entry_columns = np.divmod(keys[starts], size)
        to_entries = csr_array(
            (weights[term[order]], source[order], np.append(starts, len(keys))),
            (len(starts), len(columns)),
        )
        node_rows, node_columns, merge = entry_rows % count, entry_columns, None
        if len(entry_rows) and entry_rows[0] < count <= entry_rows[-1]:
            merged, merge = np.unique(node_rows * size + entry_columns, return_inverse=True)
            node_rows, node_columns = np.divmod(merged, size)
        lengths[nodes] = np.bincount(node_rows, minlength=count)
        self._columns.append(node_columns)
        self._entry_columns.append(entry_columns)
        arguments = after("arguments", len(linear))
        self.steps.append(
            _Step(
                function=function,
                arity=arity,
                matrix=matrix,
                transposed=matrix.T,
                constant=linear.constant,
                arguments=arguments,
                nodes=nodes,
                second=after("second", count * (2 * arity - 1)),
                third=after("third", count * (3 * arity - 2)),
                to_entries=to_entries,
                from_entries=to_entries.T,
                entries=after("entries", len(entry_rows)),
                entry_rows=entry_rows + arguments.start,
                merge=merge,
                node_entries=after("node_entries", len(node_rows), self.active),
            )
        )

    def _list_derivatives(self, pairs: IntArray) -> None:
        """The second derivatives' (argument, argument, node), and the thirds' (argument, second).

        For a·f(b) the seconds are in bb, ab and ba. The thirds are those in b, and bb's in a.
        """
        seconds: list[list[IntArray]] = [[], [], []]
        thirds: list[list[IntArray]] = [[], []]
        for step in self.steps:
            nodes = np.arange(step.nodes.start, step.nodes.stop)
            b = np.arange(len(nodes)) + step.arguments.start
            a, own = b + len(nodes), np.arange(step.second.start, step.second.stop)
            if step.arity == 1:
                lists = [b], [b], [nodes], [b], [own]
            else:
                lists = [b, a, b], [b, b, a], [nodes] * 3, [b, b, b, a], [own, own[: len(b)]]
            for whole, part in zip(seconds + thirds, lists, strict=True):
                whole += part
        left, right, self.second_node = map(np.concatenate, seconds)
        self.third_argument, self.third_second = map(np.concatenate, thirds)
        self.seconds = len(left)
        self.left = np.concatenate([left, pairs[0] + self.count])
        self.right = np.concatenate([right, pairs[1] + self.count])
        self.by_row = self.left.argsort(kind="stable")
        self.row_pointers = _pointers(self.left, self.outputs.stop)

    def _list_products(self) -> None:
        """Each product W·G·G that falls on or under the diagonal, and its row and column."""
        last = self.steps[-1]
        columns = np.concatenate([*self._entry_columns, self._columns[-1]])
        lengths = np.bincount(
            np.concatenate([step.entry_rows for step in self.steps]), minlength=self.count
        )
        lengths = np.concatenate([lengths, self._lengths[last.nodes]])
        starts = lengths.cumsum() - lengths
        used = np.flatnonzero(lengths[self.left] * lengths[self.right])
        w, i = expand(starts[self.left[used]], lengths[self.left[used]])
        w = used[w]
        pair, j = expand(starts[self.right[w]], lengths[self.right[w]])
        w, i = w[pair], i[pair]
        lower = np.flatnonzero(columns[i] >= columns[j])
        self.products = w[lower], i[lower], j[lower]
        self.product_rows, self.product_columns = columns[i[lower]], columns[j[lower]]
        self.entry_count, self.output_columns = len(columns), self._columns[-1]
        self.output_pointers = np.append(starts[self.outputs], len(columns)) - last.entries.stop


class Evaluation:
    """A tape at some inputs: the variables x, and each node's derivatives."""

    def __init__(self, tape: Tape, inputs: Array) -> None:
        self.tape, last = tape, tape.steps[-1]
        self.x = x = np.empty(tape.size)
        x[: tape.inputs] = inputs
        self.first, self.second = np.empty(tape.count), np.empty(tape.seconds)
        self.third = np.empty(last.third.stop)
        for step in tape.steps:
            a = step.matrix @ x[: step.nodes.start]
            a += step.constant
            if step.arity == 1:
                derivatives = step.function(a)
                x[step.nodes], self.first[step.arguments] = derivatives[:2]
                self.second[step.second], self.third[step.third] = derivatives[2:]
                continue
            argument, factor = a.reshape(2, -1)
            f0, f1, f2, f3 = step.function(argument)
            first = self.first[step.arguments].reshape(2, -1)
            second = self.second[step.second].reshape(3, -1)
            third = self.third[step.third].reshape(4, -1)
            x[step.nodes] = factor * f0
            first[0], first[1] = factor * f1, f0
            second[0], second[1:] = factor * f2, f1
            third[0], third[1:] = factor * f3, f2
        self.last_arguments, self.outputs = a, x[last.nodes]

    def tangent(self, inputs: Array, sources: Array | None = None) -> Array:
        """The change in each argument and output, for a column or columns of changes in inputs.

        `sources` adds to the change of each variable that is a node.
        """
        tape, columns = self.tape, inputs.shape[1:]
        x, a = np.empty((tape.size, *columns)), np.empty((tape.outputs.stop, *columns))
        x[: tape.inputs] = inputs
        first = self.first[:, None] if columns else self.first
        for step in tape.steps:
            a[step.arguments] = change = step.matrix @ x[: step.nodes.start]
            change *= first[step.arguments]
            half = len(change) // 2
            x[step.nodes] = change if step.arity == 1 else change[:half] + change[half:]
            if sources is not None:
                x[step.nodes] += sources[step.nodes]
        a[tape.outputs] = x[step.nodes]
        return a

    def adjoint(self, seeds: Array) -> Array:
        """From partial derivatives in the arguments and outputs to total ones in each variable."""
        tape, columns = self.tape, seeds.shape[1:]
        x = np.zeros((tape.size, *columns))
        x[tape.steps[-1].nodes] = seeds[tape.outputs]
        first = self.first[:, None] if columns else self.first
        for step in reversed(tape.steps):
            slopes = first[step.arguments].reshape(step.arity, -1, *first.shape[1:])
            a = (slopes * x[step.nodes]).reshape(-1, *columns)
            a += seeds[step.arguments]
            x[: step.nodes.start] += step.transposed @ a
        return x

    def jacobian(self) -> Array:
        """The entries of G, and then those of the outputs' Jacobian."""
        tape = self.tape
        entries, variables = np.empty(tape.entry_count), np.ones(tape.steps[-1].node_entries.stop)
        for step in tape.steps:
            entries[step.entries] = own = step.to_entries @ variables[: step.node_entries.start]
            own *= self.first.take(step.entry_rows)
            variables[step.node_entries] = own if step.merge is None else totals(step.merge, own)
        entries[step.entries.stop :] = variables[step.node_entries]
        return entries

    def weights(self, adjoints: Array, quadratic: Array) -> Array:
        """The entries of W."""
        return np.concatenate([adjoints.take(self.tape.second_node) * self.second, quadratic])

    def weigh(self, weights: Array, changes: Array) -> Array:
        """W times a column or columns."""
        tape = self.tape
        if changes.ndim == 1:
            return totals(tape.left, weights * changes.take(tape.right), len(changes))
        parts = weights.take(tape.by_row), tape.right.take(tape.by_row), tape.row_pointers
        return csr_array(parts, (len(changes),) * 2) @ changes

    def trace_terms(
        self, quads: IntArray, adjoints: Array, weights: Array, entries: Array, inverse: Array
    ) -> tuple[Array, Array, Array]:
        """The parts of the derivative of T = tr(Σ GᵀWG) / 2 at a fixed Σ.

        `inverse` is the derivative of T in each place that `quads` adds to. The result has T's
        derivatives in the arguments at fixed λ, in each variable's λ, and in the quadratic form.
        """
        tape = self.tape
        by_weights, by_entries = np.zeros(len(weights)), np.zeros(len(entries))
        loops.add_adjoints(quads, weights, entries, inverse, by_weights, by_entries)
        last = tape.steps[-1]
        by_variables, by_first = np.zeros(last.node_entries.stop), np.zeros(tape.count)
        by_variables[last.node_entries] = by_entries[last.entries.stop :]
        for step in reversed(tape.steps):
            own = by_variables[step.node_entries]
            own = own if step.merge is None else own.take(step.merge)
            by_first += totals(step.entry_rows, own * entries[step.entries], tape.count)
            own = own * self.first.take(step.entry_rows) + by_entries[step.entries]
            by_variables[: step.node_entries.start] += step.from_entries @ own
        by_second, size = by_weights[: tape.seconds], tape.outputs.stop
        through_first = by_first.take(tape.left[: tape.seconds]) * self.second
        through_second = (by_second * adjoints.take(tape.second_node)).take(tape.third_second)
        seeds = totals(tape.right[: tape.seconds], through_first, size)
        seeds += totals(tape.third_argument, through_second * self.third, size)
        by_adjoint = totals(tape.second_node, by_second * self.second, tape.size)
        return seeds, by_adjoint, by_weights[tape.seconds :]
