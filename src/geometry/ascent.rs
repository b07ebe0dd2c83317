//! Maximises a concave function of a distribution by multiplicative updates, with Anderson acceleration.
//!
//! The function reports a value `v` and gains `g` with `Σ pⱼgⱼ = v`. At the maximum no gain exceeds `v`, so
//! `max g / v` measures how far there is to go. The plain update is `p ← p·(g/v)²`, exact when `g ∝ 1/√p`.

use crate::error::Result;
use crate::linalg::{
    Backend, Size, Workspace, add_scaled, factor_if_definite, layout, scale, solve_lower_vector,
};

/// Past steps that an extrapolation draws on.
const DEPTH: usize = 8;
const MAX_STEPS: usize = 2000;
/// The weights keep this much between them, so that none is lost for good.
const LEAST_MASS: f64 = 1e-9;
/// An extrapolation moves no weight by more than this power of e.
const TRUST: f64 = 2.0;
/// The largest power of `g/v` in an update. Wide workloads respond weakly to each weight, and want far more than 2.
const LONGEST_STRIDE: f64 = 64.0;

layout! {
    struct Iterates(n: usize) {
        logs: [f64; n],
        gains: [f64; n],
        fallback: [f64; n],
        best: [f64; n],
        history: History(n),
    }
}

/// `evaluating` is what each call of `evaluate` needs.
pub(crate) fn ascend_size(n: usize, evaluating: Size) -> Size {
    Iterates::size(n).and(Mixing::size(DEPTH).or(evaluating))
}

/// Takes the weights, writes the gains, and returns the value.
type Evaluate<'f> = &'f mut dyn FnMut(&[f64], &mut [f64], &mut Workspace) -> Result<f64>;

/// What [`ascend`] proved.
#[derive(Clone, Copy)]
pub(crate) struct Ascent {
    /// The greatest value seen.
    pub best_value: f64,
    /// `max g / v` at the distribution returned.
    pub excess: f64,
}

/// Improves `weights`, which need not sum to one, until no gain exceeds the value by more than `tolerance`.
///
/// `evaluate(weights, gains, work)` returns the value. Its last call is for the weights that are returned, so it may
/// leave behind whatever goes with them. If the steps run out, they are the ones with the least excess.
pub(crate) fn ascend(
    weights: &mut [f64],
    tolerance: f64,
    stage: &'static str,
    work: &mut Workspace,
    evaluate: Evaluate,
) -> Result<Ascent> {
    ascend_with(weights, Patience { tolerance, steps: MAX_STEPS, slack: 1e-9 }, stage, work, evaluate)
}

/// When an ascent stops, and when it turns back.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    pub tolerance: f64,
    pub steps: usize,
    /// The value may fall by this part, as it can where working it out takes a search of its own.
    pub slack: f64,
}

pub(crate) fn ascend_with(
    weights: &mut [f64],
    Patience { tolerance, steps, slack }: Patience,
    stage: &'static str,
    work: &mut Workspace,
    evaluate: Evaluate,
) -> Result<Ascent> {
    let n = weights.len();
    let mut work = work.scope();
    let Iterates { logs, gains, fallback, best, mut history } = Iterates::take(n, &mut work)?;
    logs.iter_mut().zip(&*weights).for_each(|(log, &weight)| *log = libm::log(weight));
    let mut found = Ascent { best_value: 0.0, excess: f64::INFINITY };
    let mut previous = 0.0;
    for step in 0..steps {
        normalise(logs, weights);
        let value = evaluate(weights, gains, &mut work)?;
        let excess = gains.iter().fold(0.0f64, |most, &gain| most.max(gain)) / value;
        found.best_value = found.best_value.max(value);
        if step == 0 || excess < found.excess {
            found.excess = excess;
            best.copy_from_slice(weights);
        }
        if excess <= 1.0 + tolerance || !excess.is_finite() {
            return Ok(Ascent { excess, ..found });
        }
        work.report(stage, libm::log(found.excess - 1.0) / libm::log(tolerance))?;
        if history.steps > 0 && value < previous * (1.0 - slack) {
            // The extrapolation lost ground: take the cautious step from the last good point.
            logs.copy_from_slice(fallback);
            history.steps = 0;
            continue;
        }
        previous = value;
        let newest = history.steps % (DEPTH + 1);
        for j in 0..n {
            let slope = libm::log((gains[j] / value).max(1e-9));
            (fallback[j], history.targets[(j, newest)], history.slopes[(j, newest)]) =
                (logs[j] + slope, logs[j] + 2.0 * slope, slope);
        }
        history.steps += 1;
        history.extrapolate(newest, weights, logs, &mut work)?;
    }
    weights.copy_from_slice(best);
    evaluate(weights, gains, &mut work)?;
    Ok(found)
}

/// Makes `weights` the distribution with these logarithms, up to a shift and the floor.
fn normalise(logs: &mut [f64], weights: &mut [f64]) {
    let top = logs.iter().fold(f64::MIN, |most, &log| most.max(log));
    weights.iter_mut().zip(&*logs).for_each(|(weight, log)| *weight = libm::exp(log - top));
    let total = weights.iter().sum::<f64>();
    let floor = LEAST_MASS / weights.len() as f64;
    let shift = top + libm::log(total);
    let log_floor = libm::log(floor);
    for (weight, log) in weights.iter_mut().zip(logs) {
        (*weight, *log) = ((*weight / total).max(floor), (*log - shift).max(log_floor));
    }
    scale(weights, 1.0 / weights.iter().sum::<f64>());
}

layout! {
    /// For recent points, in logarithms: where the plain update led, and `ln(g/v)`.
    struct History(n: usize) {
        targets: Matrix(n, DEPTH + 1),
        slopes: Matrix(n, DEPTH + 1),
        steps: usize = 0,
    }
}

layout! {
    /// The least-squares problem for a mixture of `count` past steps.
    struct Mixing(count: usize) {
        normal: Matrix(count, count),
        mixture: [f64; count],
        changes: [f64; count],
    }
}

impl History<'_> {
    /// How far the last step moved for each unit of change in the slopes (Barzilai and Borwein).
    fn stride(&self, newest: usize, last: usize, weights: &[f64]) -> f64 {
        let mut means = [0.0; 2];
        let mut squares = [0.0; 2];
        for (j, weight) in weights.iter().enumerate() {
            let turned = self.slopes[(j, newest)] - self.slopes[(j, last)];
            let moved = self.targets[(j, newest)] - self.targets[(j, last)] - 2.0 * turned;
            for (k, change) in [moved, turned].into_iter().enumerate() {
                (means[k], squares[k]) = (means[k] + weight * change, squares[k] + weight * change * change);
            }
        }
        let [moved, turned] = [0, 1].map(|k| squares[k] - means[k] * means[k]);
        let stride = libm::sqrt(moved / turned);
        if stride > 2.0 { stride.min(LONGEST_STRIDE) } else { 2.0 }
    }

    /// Mixes the recent targets so that the same mixture of their slopes is least, in the norm that `weights` give.
    fn extrapolate(
        &self,
        newest: usize,
        weights: &[f64],
        logs: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let mut work = work.scope().with_backend(Backend::Portable);
        let count = self.steps.min(DEPTH + 1) - 1;
        let older = |k: usize| (newest + DEPTH - k) % (DEPTH + 1);
        let Mixing { mut normal, mixture, changes } = Mixing::take(count, &mut work)?;
        for (j, weight) in weights.iter().enumerate() {
            let slope = self.slopes[(j, newest)];
            changes
                .iter_mut()
                .enumerate()
                .for_each(|(k, change)| *change = slope - self.slopes[(j, older(k))]);
            add_scaled(mixture, weight * slope, changes);
            (0..count).for_each(|k| add_scaled(normal.column_mut(k), weight * changes[k], changes));
        }
        (0..count).for_each(|k| normal[(k, k)] *= 1.0 + 1e-9);
        let target = self.targets.column(newest);
        logs.copy_from_slice(target);
        if factor_if_definite(&mut normal, &mut work)? {
            solve_lower_vector(normal.view(), mixture);
            solve_lower_vector(normal.t(), mixture);
            let further = if count > 0 { self.stride(newest, older(0), weights) - 2.0 } else { 0.0 };
            for (j, log) in logs.iter_mut().enumerate() {
                let reach = |step| self.targets[(j, step)] + further * self.slopes[(j, step)];
                let mixed: f64 = (0..count).map(|k| mixture[k] * (reach(older(k)) - reach(newest))).sum();
                let shift = reach(newest) + mixed - target[j];
                *log += if shift.is_finite() { shift.clamp(-TRUST, TRUST) } else { 0.0 };
            }
        }
        Ok(())
    }
}
