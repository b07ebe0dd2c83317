//! The integers that shares are in. They follow from the plan alone, so a device needs no budget, and two servers with different
//! budgets still have the same gains.

use crate::error::{NEWER, Result, ensure};
use crate::privacy::linear::norms::saturating_product;
use crate::privacy::linear::strategy::{Block, Strategy};
use crate::privacy::sampler::Coins;
use crate::wire::{Items, Reader, Word};

/// The gain lifts a block's largest entry to this many bits, so that a whole scale is close to the one that was wanted.
const ENTRY_BITS: u32 = 16;
/// Room for a sign, and for the sum of this many bits of records.
const RECORD_BITS: u32 = 35;

/// Integers modulo `256^bytes`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Modulus {
    bytes: u8,
}

impl Modulus {
    #[inline(never)]
    pub fn of(strategy: &Items) -> Result<Self> {
        let mut bits = ENTRY_BITS;
        for id in strategy.ids(Strategy::BLOCK) {
            bits = bits.max(entry_bits(&Block::read(*strategy, id)?)?);
        }
        Ok(Self { bytes: (bits + 1 + RECORD_BITS).min(u128::BITS).div_ceil(8) as u8 })
    }

    /// Its byte. Other values are kept for other kinds of arithmetic, such as a prime field.
    pub fn code(self) -> u8 {
        self.bytes
    }

    pub fn read(fields: &mut Reader) -> Result<Self> {
        let bytes = fields.u8()?;
        ensure((1..=size_of::<Word>()).contains(&bytes.into()), NEWER).map(|()| Self { bytes })
    }

    pub fn bytes(self) -> usize {
        self.bytes.into()
    }

    fn spare_bits(self) -> u32 {
        u128::BITS - 8 * u32::from(self.bytes)
    }

    pub fn reduce(self, value: u128) -> u128 {
        value & u128::MAX >> self.spare_bits()
    }

    /// The one of its values that is nearest to zero.
    pub fn signed(self, value: u128) -> i128 {
        (value << self.spare_bits()).cast_signed() >> self.spare_bits()
    }

    /// Whether noise of this scale would stay far from wrapping.
    pub fn holds(self, scale: u64) -> bool {
        u128::from(scale) << 10 <= self.reduce(u128::MAX)
    }

    /// The next count's mask, in its lowest bytes: as many 32-bit words of the stream as cover them.
    #[inline(always)]
    pub fn mask(self, stream: &mut Coins) -> Word {
        let mut mask = Word::default();
        for limb in mask.as_chunks_mut().0.iter_mut().take(self.bytes().div_ceil(4)) {
            *limb = stream.limb().to_le_bytes();
        }
        mask
    }
}

pub(crate) fn gain_of(block: &Block) -> Result<u64> {
    Ok(1 << ENTRY_BITS.saturating_sub(entry_bits(block)?))
}

/// No entry of the block is larger than 2 to this power.
fn entry_bits(block: &Block) -> Result<u32> {
    let mut largest = 1;
    for id in block.factor_ids.iter() {
        largest = saturating_product(largest, block.factor(id)?.norms.load().largest_entry);
    }
    Ok(u128::BITS - largest.saturating_sub(1).leading_zeros())
}
