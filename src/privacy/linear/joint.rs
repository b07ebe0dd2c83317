//! Blocks that peak in different cells. Together they use less of the budget than their shares add up to.
//!
//! A block's noise is sized for its longest column. A record in another cell moves it less, and uses only that part of the
//! block's weight: by the squared length for Gaussian noise, and by the length for Laplace noise. The release loses the sum
//! of those parts. So the weights may be divided by the largest such sum over the cells, in place of their own sum.
//!
//! A strategy asks for this by naming *leading* axes. Only a block whose table starts with those, and whose first factor
//! is a matrix over exactly their cells, is looked at cell by cell. Every other counts in full.
//!
//! The largest sum is the squared length, or the length, of the longest column of all the blocks stacked and divided by
//! their scales. That is a norm, so `K` records move them at most `K` times as far, and replacing one twice as far.

use super::factor::{Form, SavedFactor};
use super::norms::raise;
use super::strategy::{Block, Noise, Strategy};
use crate::error::Result;
use crate::privacy::account::calibration::integer_above;
use crate::wire::Indices;

/// Covers the six roundings in a part.
const MARGIN: f64 = 1.0 + 1.0 / (1u64 << 48) as f64;

/// The largest sum, for a strategy whose tables and blocks have been checked.
pub(super) fn most_weight(strategy: &Strategy, leading: Indices) -> Result<u128> {
    let cells = strategy.cells_of(leading)?;
    let mut most = 0;
    // A matrix over the cells takes a byte for each. With more cells than bytes there is none, and every sum is the same.
    for cell in 0..cells.min(strategy.items().size()) {
        let mut sum = 0;
        strategy.visit_blocks(&mut |block| {
            sum += u128::from(weight_at(block, leading, cells, cell)?);
            Ok(())
        })?;
        raise(&mut most, &sum);
    }
    Ok(most)
}

/// Rounded up. In the cell of the block's longest column it is the whole weight, so the largest sum is never zero.
fn weight_at(block: &Block, leading: Indices, cells: usize, cell: usize) -> Result<u64> {
    let is_led = block.counted_in()?.axes.0.starts_with(leading.0);
    let (true, Ok(first)) = (is_led, block.factor_ids.get(0)) else { return Ok(block.weight) };
    let SavedFactor { norms, matrix } = block.factor(first)?;
    let (Form::Dense(entries), Noise::Gaussian | Noise::Laplace) = (matrix.form, block.noise) else {
        return Ok(block.weight);
    };
    let longest = norms.load().for_noise(block.noise);
    if matrix.cols != cells || longest == 0 {
        return Ok(block.weight);
    }
    // A norm that saturated is refused when the block is calibrated.
    let part = entries.column(cell).norms().for_noise(block.noise) as f64 / longest as f64;
    Ok(integer_above(block.weight as f64 * part * MARGIN).min(block.weight))
}
