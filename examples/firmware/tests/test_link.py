"""What the linker proves about the library."""

import os
import re
import shutil
import subprocess

from harness import BOARDS, BUILD, ROOT, TARGET_DIR

DECLARED = set(re.findall(r"^[\w *]+\b(geodp_\w+)\(", (ROOT / "include/geodp.h").read_text(), re.MULTILINE))

PANIC_FREE = {name for name in DECLARED if re.match("geodp_(options|tally|device|journal|stream)_", name)} | {
    "geodp_plan_open_for_measuring",
    "geodp_measure",
    "geodp_spend",
    "geodp_measure_size",
    "geodp_measurement_size",
    "geodp_status_message",
    "geodp_shares_size",
    "geodp_share_length",
}


def link(board, entries, *settings):
    return board.make(str(board.image("kept")), f"ENTRIES={' '.join(sorted(entries))}", *settings)


def test_the_library_exports_the_header_and_needs_only_the_trap(board):
    board.build("meter")
    symbols = board.tool("nm", "--extern-only", board.setting("LIBRARY"))
    assert {row[2] for row in symbols if len(row) == 3} == DECLARED - {"geodp_panic"}
    assert {row[1] for row in symbols if len(row) == 2} == {"geodp_panic"}


def test_no_entry_point_reaches_an_allocator(board):
    """There is no C library in the link, and none of Rust's allocator in the result."""
    linked = link(board, DECLARED, "TRAP=trap.c")
    assert linked.returncode == 0, linked.stderr
    names = [row[-1] for row in board.tool("nm", board.image("kept"))]
    assert len(names) > len(DECLARED) and not [name for name in names if re.search("alloc|sbrk", name)]


def test_opening_tallying_and_measuring_reach_no_panic(board):
    linked = link(board, PANIC_FREE)
    assert linked.returncode == 0, linked.stderr


def test_only_the_servers_keys_link_hpke_and_with_it_the_trap(board):
    def cipher():
        return [row for row in board.tool("nm", board.image("kept")) if re.search("hpke|25519|poly1305", row[-1])]

    assert {"geodp_tally_share", "geodp_device_share", "geodp_device_store_shares"} < PANIC_FREE
    assert link(board, PANIC_FREE).returncode == 0 and not cipher()
    assert "undefined reference to `geodp_panic'" in link(board, {"geodp_server_keys_init"}).stderr
    assert link(board, {"geodp_server_keys_init"}, "TRAP=trap.c").returncode == 0 and cipher()


def test_a_deliberate_panic_fails_that_link_and_ends_in_the_trap():
    board, copy = BOARDS[-1], BUILD / "panicking"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns("target", ".*"))
    source = copy / "src/privacy/linear/narrow.rs"
    changed, places = re.subn(r"(pub fn add\(.*\{)", r"\1 assert!(readings != [7]);", source.read_text())
    assert places == 1
    source.write_text(changed)
    # A copy of Cargo's folder saves building the dependencies. In the original, Cargo would later reuse the panic.
    target = board.setting("TARGET")
    shutil.copytree(TARGET_DIR / target / "cargo", copy / "target" / target / "cargo")
    environment = os.environ | {"CARGO_TARGET_DIR": str(copy / "target")}
    subprocess.run([copy / "examples/firmware/build-library", target], check=True, env=environment)
    library = copy / "target" / target / "libgeodp.a"

    assert "undefined reference to `geodp_panic'" in link(board, PANIC_FREE, f"LIBRARY={library}").stderr
    assert link(board, PANIC_FREE, f"LIBRARY={library}", "TRAP=trap.c").returncode == 0
    shutil.copy(board.image("kept"), board.image("trapped"))
    board.boot("trapped", events=b"provision 6")
    board.boot("trapped", events=b"provision 7", status=101)
