//! K-norm noise on the integer lattice: `P(z) ∝ exp(−f(z)/scale)` for `z` in `Zʳ`.
//!
//! A facet is an integer normal `h` and a limit `c ≥ 1`, and `f(z) = max(‖z‖∞, max over facets of ⌈|h·z|/c⌉)`.
//!
//! **Privacy.** `f` is symmetric and `f(y + z) ≤ f(y) + f(z)`, for any facets at all. [`KNorm::check`] shows that
//! `f ≤ M` on every column of the block, where `M` is its largest entry. So a shift by `gain` times a column changes no
//! probability by more than a factor `exp(gain·M/scale)`.
//!
//! **Exactness.** Let `q = exp(−1/scale)`. A sum `t` of `r + 1` geometrics has weight `qᵗ·∏ᵢ(t + i)`, for `i` in
//! `1..=r`. Keeping it with probability `∏ᵢ (2t + 1)/(2(t + i))` leaves `qᵗ·(2t + 1)ʳ`, so a uniform `z` in the box
//! `[−t, t]ʳ` has weight `qᵗ`. Keeping that when `f(z) ≤ t` and summing over `t` leaves `q^f(z)/(1 − q)`.
//!
//! Giving up after whole rounds leaves that distribution as it is.

use super::Coins;
use super::laplace::geometric;
use crate::error::{DAMAGED, Result, ensure};
use crate::privacy::linear::factor::{Form, SavedFactor};
use crate::privacy::linear::norms::saturating_product;
use crate::privacy::linear::strategy::Block;
use crate::wire::{Word, Writer, load};

/// With `t < 2⁸⁵` and 32-bit normals, this keeps `h·z` inside 127 bits.
pub(crate) const MAX_RANK_WITH_FACETS: usize = 1024;

/// Random coordinates drawn before giving up. Plans need a ten-thousandth of this, on average, at the very most.
const MAX_COORDINATES: u64 = 1 << 34;

pub(crate) struct KNorm<'a> {
    rank: usize,
    facets: &'a [u8],
}

pub(crate) struct Facet<'a> {
    pub limit: u64,
    normal: &'a [[u8; 4]],
}

impl<'a> Facet<'a> {
    pub fn write(limit: u64, mut normal: impl Iterator<Item = i32>, fields: &mut Writer) -> Result<()> {
        fields.u64(limit)?;
        normal.try_for_each(|entry| fields.put(&entry.to_le_bytes()))
    }

    fn read(bytes: &'a [u8]) -> Option<Self> {
        let (limit, normal) = bytes.split_first_chunk()?;
        Some(Self { limit: u64::from_le_bytes(*limit), normal: normal.as_chunks().0 })
    }

    pub fn normal(&self) -> impl Iterator<Item = i32> {
        self.normal.iter().map(|entry| i32::from_le_bytes(*entry))
    }

    /// Whether `|h·point| ≤ c·radius`.
    fn holds(&self, point: impl Iterator<Item = i128>, radius: u128) -> bool {
        let product: i128 = self.normal().zip(point).map(|(h, z)| i128::from(h) * z).sum();
        product.unsigned_abs() <= saturating_product(radius, self.limit.into())
    }
}

impl<'a> KNorm<'a> {
    pub fn new(rank: usize, facets: &'a [u8]) -> Result<Self> {
        let whole = || facets.len().checked_rem(8 + 4 * rank) == Some(0);
        ensure(facets.is_empty() || rank <= MAX_RANK_WITH_FACETS && whole(), DAMAGED)?;
        Ok(Self { rank, facets })
    }

    pub fn of(block: &Block<'a>) -> Result<Self> {
        Self::new(block.rows, block.facets)
    }

    pub fn facets(&self) -> impl Iterator<Item = Facet<'a>> + use<'a> {
        let mut rest = self.facets;
        let length = 8 + 4 * self.rank;
        core::iter::from_fn(move || Facet::read(rest.split_off(..length)?))
    }

    /// Checks that `f` is at most the block's largest entry on each of its columns. The box needs no check.
    pub fn check(&self, block: &Block) -> Result<()> {
        if self.facets.is_empty() {
            return Ok(());
        }
        // Facets need a block of one dense factor, whose columns can be listed.
        let SavedFactor { norms, matrix: factor } = block.only_factor()?;
        let Form::Dense(matrix) = factor.form else { return Err(DAMAGED) };
        let norms = norms.load();
        ensure(self.facets().all(|facet| facet.limit > 0), DAMAGED)?;
        for column in (0..factor.cols).map(|column| matrix.column(column)) {
            let point = (0..self.rank).map(|row| column.get(row).into());
            ensure(self.facets().all(|facet| facet.holds(point.clone(), norms.largest_entry)), DAMAGED)?;
        }
        Ok(())
    }

    /// Fills `noise`, which has `rank` words.
    pub fn sample(&self, coins: &mut Coins, scale: u64, noise: &mut [Word]) -> Option<()> {
        let rank = self.rank as u128;
        let mut left = MAX_COORDINATES;
        'round: while let Some(after) = left.checked_sub((self.rank as u64).max(1)) {
            left = after;
            let mut radius = 0;
            for _ in 0..=rank {
                radius += geometric(coins, scale)?;
            }
            for i in 1..=rank {
                if !coins.chance(2 * radius + 1, 2 * (radius + i))? {
                    continue 'round;
                }
            }
            for word in noise.iter_mut() {
                *word = (coins.below(2 * radius + 1)? as i128 - radius as i128).to_le_bytes();
            }
            if self.facets().all(|facet| facet.holds(noise.iter().map(load), radius)) {
                return Some(());
            }
        }
        None
    }
}
