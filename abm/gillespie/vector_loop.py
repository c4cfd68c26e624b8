"""A loop over lanes in LLVM's instructions, which is cut into short loops as it is written.

A processor looks only some dozens of instructions ahead. In one long loop it sees only one
vector's step, and waits for each result in turn. In a short loop it sees several vectors' parts,
and overlaps them. So wherever a chain of results has grown long, the loop is ended and another
begun. A value that a later loop needs is kept for it, in an array with room for every lane.
"""

from llvmlite import ir

from epitwin.abm.gillespie.intrinsics import DOUBLE, TRUTH, WORD, Emitter, shaped_like

LONGEST_CHAIN = 24  # in the processor's cycles
_CYCLES = {"fadd": 3, "fsub": 3, "fmul": 3, "call": 4, "fdiv": 13, "bitcast": 0}  # the rest take 1

Cell = tuple[ir.Value, int]  # an array, and the index in it that the first lane has


class VectorLoop:
    """It begins where the builder is, and takes `width` of the lanes at a time."""

    def __init__(self, builder: ir.IRBuilder, lanes: int, width: int) -> None:
        assert lanes % width == 0
        self._builder = builder
        self._lanes = lanes
        self._width = width
        self._counters: dict[ir.Block, ir.Value] = {}  # each loop is one block
        self._homes: dict[ir.Value, Cell] = {}  # where a later loop can read a value
        self._begin()

    def _begin(self) -> None:
        builder = self._builder
        self._previous_block = builder.block
        block = builder.append_basic_block()
        builder.branch(block)
        builder.position_at_end(block)
        self._counters[block] = self._starting_at_zero()
        self._ready: dict[ir.Value, int] = {}  # the cycle at which each value of this loop is known
        self._fetched: dict[ir.Value, ir.Value] = {}

    def _starting_at_zero(self) -> ir.PhiInstr:
        """A word that this loop carries from one pass to the next."""
        builder = self._builder
        block = builder.block
        builder.position_at_start(block)
        carried = builder.phi(WORD)
        carried.add_incoming(WORD(0), self._previous_block)
        builder.position_at_end(block)
        return carried

    def end(self) -> None:
        builder = self._builder
        block = builder.block
        following = builder.add(self._counters[block], WORD(self._width))
        self._counters[block].add_incoming(following, block)
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_unsigned("<", following, WORD(self._lanes)), block, after)
        builder.position_at_end(after)

    def emit(self, emitter: Emitter, *operands: ir.Value) -> ir.Value:
        """Emit an operation, in a new loop if it would have to wait long in this one."""
        if max(self._ready.get(operand, 0) for operand in operands) >= LONGEST_CHAIN:
            self.end()
            self._begin()
        operands = tuple(map(self._in_this_loop, operands))
        instructions = self._builder.block.instructions
        count = len(instructions)
        result = emitter(self._builder, *operands)
        for each in instructions[count:]:
            start = max(self._ready.get(operand, 0) for operand in each.operands)
            self._ready[each] = start + _CYCLES.get(each.opname, 1)
        return result

    def load(self, cell: Cell) -> ir.Value:
        value = self._read(cell, DOUBLE)
        self._homes[value] = cell
        return value

    def store(self, cell: Cell, value: ir.Value) -> None:
        self._write(cell, self._in_this_loop(value))
        self._homes = {each: home for each, home in self._homes.items() if home != cell}

    def lanes_where(self, test: ir.Value) -> ir.Value:
        """A word that, after the loop, has a bit set for each lane in which the test held."""
        builder = self._builder
        as_bits = builder.bitcast(self._in_this_loop(test), ir.IntType(self._width))
        so_far = self._starting_at_zero()
        in_place = builder.shl(builder.zext(as_bits, WORD), self._counters[builder.block])
        found = builder.or_(so_far, in_place)
        so_far.add_incoming(found, builder.block)
        return found

    def _in_this_loop(self, value: ir.Value) -> ir.Value:
        """The value itself, unless it is a vector that an earlier loop made."""
        block = getattr(value, "parent", None)
        is_earlier = block in self._counters and block is not self._builder.block
        if not is_earlier or not isinstance(value.type, ir.VectorType):
            return value
        if value not in self._fetched:
            self._fetched[value] = self._fetch(value)
        return self._fetched[value]

    def _fetch(self, value: ir.Value) -> ir.Value:
        """A truth value is kept as a word of all ones or all zeros, as the processor has it."""
        builder = self._builder
        is_truth = value.type.element == TRUTH
        element = WORD if is_truth else value.type.element
        if value not in self._homes:
            self._keep(value, element)
        kept = self._read(self._homes[value], element)
        return builder.icmp_signed("<", kept, kept.type(None)) if is_truth else kept

    def _keep(self, value: ir.Value, element: ir.Type) -> None:
        """Go back to the loop that made the value, and have it write that in a new array."""
        builder = self._builder
        with builder.goto_entry_block():
            array = builder.alloca(element, self._lanes)
            array.align = 64  # a line of the cache
        here = builder.block
        builder.position_after(value)
        self._homes[value] = (array, 0)
        self._write((array, 0), builder.sext(value, shaped_like(element, value)))
        builder.position_at_end(here)

    def _read(self, cell: Cell, element: ir.Type) -> ir.Value:
        return self._builder.load(self._address(cell, element), align=8)

    def _write(self, cell: Cell, value: ir.Value) -> None:
        self._builder.store(value, self._address(cell, value.type.element), align=8)

    def _address(self, cell: Cell, element: ir.Type) -> ir.Value:
        builder = self._builder
        array, first = cell
        index = builder.add(self._counters[builder.block], WORD(first))
        kind = ir.VectorType(element, self._width)
        return builder.bitcast(builder.gep(array, [index], inbounds=True), kind.as_pointer())
