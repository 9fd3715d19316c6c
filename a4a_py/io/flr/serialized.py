"""R's serialization format, versions 2 and 3. Data are kept, and code is stepped over.

A workspace holds whatever its owner had in memory: compiled functions, environments, pointers.
Each must be parsed to find where the next object starts, but none is needed.
"""

import codecs
import io
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from a4a_py.arrays import Array

MAX_DEPTH = 100_000  # R itself runs out of stack long before this
_NA_INTEGER = -(2**31)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


class Type(IntEnum):
    """R's codes for the types of object."""

    SYMBOL, PAIRLIST, CLOSURE, ENVIRONMENT, PROMISE, CALL, SPECIAL, BUILTIN, CHAR = range(1, 10)
    LOGICAL = 10
    INTEGER, DOUBLE, COMPLEX, CHARACTER, DOTS = range(13, 18)
    LIST, EXPRESSION, BYTECODE, POINTER, WEAKREF, RAW, S4 = range(19, 26)
    ALTREP, CODE_PAIRLIST, CODE_CALL, BASE_ENV, EMPTY_ENV, CODE_REF, CODE_DEF = range(238, 245)
    PERSISTENT, PACKAGE, NAMESPACE, BASE_NAMESPACE, MISSING, UNBOUND = range(247, 253)
    GLOBAL_ENV, NULL, REFERENCE = range(253, 256)


_PAIRS = {Type.PAIRLIST, Type.CLOSURE, Type.PROMISE, Type.CALL, Type.DOTS}
_CODE_PAIRS = {Type.PAIRLIST, Type.CALL, Type.CODE_PAIRLIST, Type.CODE_CALL}
_CONSTANTS = {Type.BASE_ENV, Type.EMPTY_ENV, *range(Type.BASE_NAMESPACE, Type.REFERENCE)}


@dataclass(eq=False, slots=True)
class Node:
    """One object. `items` are a vector's elements, or a pair's first value and its rest.

    R keeps a run such as 1:10 as a `sequence`, and as.character(x) as the `unprinted` x.
    """

    type: Type
    items: list["Node"] = field(default_factory=list)
    numbers: Array | None = None
    sequence: range | None = None
    unprinted: "Node | None" = None
    text: bytes = b""
    tag: "Node | None" = None
    attributes: "Node | None" = None


# Objects nest deeper than Python's stack, so a step yields the step that it would have called.
_Step: TypeAlias = Generator["_Step", Node, Node]


def parse(data: bytes) -> Node:
    """The object in an unpacked .rds file, or the pairlist of those in an .RData file.

    Raises a ValueError, IndexError or OverflowError if the data are damaged.
    """
    parser = _Parser(data)
    stack, result = [parser.item()], None
    while stack:
        try:
            stack.append(next(stack[-1]) if result is None else stack[-1].send(result))
            result = None
        except StopIteration as done:
            stack.pop()
            result = done.value
        if len(stack) > MAX_DEPTH:
            raise ValueError("its objects are nested too deeply")
    if result is None or parser.stream.read().strip():
        raise ValueError("there is more after its last object")
    return result


class _Parser:
    def __init__(self, data: bytes) -> None:
        self.stream, self.size = io.BytesIO(data), len(data)
        if data.startswith(b"RD"):
            self.stream.readline()
        form = self.stream.readline().strip()
        self.is_text, self.order = form == b"A", "<" if form == b"B" else ">"
        self.known: list[Node] = []
        version, _, _ = self.integer(), self.integer(), self.integer()
        if version not in (2, 3):
            raise ValueError(f"its format has version {version}")
        if version == 3:
            self.string()  # the name of an encoding

    def take(self, count: int) -> bytes:
        if not 0 <= count <= self.size - self.stream.tell():
            raise ValueError("it ends too soon")
        return self.stream.read(count)

    def line(self) -> bytes:
        return (self.stream.readline() or self.take(1)).rstrip(b"\r\n")

    def integer(self) -> int:
        if self.is_text:
            return int(self.line())
        return int.from_bytes(self.take(4), "big" if self.order == ">" else "little", signed=True)

    def string(self) -> bytes:
        if (length := self.integer()) == -1:  # NA
            return b""
        if self.is_text:
            return codecs.decode(self.line(), "unicode_escape").encode("latin-1")
        return self.take(length)

    def numbers(self, count: int, code: str) -> Array:
        """Floats, with NaN for NA, which is itself a NaN that raises flags."""
        if self.is_text:
            words = (self.line().decode().replace("NA", "nan") for _ in range(count))
            return np.array([float.fromhex(w) if "x" in w else float(w) for w in words])
        dtype = np.dtype(self.order + code)
        values = np.frombuffer(self.take(count * dtype.itemsize), dtype)
        return np.where(values == _NA_INTEGER if code == "i4" else np.isnan(values), np.nan, values)

    def item(self) -> _Step:
        flags = self.integer()
        node = Node(Type(flags & 0xFF))
        if node.type == Type.REFERENCE:
            return self.known[(flags >> 8 or self.integer()) - 1]
        if node.type in _CONSTANTS:
            return node
        if node.type == Type.ALTREP:
            kind, state, attributes = (yield self.item()), (yield self.item()), (yield self.item())
            node = _expanded(kind.items[0].text, state)
            node.attributes = attributes
        elif node.type in _PAIRS:
            node.attributes = (yield self.item()) if flags & _HAS_ATTRIBUTES else None
            node.tag = (yield self.item()) if flags & _HAS_TAG else None
            node.items = [(yield self.item()), (yield self.item())]
        else:
            yield from self.content(node)
            node.attributes = (yield self.item()) if flags & _HAS_ATTRIBUTES else None
        return node

    def content(self, node: Node) -> Generator[_Step, Node, None]:
        skipped = 0
        match node.type:
            case Type.CHAR | Type.SPECIAL | Type.BUILTIN:
                node.text = self.string()
            case Type.LOGICAL | Type.INTEGER | Type.DOUBLE:
                code = "f8" if node.type == Type.DOUBLE else "i4"
                node.numbers = self.numbers(self.integer(), code)
            case Type.CHARACTER | Type.LIST | Type.EXPRESSION:
                for _ in range(self.integer()):
                    node.items.append((yield self.item()))
            case Type.COMPLEX:
                self.numbers(2 * self.integer(), "f8")
            case Type.RAW if self.is_text:
                for _ in range(self.integer()):
                    self.line()
            case Type.RAW:
                self.take(self.integer())
            case Type.SYMBOL:
                node.text = (yield self.item()).text
                self.known.append(node)
            case Type.PERSISTENT | Type.PACKAGE | Type.NAMESPACE:
                self.known.append(node)
                _, skipped = self.integer(), self.integer()
            case Type.ENVIRONMENT:
                self.known.append(node)
                _, skipped = self.integer(), 4  # its parent, frame, hash table and attributes
            case Type.POINTER | Type.WEAKREF:
                self.known.append(node)
                skipped = 2 * (node.type == Type.POINTER)
            case Type.BYTECODE:
                self.integer()
                yield self.code(Type.BYTECODE)
            case other if other != Type.S4:
                raise ValueError(f"it has an object of type {other} outside compiled code")
        for _ in range(skipped):
            yield self.item()

    def code(self, kind: int) -> _Step:
        """Step over one part of a compiled function."""
        if kind == Type.CODE_DEF:
            _, kind = self.integer(), self.integer()
        if kind == Type.CODE_REF:
            self.integer()
        elif kind in _CODE_PAIRS:
            for _ in range(2 if kind in (Type.CODE_PAIRLIST, Type.CODE_CALL) else 1):
                yield self.item()  # any attributes, and the tag
            yield self.code(self.integer())
            yield self.code(self.integer())
        else:
            yield self.item()
            for _ in range(self.integer() if kind == Type.BYTECODE else 0):
                yield self.code(self.integer())
        return Node(Type.NULL)


def _expanded(kind: bytes, state: Node) -> Node:
    """A vector that R keeps in a compact form. Forms that packages add are left empty."""
    if kind.startswith(b"wrap_"):
        return replace(state.items[0])
    if kind == b"deferred_string":
        return Node(Type.CHARACTER, unprinted=state.items[0])
    if kind in (b"compact_intseq", b"compact_realseq") and state.numbers is not None:
        length, first, step = state.numbers.astype(int).tolist()
        return Node(Type.INTEGER, sequence=range(first, first + length * step, step))
    return Node(Type.NULL)
