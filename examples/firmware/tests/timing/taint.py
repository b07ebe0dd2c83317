"""Follows secrets through registers and memory, one instruction at a time.

It asks what a value was computed from, and not what it is. So one run stands for every value of the secrets, and
finds a branch that only one value in 2³² would take.
"""

from collections import defaultdict
from collections.abc import Callable

from .instruction import ALL, Instruction, Transfer


class Taint:
    def __init__(self, ram: range, value: Callable[[str], int]):
        """`value` reads a register as it is before the instruction."""
        self.ram = ram
        self.value = value
        self.memory = bytearray(len(ram))
        self.registers: dict[str, int] = defaultdict(int)

    def mark(self, address: int, length: int, is_secret: bool) -> None:
        assert address in self.ram and address + length <= self.ram.stop
        start = address - self.ram.start
        self.memory[start : start + length] = (b"\xff" if is_secret else b"\0") * length

    def step(self, instruction: Instruction) -> str | None:
        """What gives a secret away here, if anything: a branch, an address or a division."""
        registers = self.registers
        if condition := instruction.condition:
            if any(registers[flag] for flag in condition.flags):
                return self.step_on_secret_condition(instruction)
            if not condition.holds(self.value("PSR")):
                return None
        if instruction.transfer:
            return self.move(instruction.transfer, instruction.jumps)

        secrecy = 0
        for register in instruction.reads:
            if registers[register]:
                secrecy = ALL
        for destination, source, bits in instruction.copies:
            registers[destination] = registers[source] & bits
        if secrecy and instruction.jumps:
            return "branch"
        for register in instruction.writes:
            registers[register] = secrecy
        for register in instruction.also_taints:
            registers[register] |= secrecy
        return "division" if secrecy and instruction.divides else None

    def step_on_secret_condition(self, instruction: Instruction) -> str | None:
        """Arithmetic takes its cycle whether or not it is skipped, so it only passes the secret on."""
        if instruction.jumps or instruction.transfer or instruction.divides:
            return "branch"
        for register in (*instruction.writes, *instruction.also_taints, *(copy[0] for copy in instruction.copies)):
            self.registers[register] = ALL
        return None

    def move(self, transfer: Transfer, jumps: bool) -> str | None:
        registers = self.registers
        address = self.value(transfer.base) + transfer.offset
        is_secret = registers[transfer.base]
        if transfer.index:
            address += self.value(transfer.index) << transfer.shift
            is_secret |= registers[transfer.index]
        address &= ALL

        width = transfer.width
        for register in transfer.registers:
            start = address - self.ram.start
            is_in_ram = address in self.ram
            if transfer.is_store and is_in_ram:
                self.memory[start : start + width] = registers[register].to_bytes(4, "little")[:width]
            elif transfer.is_store:
                assert not registers[register], "a secret was stored outside RAM"
            else:
                bits = self.memory[start : start + width] if is_in_ram else b""
                registers[register] = int.from_bytes(bits, "little", signed=transfer.extends_sign) & ALL
            address += width
        if is_secret:
            return "address"
        # The program counter is the last to be loaded.
        return "branch" if jumps and registers[transfer.registers[-1]] else None
