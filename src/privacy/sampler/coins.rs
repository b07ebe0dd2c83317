//! Uniform random bytes: ChaCha20, keyed afresh for each measurement.
//!
//! No generator outlives a call, so a forked process or a copied struct has no state to repeat.

use chacha20::ChaCha20Rng;
use rand_core::{Rng, SeedableRng, TryCryptoRng};
use zeroize::{Zeroize, Zeroizing};

use super::PATIENCE;
use crate::error::{Error, Result, Status, ensure};
use crate::wire::digest;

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

pub(crate) struct Coins {
    /// Wipes itself when dropped.
    stream: ChaCha20Rng,
    unspent: u64,
    bytes_left: u32,
}

impl Coins {
    /// Keys the stream with the hash of 64 bytes of entropy, if they pass a health test.
    pub fn new<E: TryCryptoRng + ?Sized>(entropy: &mut E) -> Result<Self> {
        let mut seed = Zeroizing::new([0; 64]);
        entropy.try_fill_bytes(seed.as_mut_slice()).or(Err(FAILED))?;
        ensure(looks_alive(&seed), STUCK)?;
        let key = Zeroizing::new(digest(seed.as_slice()));
        Ok(Self { stream: ChaCha20Rng::from_seed(*key), unspent: 0, bytes_left: 0 })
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

    pub fn word(&mut self) -> u64 {
        self.stream.next_u64()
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

impl Drop for Coins {
    fn drop(&mut self) {
        self.unspent.zeroize();
    }
}

/// Catches a source that is constant or repeats a short pattern. No test can catch one that is merely predictable.
fn looks_alive(seed: &[u8; 64]) -> bool {
    let mut seen = Zeroizing::new([0u32; 8]);
    for byte in seed {
        if let Some(bits) = seen.get_mut(usize::from(byte / 32)) {
            *bits |= 1 << (byte % 32);
        }
    }
    let halves_differ = seed.first_chunk::<32>() != seed.last_chunk::<32>();
    halves_differ && seen.iter().map(|bits| bits.count_ones()).sum::<u32>() >= LEAST_DISTINCT_BYTES
}
