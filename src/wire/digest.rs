//! Checksums. SHA-256 is built around the `sha2` crate's compression function, since its hasher's buffers take a fifth of a
//! small device's stack.

use sha2::block_api::compress256;

pub(crate) type Digest = [u8; 32];

/// The first 32 bits of the fractions in the square roots of the first eight primes.
const START: [u32; 8] = {
    const fn root(prime: u128) -> u32 {
        (prime << 64).isqrt() as u32
    }
    [root(2), root(3), root(5), root(7), root(11), root(13), root(17), root(19)]
};

pub(crate) fn digest(bytes: &[u8]) -> Digest {
    let mut out = Digest::default();
    digest_into(bytes, &mut out);
    out
}

/// Leaves no copy of the result outside its own frame.
pub(crate) fn digest_into(bytes: &[u8], out: &mut Digest) {
    let mut state = START;
    let (blocks, rest) = bytes.as_chunks();
    compress256(&mut state, blocks);

    // The rest, a one bit, zeros, and the length in bits at the end of a block.
    let mut last = [[0; 64]];
    last[0].iter_mut().zip(rest.iter().chain(&[0x80])).for_each(|(slot, byte)| *slot = *byte);
    if rest.len() >= 56 {
        compress256(&mut state, &last);
        last = [[0; 64]];
    }
    if let Some(length) = last[0].last_chunk_mut() {
        *length = (bytes.len() as u64).wrapping_mul(8).to_be_bytes();
    }
    compress256(&mut state, &last);
    put_state(&state, out);
}

/// The state of SHA-256 after one block, before its padding, for half the work. The block's hash is a public function of this,
/// so this is no easier to guess.
pub(crate) fn compress_into(block: &[u8; 64], out: &mut Digest) {
    let mut state = START;
    compress256(&mut state, core::slice::from_ref(block));
    put_state(&state, out);
}

#[inline(always)]
fn put_state(state: &[u32; 8], out: &mut Digest) {
    out.as_chunks_mut().0.iter_mut().zip(state).for_each(|(bytes, word)| *bytes = word.to_be_bytes());
}

/// Extends the CRC-32C of earlier bytes, which is zero if there are none. No branch or address depends on the bytes.
#[inline(never)]
pub(crate) fn crc32c(earlier: u32, bytes: &[u8]) -> u32 {
    const POLYNOMIAL: u32 = 0x82f6_3b78;
    // If the compiler knew that this picks one bit, it would branch on that bit on a Cortex-M0.
    let lowest = core::hint::black_box(1);
    let step = |state: u32, _| state >> 1 ^ POLYNOMIAL & (state & lowest).wrapping_neg();
    !bytes.iter().fold(!earlier, |state, byte| (0..8).fold(state ^ u32::from(*byte), step))
}

#[cfg(test)]
mod tests {
    use sha2::{Digest, Sha256};

    #[test]
    fn it_is_sha_256_wherever_the_padding_falls() {
        let bytes: [u8; 200] = core::array::from_fn(|index| (index * 37 + 11) as u8);
        for length in 0..=bytes.len() {
            let (start, _) = bytes.split_at(length);
            assert_eq!(super::digest(start), *Sha256::digest(start), "{length}");
        }
    }

    #[test]
    fn compressing_a_padded_block_gives_its_hash() {
        let mut block = [0; 64];
        [block[0], block[1], block[63]] = [b'a', 0x80, 8];
        let mut state = [0; 32];
        super::compress_into(&block, &mut state);
        assert_eq!(state, *Sha256::digest(b"a"));
    }

    #[test]
    fn it_is_crc_32c_wherever_the_bytes_are_split() {
        let bytes: [u8; 200] = core::array::from_fn(|index| (index * 37 + 11) as u8);
        let whole = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI).checksum(&bytes);
        for (start, rest) in (0..=bytes.len()).map(|length| bytes.split_at(length)) {
            assert_eq!(super::crc32c(super::crc32c(0, start), rest), whole);
        }
    }
}
