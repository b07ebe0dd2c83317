//! How far one person can move a block's sums, bounded in checked integers.
//!
//! A record adds one column of the block's matrix. That column is a Kronecker product of one column from each factor,
//! and every norm used here is multiplicative over such products.

use super::factor::Form;
use super::norms::{Norms, raise, saturating_product};
use super::per_cell::Spread;
use super::strategy::{Block, Noise};
use crate::error::{Error, Result, Status, ensure};
use crate::privacy::account::budget::Neighbours;

const OVERFLOW: Error = Error::new(
    Status::TooLarge,
    "the strategy's sensitivity overflows 128 bits: use fewer factors in one product",
);

/// The most `rows·cols²` for which distances between columns are found exactly.
const EXACT_DISTANCE_WORK: u64 = 1 << 24;

impl Norms {
    /// The norm that this noise hides: squared ℓ₂, ℓ₁, or the K-norm, in which no column exceeds the largest entry.
    #[cfg_attr(target_os = "none", inline(never))]
    pub(super) fn for_noise(&self, noise: Noise) -> u128 {
        match noise {
            Noise::Gaussian => self.square_sum,
            Noise::Laplace => self.absolute_sum,
            Noise::KNorm | Noise::KNormWalk => self.largest_entry,
        }
    }
}

/// A bound on the move that one record causes, in the norm that the block's noise hides.
///
/// A person with `K` records moves the sums at most `K` times as far. That holds for replacement too: pair the old
/// records with the new ones, and the unpaired with a zero column. If the records are [spread out](super::per_cell), it
/// is a person's whole move that is divided by `K`. It is found in integers, and then rounded as calibration allows for.
#[derive(Clone, Copy)]
pub(crate) enum Sensitivity {
    /// For Gaussian noise: the square of a Euclidean length.
    Squared(f64),
    /// For pure noise.
    Length(f64),
}

impl Sensitivity {
    pub fn of(block: &Block, neighbours: Neighbours, spread: Option<Spread>) -> Result<Self> {
        let mut longest = 1u128;
        let mut has_negative = false;
        for id in block.factor_ids.iter() {
            let norms = block.factor(id)?.norms.load();
            longest = saturating_product(longest, norms.for_noise(block.noise));
            has_negative |= norms.has_negative;
        }
        let mut bound = match (neighbours, block.noise) {
            (Neighbours::AddRemove, _) => longest,
            // A bare total has one column, so only the zero column is any distance from it.
            (Neighbours::Replace, _) if block.factor_ids.len() == 0 => longest,
            (Neighbours::Replace, Noise::KNorm | Noise::KNormWalk) => saturating_product(longest, 2),
            (Neighbours::Replace, noise) => {
                match distances(block) {
                    // The distance to the zero column is the column's own length.
                    Some(between_columns) => {
                        raise(&mut longest, &between_columns.for_noise(noise));
                        longest
                    }
                    // With no negative entry u·v ≥ 0, so ‖u − v‖² ≤ ‖u‖² + ‖v‖². Otherwise the length at most doubles.
                    None if noise == Noise::Gaussian && has_negative => saturating_product(longest, 4),
                    None => saturating_product(longest, 2),
                }
            }
        };
        ensure(bound < u128::MAX, OVERFLOW)?;
        // A block of zeros needs no noise, but gets some: no scale is ever zero.
        raise(&mut bound, &1);
        let mut bound = bound as f64;
        if let Some(spread) = spread.filter(|_| cfg!(feature = "per-cell")) {
            bound = bound.min(spread.mean_square(block, neighbours)?);
        }
        Ok(if block.noise == Noise::Gaussian { Self::Squared(bound) } else { Self::Length(bound) })
    }
}

/// The norms of the differences between columns, if the block is one dense factor small enough to compare them all.
#[cfg_attr(target_os = "none", inline(never))]
fn distances(block: &Block) -> Option<Norms> {
    let factor = block.only_factor().ok()?.matrix;
    let work = (factor.cols as u64 * factor.cols as u64).saturating_mul(factor.rows as u64);
    let (Form::Dense(matrix), true) = (factor.form, work <= EXACT_DISTANCE_WORK) else { return None };
    let mut most = Norms::default();
    for first in 0..factor.cols {
        for second in 0..first {
            let mut norms = Norms::default();
            let a = matrix.column(first);
            let b = matrix.column(second);
            (0..factor.rows).for_each(|row| norms.include(a.get(row).abs_diff(b.get(row)), false, 1));
            most.raise_to(&norms);
        }
    }
    Some(most)
}
