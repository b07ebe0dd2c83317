//! What replacing a record costs a dense factor, so that rungs are compared under the neighbours that were asked for.
//!
//! It follows the bounds of [`Sensitivity`](crate::privacy::linear::sensitivity::Sensitivity), but only guides the
//! choice: measuring works out its own.

use super::ladder::Ladder;
use crate::privacy::account::budget::Neighbours;
use crate::privacy::linear::factor::DenseShape;

/// Up to this `rows·cols²`, a block of one dense factor is bounded by the distances between its columns.
const EXACT_DISTANCE_WORK: u64 = 1 << 24;

/// How many times the noise grows, over what it does for the cells alone. `has_partner` if the factor is followed by
/// one that sums runs of cells.
pub(super) fn noise_ratio(
    ladder: &Ladder,
    DenseShape { rows, cols, .. }: DenseShape,
    has_partner: bool,
    entry: impl Fn(usize, usize) -> f64,
) -> f64 {
    if ladder.request.options.neighbours == Neighbours::AddRemove {
        return 1.0;
    }
    let aim = ladder.request.aim();
    let entry = &entry;
    let column = |col: usize| (0..rows).map(move |row| entry(row, col));
    let for_cells = aim.length([1.0, -1.0].into_iter());
    if !ladder.is_only_factor
        || has_partner
        || (cols as u64).pow(2).saturating_mul(rows as u64) > EXACT_DISTANCE_WORK
    {
        let has_negative = (0..cols).flat_map(column).any(|entry| entry < 0.0);
        return if has_negative { 2.0 / for_cells } else { 1.0 };
    }
    let longest = (0..cols).map(|col| aim.length(column(col))).fold(f64::MIN_POSITIVE, f64::max);
    let pairs = (0..cols).flat_map(|first| (0..first).map(move |second| column(first).zip(column(second))));
    let farthest = pairs.map(|pair| aim.length(pair.map(|(a, b)| a - b))).fold(longest, f64::max);
    farthest / longest / for_cells
}
