"""A device's shares: their bytes, what making them leaves in RAM, and what its time depends on."""

import hashlib
import hmac
import re

import pytest
from harness import ENTROPY, HOST
from residue import chacha20_block, generator_pieces, pieces_of, secrets_in
from shares import COUNTS, SEALING, SHARING, both, gauged, public_keys
from test_residue import bytes_past_the_wipe, dumps
from test_timing import everywhere, watch
from timing.cases import FOR_SHARES, plans

LABEL = 39 + len("device")
NONCE = 8
SEED = 24
SALT = 8
CHECKSUM = 8
WIDTH = 7

both_ways = pytest.mark.parametrize("way", [SHARING, SEALING], ids=lambda way: way.name)


def stream(key, blocks):
    return b"".join(chacha20_block(key, block) for block in range(blocks))


@both_ways
def test_a_board_makes_the_hosts_shares(board, way):
    for label in ("first", "second"):
        assert both(gauged(board, way), label) == both(gauged(HOST, way), label)


@pytest.mark.parametrize("label", ["first", "second"])
def test_the_shares_differ_by_the_counts(label):
    masked, seed = (share[LABEL:-CHECKSUM] for share in both(gauged(HOST, SHARING), label))
    masked, masks = masked[SALT:], stream(hashlib.sha256(seed).digest(), 8)
    differences = [
        int.from_bytes(masked[WIDTH * i :][:WIDTH], "little") - int.from_bytes(masks[8 * i :][:WIDTH], "little")
        for i in range(len(masked) // WIDTH)
    ]
    assert bytes(difference % 256**WIDTH for difference in differences) == COUNTS


def hpke_key(seed):
    """RFC 9180's DeriveKeyPair for X25519, from the start of this seed's stream."""
    suite = b"HPKE-v1KEM\x00\x20"
    extracted = hmac.digest(b"", suite + b"dkp_prk" + stream(seed, 1)[:32], "sha256")
    return hmac.digest(extracted, b"\x00\x20" + suite + b"sk\x01", "sha256")


def left_in_ram(board, way, wiped, step="share"):
    """Outside the shares themselves. Each report has the same random bytes."""
    coins = stream(hashlib.sha256(ENTROPY[:64]).digest(), 2)
    nonce, used_once = coins[:NONCE], (coins[40:72], coins[72:104])
    mask_key = hashlib.sha256(coins[NONCE:][:SEED]).digest()
    masked, _ = both(gauged(HOST, SHARING))
    pieces = generator_pieces() | pieces_of("counts", COUNTS)
    pieces |= pieces_of("key of the masks", mask_key) | pieces_of("mask", stream(mask_key, 8))
    pieces |= pieces_of("masked counts", masked[LABEL:-CHECKSUM])
    for key in used_once:
        pieces |= pieces_of("seed of a key", stream(key, 1)) | pieces_of("key that is used once", hpke_key(key))
    ram = (dumps(board, way, wiped) / step).read_bytes()
    return secrets_in(ram.replace(b"".join(both(gauged(HOST, way))), b"").replace(nonce, b""), pieces)


@both_ways
def test_no_secret_is_left(board, way):
    assert left_in_ram(board, way, True) == left_in_ram(board, way, True, "store") == {}


def test_that_search_finds_unsealed_shares(board):
    """Those are in the caller's memory, where the sealed ones would be."""
    ram = (dumps(board, SHARING, True) / "share").read_bytes()
    assert "stream" in secrets_in(ram, generator_pieces())


def test_without_the_wipe_sealing_leaves_secrets(board):
    assert left_in_ram(board, SEALING, False)


@both_ways
def test_the_work_goes_no_deeper_than_the_wipe(board, way):
    """This covers what the search cannot name, such as HPKE's own keys."""
    assert bytes_past_the_wipe(board, way, "share") <= 0


@everywhere
@pytest.mark.parametrize("case", FOR_SHARES)
def test_sharing_keeps_the_secrets(machine, case):
    findings = watch(machine, "sharing", plans(case).files("sharing"))
    assert not findings.leaks, "\n".join(sorted(findings.leaks))
    assert [length for length in findings.declared if length > 1] == [NONCE]


@everywhere
@pytest.mark.parametrize("secret", ["entropy", "counts"])
def test_each_secret_is_followed_into_a_share(machine, secret):
    files = plans("shares-1").files("sharing", secrets=(secret,)) | {"peek": b"1"}
    assert [re.match(r"\w+ in \w+", leak)[0] for leak in watch(machine, "sharing", files).leaks] == ["branch in main"]


def test_sealing_on_the_host_branches_on_no_count_and_only_to_refuse_a_weak_key():
    """HPKE must test whether the agreed secret is zero. A board's trace would be too long to follow."""
    case = plans("shares-1")
    assert not watch(HOST, "sharing", case.files("sharing", secrets=("counts",)) | public_keys()).leaks
    leaks = watch(HOST, "sharing", case.files("sharing") | public_keys()).leaks
    assert len(leaks) == 1 and re.match("branch in .*(hpke|seal)", *leaks), leaks
