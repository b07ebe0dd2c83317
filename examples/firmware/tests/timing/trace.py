"""Runs a program under QEMU, and tracks the secrets through a log of the registers before each instruction."""

import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import dropwhile
from pathlib import Path
from types import ModuleType
from typing import IO

from harness import Board

from . import riscv, thumb
from .instruction import Line
from .programs import Findings, build, folder_with
from .taint import Taint

MARK_SECRET = r"mark_secret"
DECLARE_PUBLIC = r".*::public::declare_public(::h\w+)?"


class Image:
    """A program's symbols and instructions."""

    def __init__(self, board: Board, path: Path):
        self.core: ModuleType = riscv if "riscv" in board.setting("TARGET") else thumb
        self.symbols = {" ".join(name): int(address, 16) for address, _, *name in board.tool("nm", "-Cn", path)}
        self.ram = range(self.symbols["stack_bottom"], self.symbols["bss_end"])
        command = [board.setting("CROSS") + "objdump", "-dC", "-M", self.core.OBJDUMP_OPTIONS, str(path)]
        self.lines = dict(lines_of(subprocess.check_output(command, text=True)))
        self.marks = self.addresses_of(MARK_SECRET)
        self.declarations = self.addresses_of(DECLARE_PUBLIC)
        # Only what runs is decoded.
        self.instruction_at = cache(lambda address: self.core.decode(self.lines[address]))

    def addresses_of(self, pattern: str) -> set[int]:
        return {address for name, address in self.symbols.items() if re.fullmatch(pattern, name)}


def lines_of(disassembly: str) -> Iterator[tuple[int, Line]]:
    function = ""
    predicated = 0
    for text in disassembly.splitlines():
        if label := re.fullmatch(r"\w+ <(.*)>:", text):
            function = label[1]
        elif parts := re.match(r" *(\w+):\t([\w ]+)\t(\S+)\s*(.*)", text):
            address, code, mnemonic, rest = parts.groups()
            operands = re.split(r"\s*(?:[;@]|# |\w+ <)", rest)[0]
            size = len(code.replace(" ", "")) // 2
            yield int(address, 16), Line(function, size, mnemonic, operands, predicated > 0)
            predicated = len(mnemonic) - 1 if re.fullmatch("it[te]*", mnemonic) else max(predicated - 1, 0)


@cache
def image_of(board: Board, program: str) -> Image:
    return Image(board, build(board, program))


class Log:
    """QEMU's dumps of the registers. All have one layout, which is learnt from the first."""

    def __init__(self, stream: IO[bytes], core: ModuleType):
        first_line = stream.readline()
        self.dump = first_line
        while (line := stream.readline())[:4] != first_line[:4]:
            self.dump += line
        # The second dump is of the start-up code too, and is dropped.
        stream.read(len(self.dump) - len(line))
        self.dumps = iter(partial(stream.read, len(self.dump)), b"")
        self.places = {match[1].decode(): slice(*match.span(2)) for match in re.finditer(core.LOGGED, self.dump)}
        self.pc = core.PC
        self.has_ended = False

    def value(self, register: str) -> int:
        return int(self.dump[self.places[register]], 16)

    def __iter__(self) -> Iterator[int]:
        """The address of each instruction in turn."""
        place = self.places[self.pc]
        for dump in self.dumps:
            # An instruction is logged again if QEMU was interrupted just before it.
            if dump != self.dump:
                self.dump = dump
                yield int(dump[place], 16)
        self.has_ended = True


class Run:
    """Iterating gives each instruction's address, from the first secret on, before the instruction has its effect."""

    def __init__(self, image: Image, log: Log, heeds_declarations: bool):
        self.image = image
        self.log = log
        self.heeds_declarations = heeds_declarations
        self.taint = Taint(image.ram, log.value)
        self.findings = Findings()

    def __iter__(self) -> Iterator[int]:
        image = self.image
        hooks = image.marks | image.declarations
        expected = None
        for address in dropwhile(lambda address: address not in image.marks, self.log):
            assert expected in (None, address), f"the log skips from {expected:#x} to {address:#x}"
            if address in hooks:
                self.mark(is_secret=address in image.marks)
            yield address
            line = image.lines[address]
            instruction = image.instruction_at(address)
            expected = None if instruction.jumps else address + line.size
            if kind := self.taint.step(instruction):
                self.findings.leaks.add(f"{kind} in {line.function} at {address:#x}: {line.mnemonic} {line.operands}")

    def secret_bits(self, register: str) -> int:
        """Of a register in the log."""
        if register == "PSR":
            return sum(bits for flag, bits in self.image.core.FLAGS.items() if self.taint.registers[flag])
        return self.taint.registers[register]

    def mark(self, is_secret: bool) -> None:
        start, length = map(self.log.value, self.image.core.ARGUMENTS)
        if not is_secret:
            self.findings.declared.append(length)
        if is_secret or self.heeds_declarations:
            self.taint.mark(start, length, is_secret)


@contextmanager
def started(board: Board, program: str, files: dict[str, bytes], heeds_declarations: bool = True) -> Iterator[Run]:
    image = image_of(board, program)
    logging = ["-singlestep", "-d", "cpu,nochain", "-D", "/dev/stdout"]
    devices = ["-display", "none", "-monitor", "none", "-serial", "null", "-semihosting"]
    command = [*board.setting("QEMU").split(), *devices, *logging, "-kernel", str(build(board, program))]
    with subprocess.Popen(command, cwd=folder_with(files), stdout=subprocess.PIPE, bufsize=1 << 20) as qemu:
        try:
            assert qemu.stdout
            log = Log(qemu.stdout, image.core)
            yield Run(image, log, heeds_declarations)
            assert not log.has_ended or qemu.wait() == 0, f"the program ended with status {qemu.returncode}"
        finally:
            qemu.kill()


def watch(
    board: Board, program: str, files: dict[str, bytes], heeds_declarations: bool = True, until_leak: bool = False
) -> Findings:
    with started(board, program, files, heeds_declarations) as run:
        for _ in run:
            if until_leak and run.findings.leaks:
                break
    return run.findings
