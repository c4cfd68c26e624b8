"""Translates generated Python to LLVM's instructions, with its loops over lanes as vectors.

numba would take seconds over a model's code, and leave LLVM to guess what can be a vector. That
code needs so little of Python that it is translated directly, in hundredths of a second:

- A value is a float, an unsigned word or a truth value, or a vector of one of those. A plain
  number takes the type of the other operand.
- `for lane in vectors(n)` is `for lane in range(n)`, with several lanes at once. In it, an index
  such as `w[64 + lane]` reads or writes a vector, and nothing passes from one lane to the next.
- The other statements are assignments, `for ... in range(n)`, `return`, and an `if` that returns.
- `a if test else b` computes both, and so does not branch.
- A Python function that is called is copied in. It may hold only assignments, and `return`s that
  come last or under an `if`.
"""

import ast
from collections.abc import Mapping, Sequence
from typing import Any

from llvmlite import ir

from epitwin.abm.gillespie.expressions import Expressions, as_llvm, bound, element_of, parsed
from epitwin.abm.gillespie.intrinsics import DOUBLE, WORD, Emitter
from epitwin.abm.gillespie.vector_loop import VectorLoop

# Four arrays and a lane, as `call_generated` gives them.
_SIGNATURE = ir.FunctionType(WORD, [*[DOUBLE.as_pointer()] * 4, WORD])


def translate(source: str, name: str, namespace: Mapping[str, object], width: int) -> ir.Module:
    """The one function in `source`, under `name`. `namespace` has its globals."""
    definition = parsed(source)
    module = ir.Module()
    function = ir.Function(module, _SIGNATURE, name)
    for array in function.args[:-1]:
        array.add_attribute("noalias")
    builder = ir.IRBuilder(function.append_basic_block())
    _Statements(builder, namespace, bound(definition, function.args), width).run(definition.body)
    return module


class _Statements(Expressions):
    """Those of the generated function itself, which has loops, arrays and two calls of its own.

    - `lanes_where(test)`, in a loop of vectors, is a word with a bit for each lane where it holds.
    - `pair(x)` is a vector of x twice over. Only the first is stored, or tested by an `if`.
    """

    def __init__(
        self,
        builder: ir.IRBuilder,
        outside: Mapping[str, object],
        names: dict[str, Any],
        width: int,
    ) -> None:
        super().__init__(self._emit_here, outside, names)
        self._builder = builder
        self._width = width
        self._vectors: VectorLoop | None = None  # the one that is being written

    def _emit_here(self, emitter: Emitter, *operands: ir.Value) -> ir.Value:
        if self._vectors:
            return self._vectors.emit(emitter, *operands)
        return emitter(self._builder, *operands)

    def run(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            match statement:
                case ast.Assign([target], value):
                    self.assign(target, self.value(value))
                case ast.AugAssign(target, op, value):
                    result = self.combine(type(op), self.value(target), self.value(value))
                    self.assign(target, result)
                case ast.For(ast.Name(counter), ast.Call(ast.Name("vectors"), [count]), body):
                    self._loop_in_vectors(counter, self.value(count), body)
                case ast.For(ast.Name(counter), ast.Call(ast.Name("range"), [count]), body):
                    self._loop(counter, self.value(count), body)
                case ast.If(test, [*_, ast.Return()] as body, []):
                    with self._builder.if_then(self._first(self.truth(test)), likely=False):
                        self.run(body)
                case ast.Return(ast.expr() as value):
                    self._builder.ret(as_llvm(self.value(value), WORD))
                case _:
                    raise NotImplementedError(f"cannot translate {ast.unparse(statement)}")

    def _loop_in_vectors(self, counter: str, count: int, body: list[ast.stmt]) -> None:
        self.names[counter] = 0  # so that an index comes out as that of the first lane
        self._vectors = VectorLoop(self._builder, count, self._width)
        self.run(body)
        self._vectors.end()
        self._vectors = None

    def _loop(self, counter: str, count: int, body: list[ast.stmt]) -> None:
        """LLVM gives a name one value only. One that a loop changes is a `phi` of two others."""
        builder = self._builder
        self.names[counter] = WORD(0)
        before = builder.block
        start = builder.append_basic_block()
        builder.branch(start)
        builder.position_at_end(start)
        carried = {}
        for name in dict.fromkeys([counter, *_assigned_in(body)]):
            if name in self.names:
                initial = as_llvm(self.names[name], element_of(self.names[name]))
                carried[name] = self.names[name] = builder.phi(initial.type)
                carried[name].add_incoming(initial, before)

        self.run(body)

        following = self.names[counter] = builder.add(carried[counter], WORD(1))
        for name, phi in carried.items():
            phi.add_incoming(self.names[name], builder.block)
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_unsigned("<", following, WORD(count)), start, after)
        builder.position_at_end(after)

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Subscript(array, index) if self._vectors:
                return self._vectors.load((self.value(array), self.value(index)))
            case ast.Subscript():
                return self._builder.load(self._address(node))
            case ast.Call(ast.Name("lanes_where"), [test]) if self._vectors:
                return self._vectors.lanes_where(self.truth(test))
            case ast.Call(ast.Name("pair"), [single]):
                return self.broadcast(self.value(single), 2)
        return super().value(node)

    def assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Subscript(array, index) if self._vectors:
                vector = self.broadcast(as_llvm(value, DOUBLE), self._width)
                self._vectors.store((self.value(array), self.value(index)), vector)
            case ast.Subscript():
                self._builder.store(self._first(as_llvm(value, DOUBLE)), self._address(target))
            case _:
                super().assign(target, value)

    def _address(self, node: ast.Subscript) -> ir.Value:
        index = as_llvm(self.value(node.slice), WORD)
        return self._builder.gep(self.value(node.value), [index], inbounds=True)

    def _first(self, value: ir.Value) -> ir.Value:
        is_vector = isinstance(value.type, ir.VectorType)
        return self._builder.extract_element(value, WORD(0)) if is_vector else value


def _assigned_in(statements: list[ast.stmt]) -> list[str]:
    nodes = (node for statement in statements for node in ast.walk(statement))
    return [node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store]
