//! Estimates a second moment from a Markov chain, running it until the objective is known well enough.

use crate::error::Result;
use crate::linalg::{Matrix, Workspace, add_scaled, dot, scale};

/// Enough for the spread of the batches' means to show the error.
const LEAST_BATCHES: usize = 32;
const MOST_BATCHES: usize = 4096;

pub(super) fn add_square(sum: &mut Matrix, vector: &[f64]) {
    vector.iter().enumerate().for_each(|(j, &entry)| add_scaled(sum.column_mut(j), entry, vector));
}

/// Writes the mean of what `add_sample` adds, once its product with `metric` has this relative standard error.
///
/// `batch` must be many times the chain's memory.
pub(super) fn estimate_moment(
    metric: &Matrix,
    batch: usize,
    error: f64,
    mean: &mut Matrix,
    work: &Workspace,
    mut add_sample: impl FnMut(&mut Matrix) -> Result<()>,
) -> Result<()> {
    let mut batches = 0;
    let mut total = 0.0;
    let mut squares = 0.0;
    mean.entries_mut().fill(0.0);
    let mut needed = LEAST_BATCHES;
    while batches < needed {
        work.report("estimating the noise's variance", batches as f64 / needed as f64)?;
        (0..batch).try_for_each(|_| add_sample(mean))?;
        let added = dot(metric.entries(), mean.entries()) - total;
        (batches, total, squares) = (batches + 1, total + added, squares + added * added);
        let relative_variance = squares * batches as f64 / (total * total) - 1.0;
        needed = ((relative_variance / (error * error)) as usize).clamp(LEAST_BATCHES, MOST_BATCHES);
    }
    scale(mean.entries_mut(), 1.0 / (batches * batch) as f64);
    Ok(())
}
