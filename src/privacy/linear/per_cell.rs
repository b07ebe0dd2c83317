//! How far a person can move a block's sums if their `K` records are spread out, at most `L` to a cell.
//!
//! A table that sums columns out joins cells, so a person has at most `L′ = min(K, L·(cells joined))` in one of its counts.
//! Their counts `x` move the sums by `xᵀGx` in squared length, where `G = SᵀS`. Let `T(G)` be the largest, over rows, of
//! the sum of the row's `K/L′` largest magnitudes, the last in part. Each entry of `|G|·x` is then at most `L′·T`, and
//! the entries of `x` add up to at most `K`. So **`xᵀGx ≤ K·L′·T(G)`**, against `K²·max Gᵢᵢ` for any `K` records.
//!
//! **Products.** `T(A ⊗ B) ≤ T(A)·T(B)`: a choice of entries from a row of the product lies in so many rows' worth of
//! `A` at most, and within each is a choice from `B`. A factor with eigenvalues up to `λ` may be replaced by `λ·I`, which
//! lowers no `yᵀGy` of the product, since the other factors are positive semidefinite.
//!
//! **Replacing** `x` by `x′` moves the sums at most twice as far. If no entry of `G` is negative, `xᵀGx′ ≥ 0`, and `√2` is
//! enough. The bound uses magnitudes, so it also covers one record that pushes out another, which a ledger of rows needs.
//!
//! Pure noise gains nothing from this: ℓ₁ lengths of separate cells add.

use super::dense::Dense;
use super::factor::{Form, SavedFactor};
use super::norms::{raise, saturating_product};
use super::strategy::{Block, Noise, Strategy};
use crate::error::Result;
use crate::privacy::account::budget::{Contributions, Neighbours};

/// The most `(rows + RANKED)·cols²` for which a dense factor's Gram matrix is worked out.
const GRAM_WORK: u64 = 1 << 27;
/// How many of a row's largest entries are told apart. The others count as the least of these.
const RANKED: usize = 32;

/// A limit for each cell, on one strategy's grid.
#[derive(Clone, Copy)]
pub(crate) struct Spread {
    /// `K`.
    records: u32,
    /// `L` times the cells. If it saturates, it is still above `K` when divided by any table's cells.
    room: u64,
}

impl Contributions {
    /// The most records that a person can have in so many cells.
    pub(crate) fn in_cells(self, cells: u64) -> u32 {
        let room = self.per_cell().map_or(u64::MAX, |most| cells.saturating_mul(most.into()));
        room.min(self.limit.into()) as u32
    }
}

impl Strategy<'_> {
    /// The cells of the whole grid, or `u64::MAX` if they are more.
    pub(crate) fn grid_cells(&self) -> u64 {
        self.sizes.iter().fold(1, |cells, size| cells.saturating_mul(size as u64))
    }
}

impl Spread {
    /// `None` if it cannot lower the noise. The weights of [leading axes](super::joint) hold for whole columns alone.
    pub fn of(strategy: &Strategy, contributions: Contributions) -> Option<Self> {
        let cells = strategy.grid_cells();
        let room = cells.saturating_mul(contributions.per_cell()?.into());
        strategy.leading().is_none().then_some(Self { records: contributions.in_cells(cells), room })
    }

    /// The bound on a person's squared move, over `K²`, or infinity if there is none. It takes four roundings.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn mean_square(self, block: &Block, neighbours: Neighbours) -> Result<f64> {
        let room = self.room.checked_div(block.counted_in()?.cells as u64).unwrap_or(u64::MAX);
        if block.noise != Noise::Gaussian || room == 0 || room >= self.records.into() {
            return Ok(f64::INFINITY);
        }
        let counts = Counts { records: self.records, in_one: room as u32 };
        let mut overlap = 1;
        let mut has_negative = false;
        for id in block.factor_ids.iter() {
            let SavedFactor { norms, matrix } = block.factor(id)?;
            let norms = norms.load();
            let own = match matrix.form {
                Form::Identity => 1,
                Form::Centring => saturating_product(matrix.cols as u128, matrix.cols as u128),
                // No row or column adds up to more than the first column does, so no singular value is larger.
                Form::Toeplitz(_) => saturating_product(norms.absolute_sum, norms.absolute_sum),
                // Each level adds its weight squared wherever two cells share a run.
                Form::Tree(levels) => levels.iter().fold(0u128, |sum, (span, weight)| {
                    let cells = (span as u64).min(counts.records.div_ceil(counts.in_one).into());
                    sum.saturating_add(saturating_product((weight * weight) as u128, cells.into()))
                }),
                // By Cauchy–Schwarz, no part of an inner product then overflows.
                Form::Dense(entries) if norms.square_sum < 1 << 127 => {
                    has_negative |= norms.has_negative;
                    counts.dense_overlap(entries, matrix.cols)
                }
                Form::Dense(_) => u128::MAX,
            };
            overlap = saturating_product(overlap, own.max(1));
        }
        let moves = match neighbours {
            Neighbours::AddRemove => 1.0,
            Neighbours::Replace if has_negative => 4.0,
            Neighbours::Replace => 2.0,
        };
        let square = overlap as f64 * f64::from(counts.in_one) / f64::from(counts.records) * moves;
        Ok(if overlap < u128::MAX { square } else { f64::INFINITY })
    }
}

/// What one person can have in a table.
#[derive(Clone, Copy)]
struct Counts {
    /// `K`.
    records: u32,
    /// `L′`, from 1 to `K`.
    in_one: u32,
}

impl Counts {
    /// `T(G)`, rounded up. It saturates.
    #[cfg_attr(target_os = "none", inline(never))]
    fn dense_overlap(self, matrix: Dense, cols: usize) -> u128 {
        if (cols as u64 * cols as u64).saturating_mul((matrix.rows + RANKED) as u64) > GRAM_WORK {
            return u128::MAX;
        }
        let mut most = 0;
        for own in (0..cols).map(|column| matrix.column(column)) {
            let mut largest = [0u128; RANKED];
            let mut whole_row = 0u128;
            for other in (0..cols).map(|column| matrix.column(column)) {
                let mut inner = 0i128;
                other.visit(|row, entry| inner += i128::from(entry) * i128::from(own.get(row)));
                let mut magnitude = inner.unsigned_abs();
                whole_row = whole_row.saturating_add(magnitude);
                let is_ranked = largest.last().is_some_and(|&least| magnitude > least);
                for ranked in largest.iter_mut().take_while(|_| is_ranked) {
                    (*ranked, magnitude) = (magnitude.max(*ranked), magnitude.min(*ranked));
                }
            }
            raise(&mut most, &self.filled(&largest).min(whole_row));
        }
        most
    }

    /// The sum of the first `K/L′` of a falling row that starts so, rounded up.
    fn filled(self, largest: &[u128; RANKED]) -> u128 {
        let mut left = self.records;
        let mut sum = 0u128;
        for (rank, &entry) in largest.iter().enumerate() {
            let taken = if rank + 1 == RANKED { left } else { left.min(self.in_one) };
            sum = sum.saturating_add(saturating_product(entry, taken.into()));
            left -= taken;
        }
        if sum < u128::MAX { sum.div_ceil(self.in_one.max(1).into()) } else { sum }
    }
}
