//! The best pattern of a given length, for any queries on one axis.

use super::{Care, Decoded, Decoding, Pattern, toeplitz_work};
use crate::geometry::aim::Aim;
use crate::geometry::laplace::trees::{Branching, even_shape, improve, with_spans};
use crate::geometry::toeplitz::{Grain, Step, write_steps};
use crate::workload::Queries;

/// About the operations that the search for one Toeplitz strategy may take, and the most shapes that it tries.
const WORK: u64 = 1 << 26;
const MAX_TRIALS: u64 = 200;

/// Writes the steps of the best Toeplitz strategy that it finds with this grain, and returns how many there are.
pub(crate) fn best_steps(
    queries: &Queries,
    aim: Aim,
    grain: Grain,
    steps: &mut [Step],
    scratch: &mut Decoding,
) -> usize {
    let cells = queries.cells();
    let count = grain.steps(cells);
    // Queries that reach only a short way want strong damping, so it moves by ratios. Extra weight on the main
    // diagonal serves single cells, and makes up for long steps.
    let write = |[exponent, damping, main]: [f64; 3], steps: &mut [Step]| {
        write_steps(cells, exponent, libm::expm1(damping), grain, steps);
        steps[0][1] = (libm::round(f64::from(steps[0][1]) * main) as i32).max(1);
    };
    let mut error = |shape: [f64; 3]| {
        let [exponent, damping, main] = shape;
        if !((0.0..=0.9).contains(&exponent) && (0.0..20.0).contains(&damping) && (0.5..4.0).contains(&main))
        {
            return f64::INFINITY;
        }
        write(shape, steps);
        Decoded::new(queries, Pattern::Toeplitz(&steps[..count]), scratch).error(aim, Care::Rough)
    };

    let mut shape = [0.5, 0.0, 1.0];
    let mut strides = [-0.02, 0.5, 0.05];
    let trials = (WORK / toeplitz_work(queries, count, Care::Rough)).min(MAX_TRIALS) as usize;
    let mut least = if trials > 0 { error(shape) } else { 0.0 };
    for parameter in [1, 0, 2].into_iter().cycle().take(trials) {
        let mut trial = shape;
        trial[parameter] += strides[parameter];
        let value = error(trial);
        strides[parameter] *= if value < least { 2.0 } else { -0.6 };
        if value < least {
            shape = trial;
            least = value;
        }
    }
    write(shape, steps);
    count
}

/// The spans and weights of the best tree that it finds with this many levels. `None` if the axis is too short for one.
pub(crate) fn best_tree(
    queries: &Queries,
    aim: Aim,
    depth: usize,
    total_weight: i32,
    scratch: &mut Decoding,
) -> Option<Branching> {
    let cells = queries.cells();
    let mut shape = even_shape(cells, depth, total_weight);
    let shape = &mut shape[..depth];
    // The largest variance is a rough function of the shape, so it needs the good start that the total gives.
    for worst in [false, true].into_iter().filter(|&worst| aim.worst || !worst) {
        improve(shape, total_weight, |shape| {
            let Some(levels) = with_spans(shape, cells) else { return f64::INFINITY };
            Decoded::new(queries, Pattern::Tree(&levels[..depth]), scratch)
                .error(Aim { worst, ..aim }, Care::Rough)
        });
    }
    with_spans(shape, cells)
}
