//! Uniform random bytes: ChaCha20, keyed afresh for each measurement.
//!
//! No generator outlives a call, so a forked process or a copied struct has no state to repeat.

use chacha20::cipher::{Array, StreamCipherCore};
use chacha20::{ChaCha20LegacyCore, KeyIvInit};
use rand_core::TryCryptoRng;
use zeroize::Zeroize;

use super::PATIENCE;
use crate::error::{Error, Result, Status, ensure};
use crate::privacy::secret::{Bit, count_ones};
use crate::privacy::wipe::wipe;
use crate::wire::{Digest, compress_into, digest_into};

const FAILED: Error = Error::new(
    Status::Entropy,
    "the source of entropy failed, and nothing was released: repair it and measure again",
);
const STUCK: Error = Error::new(
    Status::Entropy,
    "the source of entropy looks stuck, and nothing was released: connect a real random generator",
);

/// 64 uniform bytes take fewer values than this with probability under 2⁻¹¹⁰.
const LEAST_DISTINCT_BYTES: u32 = 24;

/// Hosts make four blocks at once with SIMD, and a small stack has room for one. The stream is the same.
const BLOCKS: usize = if cfg!(target_os = "none") { 1 } else { 4 };

pub(crate) struct Coins {
    /// Wipes itself when dropped.
    stream: ChaCha20LegacyCore,
    blocks: [[u8; 64]; BLOCKS],
    limbs_used: usize,
    unspent: u64,
    bytes_left: u32,
}

impl Coins {
    /// Runs `draw` on a stream keyed with the hash of 64 bytes of entropy, if they pass a health test.
    ///
    /// The hash and the stream have separate frames, so that a small stack holds only one at a time.
    pub fn with<T, E: TryCryptoRng + ?Sized>(
        entropy: &mut E,
        draw: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        Self::hashing(entropy, |seed, key| digest_into(seed, key), draw)
    }

    /// The same for a stream's step, which draws so little that the hash is most of its work.
    pub fn for_step<T, E: TryCryptoRng + ?Sized>(
        entropy: &mut E,
        draw: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        Self::hashing(entropy, compress_into, draw)
    }

    #[inline(always)]
    fn hashing<T, E: TryCryptoRng + ?Sized>(
        entropy: &mut E,
        hash: impl FnOnce(&[u8; 64], &mut Digest),
        draw: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut key = Digest::default();
        let drawn = fill_key(&mut key, entropy, hash).and_then(|()| Self::keyed(&key, draw));
        wipe(&mut key);
        drawn
    }

    /// Runs `draw` on ChaCha20's own stream for this key, with a zero nonce.
    #[inline(never)]
    pub fn keyed<T>(key: &Digest, draw: impl FnOnce(&mut Self) -> T) -> T {
        draw(&mut Self::new(key))
    }

    #[inline(always)]
    fn new(key: &Digest) -> Self {
        Self {
            stream: ChaCha20LegacyCore::new(key.into(), &Array::default()),
            blocks: [[0; _]; _],
            limbs_used: 16 * BLOCKS,
            unspent: 0,
            bytes_left: 0,
        }
    }

    #[inline]
    pub fn byte(&mut self) -> u8 {
        if self.bytes_left == 0 {
            (self.unspent, self.bytes_left) = (self.word(), 8);
        }
        let byte = self.unspent as u8;
        (self.unspent, self.bytes_left) = (self.unspent >> 8, self.bytes_left - 1);
        byte
    }

    #[inline]
    pub fn word(&mut self) -> u64 {
        let low = self.limb();
        u64::from(self.limb()) << 32 | u64::from(low)
    }

    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline)]
    pub fn limb(&mut self) -> u32 {
        if self.limbs_used >= 16 * BLOCKS {
            self.refill();
        }
        let limb = self.blocks.as_flattened().as_chunks().0.get(self.limbs_used % (16 * BLOCKS));
        self.limbs_used += 1;
        limb.map_or(0, |limb| u32::from_le_bytes(*limb))
    }

    #[inline(never)]
    pub fn fill(&mut self, limbs: &mut [[u8; 4]]) {
        limbs.iter_mut().for_each(|limb| *limb = self.limb().to_le_bytes());
    }

    #[inline(never)]
    fn refill(&mut self) {
        self.stream.write_keystream_blocks(Array::cast_slice_from_core_mut(&mut self.blocks));
        self.limbs_used = 0;
    }

    pub fn flip(&mut self) -> bool {
        self.byte() & 1 == 1
    }

    /// Uniform on `0..bound`, by rejection from the next power of two. `bound` is at least 1.
    #[cfg_attr(target_os = "none", inline(never))]
    #[cfg_attr(not(target_os = "none"), inline)]
    pub fn below(&mut self, bound: u128) -> Option<u128> {
        let mask = u128::MAX.checked_shr(bound.wrapping_sub(1).leading_zeros()).unwrap_or(0);
        for _ in 0..PATIENCE {
            let high = if mask >> 64 == 0 { 0 } else { self.word() };
            let candidate = (u128::from(high) << 64 | u128::from(self.word())) & mask;
            if candidate < bound {
                return Some(candidate);
            }
        }
        None
    }
}

#[cfg(test)]
impl Coins {
    pub fn seeded(seed: u64) -> Self {
        Self::new(&crate::wire::digest(&seed.to_le_bytes()))
    }
}

impl Drop for Coins {
    fn drop(&mut self) {
        wipe(self.blocks.as_flattened_mut());
        self.unspent.zeroize();
    }
}

#[inline(never)]
fn fill_key<E: TryCryptoRng + ?Sized>(
    key: &mut Digest,
    entropy: &mut E,
    hash: impl FnOnce(&[u8; 64], &mut Digest),
) -> Result<()> {
    let mut seed = [0; 64];
    let filled =
        entropy.try_fill_bytes(&mut seed).or(Err(FAILED)).and_then(|()| ensure(looks_alive(&seed), STUCK));
    hash(&seed, key);
    wipe(&mut seed);
    filled
}

/// Catches a source that is constant or repeats a short pattern. No test can catch one that is merely predictable.
///
/// Six bits of each byte are quicker to count than eight, and are enough for all but one good seed in 2³⁹.
fn looks_alive(seed: &[u8; 64]) -> bool {
    let limbs = seed.as_chunks().0.iter().map(|limb| u32::from_le_bytes(*limb));
    let differences = limbs.clone().zip(limbs.skip(8)).fold(0, |bits, (first, second)| bits | first ^ second);
    let passes = |groups: &[u8]| {
        let distinct = groups.iter().fold(0, |sum: u32, &group| sum.wrapping_add(distinct_in(seed, group)));
        let has_few = Bit::lowest_of(distinct.wrapping_sub(LEAST_DISTINCT_BYTES) >> 31);
        // A seed that fails is never used, and to know that one needed the second count takes 39 of its 512 bits.
        Bit::is_nonzero(differences).and(has_few.not()).declare_public()
    };
    [&[0b1111][..], &[0b0001, 0b0010, 0b0100, 0b1000]].into_iter().any(passes)
}

/// The number of values that the lowest six bits take, among the bytes whose other two pick a one in `group`.
#[inline(never)]
fn distinct_in(seed: &[u8; 64], group: u8) -> u32 {
    // If the compiler knew that this picks one bit, it would branch on that bit.
    let lowest = core::hint::black_box(1u32);
    // Each value has a bit in one of two words. A product leads it there, so that no byte picks an address.
    let [mut lower, mut upper] = [0; 2];
    for byte in seed.iter().copied().map(u32::from) {
        // Memcheck cannot follow a secret through SSE2's shifts to the right, so this one goes left.
        let bit = (u32::from(group) << (byte >> 6) >> 3 & lowest) << (byte % 32);
        let if_upper = bit.wrapping_mul(byte >> 5 & lowest);
        [lower, upper] = [lower | bit ^ if_upper, upper | if_upper];
    }
    count_ones(lower).wrapping_add(count_ones(upper))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_seed_is_alive_from_24_distinct_bytes_whichever_they_are() {
        let mut coins = Coins::seeded(1);
        let mut verdicts = BTreeSet::new();
        for _ in 0..2000 {
            let pool: [u8; 28] = core::array::from_fn(|_| coins.byte());
            let seed =
                core::array::from_fn(|_| pool.get(coins.limb() as usize % pool.len()).copied().unwrap_or(0));
            let is_alive = BTreeSet::from(seed).len() >= 24;
            assert_eq!(looks_alive(&seed), is_alive, "{seed:?}");
            verdicts.insert(is_alive);
        }
        assert_eq!(verdicts.len(), 2);
    }
}
