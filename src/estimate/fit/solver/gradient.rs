//! Accelerated projected gradient steps, for fits that use too many cells to keep their Gram matrix.

use core::mem::swap;

use super::monotone::SummedAxis;
use super::{LeastSquares, Outcome, Point, STAGE, Search, TOLERANCE};
use crate::error::Result;
use crate::linalg::{Size, Workspace, layout};

layout! {
    struct Steps(cells: usize) {
        counts: [f64; cells],
        ahead: Point(cells),
        next: Point(cells),
    }
}

/// `calls` is what the problem's own calls take.
pub(super) fn size(cells: usize, summed_axis: Option<SummedAxis>, calls: Size) -> Size {
    Steps::size(cells).and(calls.or(summed_axis.map_or(Size::ZERO, |axis| axis.step_size(cells))))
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
    let Steps { counts, ahead, mut next } = Steps::take(cells, work)?;
    let mut now = Point { counts, slopes };
    now.counts.copy_from_slice(histogram);
    let objective = problem.slopes(now.counts, now.slopes, work)?;
    let mut outcome = search.assess(now.counts, now.slopes, objective, done);
    ahead.counts.copy_from_slice(now.counts);
    ahead.slopes.copy_from_slice(now.slopes);

    // The curvature is learned from the steps, starting from that of one cell.
    let mut diagonal = [0.0];
    problem.gram(0, &[0], &mut diagonal, work)?;
    let mut curvature = if diagonal[0] > 0.0 { diagonal[0] } else { 1.0 };
    let mut run = 0.0;
    while !outcome.is_within(TOLERANCE, rounding) && outcome.iterations < search.max_iterations {
        work.report(STAGE, f64::from(outcome.iterations) / f64::from(search.max_iterations))?;
        outcome.iterations += 1;
        let length = if let Some(axis) = search.summed_axis {
            axis.step(&ahead, curvature, search.records, next.counts, work)?
        } else {
            (0..cells)
                .for_each(|cell| next.counts[cell] = ahead.counts[cell] + ahead.slopes[cell] / curvature);
            search.clamp(next.counts);
            next.counts.iter().zip(&*ahead.counts).map(|(to, from)| (to - from) * (to - from)).sum()
        };
        let objective = problem.slopes(next.counts, next.slopes, work)?;

        let mut bend = 0.0;
        let mut rise = 0.0;
        for cell in 0..cells {
            bend += (next.counts[cell] - ahead.counts[cell]) * (ahead.slopes[cell] - next.slopes[cell]);
            rise += (now.counts[cell] - next.counts[cell]) * (now.slopes[cell] + next.slopes[cell]);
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
            ahead.counts[cell] = next.counts[cell] + momentum * (next.counts[cell] - now.counts[cell]);
            ahead.slopes[cell] = next.slopes[cell] + momentum * (next.slopes[cell] - now.slopes[cell]);
        }
        swap(&mut now.counts, &mut next.counts);
        now.slopes.copy_from_slice(next.slopes);
        outcome = search.assess(now.counts, now.slopes, objective, outcome.iterations);
    }
    histogram.copy_from_slice(now.counts);
    Ok(Outcome { converged: outcome.is_within(TOLERANCE, rounding), ..outcome })
}
