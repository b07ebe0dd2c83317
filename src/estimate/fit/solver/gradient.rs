//! Accelerated projected gradient steps, for fits that use too many cells to keep their Gram matrix.

use core::mem::swap;

use super::monotone::SummedAxis;
use super::{LeastSquares, Outcome, STAGE, Search, TOLERANCE};
use crate::error::Result;
use crate::linalg::{Workspace, floats};

pub(super) const fn size(cells: usize) -> u64 {
    5 * floats(cells) + SummedAxis::step_size(cells)
}

/// Goes on from `histogram`, which is in the polytope, after `done` iterations.
pub(super) fn run(
    problem: &mut dyn LeastSquares,
    search: &Search,
    rounding: f64,
    done: u32,
    histogram: &mut [f64],
    slopes: &mut [f64],
    work: &mut Workspace,
) -> Result<Outcome> {
    let cells = histogram.len();
    let mut now = (work.take::<f64>(cells)?, slopes);
    let ahead = (work.take::<f64>(cells)?, work.take::<f64>(cells)?);
    let mut next = work.take::<f64>(cells)?;
    let next_slopes = work.take::<f64>(cells)?;
    now.0.copy_from_slice(histogram);
    let objective = problem.slopes(now.0, now.1, work)?;
    let mut outcome = search.assess(now.0, now.1, objective, done);
    ahead.0.copy_from_slice(now.0);
    ahead.1.copy_from_slice(now.1);

    // The curvature is learned from the steps, starting from that of one cell.
    let mut diagonal = [0.0];
    problem.gram(0, &[0], &mut diagonal, work)?;
    let mut curvature = if diagonal[0] > 0.0 { diagonal[0] } else { 1.0 };
    let mut run = 0.0;
    while !outcome.is_within(TOLERANCE, rounding) && outcome.iterations < search.max_iterations {
        work.report(STAGE, f64::from(outcome.iterations) / f64::from(search.max_iterations))?;
        outcome.iterations += 1;
        let length = if let Some(axis) = search.summed_axis {
            axis.step((ahead.0, ahead.1), curvature, search.bound, next, work)?
        } else {
            (0..cells).for_each(|cell| next[cell] = ahead.0[cell] + ahead.1[cell] / curvature);
            search.clamp(next);
            next.iter().zip(&*ahead.0).map(|(to, from)| (to - from) * (to - from)).sum()
        };
        let objective = problem.slopes(next, next_slopes, work)?;

        let mut bend = 0.0;
        let mut rise = 0.0;
        for cell in 0..cells {
            bend += (next[cell] - ahead.0[cell]) * (ahead.1[cell] - next_slopes[cell]);
            rise += (now.0[cell] - next[cell]) * (now.1[cell] + next_slopes[cell]);
        }
        if bend > curvature * length && length > 0.0 {
            curvature = (1.25 * curvature).max(bend / length);
            continue;
        }
        curvature *= 0.99;
        // Momentum starts afresh when it has led uphill. Slopes are linear, so those ahead cost no product.
        run = if rise > 0.0 { 0.0 } else { run + 1.0 };
        let momentum = run / (run + 3.0);
        for cell in 0..cells {
            ahead.0[cell] = next[cell] + momentum * (next[cell] - now.0[cell]);
            ahead.1[cell] = next_slopes[cell] + momentum * (next_slopes[cell] - now.1[cell]);
        }
        swap(&mut now.0, &mut next);
        now.1.copy_from_slice(next_slopes);
        outcome = search.assess(now.0, now.1, objective, outcome.iterations);
    }
    histogram.copy_from_slice(now.0);
    Ok(Outcome { converged: outcome.is_within(TOLERANCE, rounding), ..outcome })
}
