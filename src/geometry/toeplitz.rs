//! Strategies for long axes: lower-triangular Toeplitz matrices whose diagonals change in a few hundred steps.
//!
//! The diagonals follow the series of `(1 − z)^(−α)`, damped towards the end of the axis. With `α = ½` and no damping
//! that is the square root of the prefix matrix; a short search over both does a few percent better.

use super::tree::Variances;
use super::windows::{self, Periods};
use crate::error::Result;
use crate::linalg::{Size, Workspace, accumulate, add_scaled, dot, layout, max_abs};
use crate::workload::{AxisKind, AxisQueries};

/// Enough steps for any axis of under 2³² cells.
pub(crate) const MAX_STEPS: usize = 520;
/// The shape is chosen on an axis no longer than this.
const SEARCH_CELLS: usize = 1 << 14;

/// A lag, and the value of the diagonals from there on.
pub(crate) type Step = [i32; 2];

/// How closely the steps follow the series.
#[derive(Clone, Copy)]
pub(crate) struct Grain {
    /// The main diagonal.
    pub first_value: f64,
    /// A step is this many 24ths of its lag long, or one diagonal if that is more.
    pub growth: usize,
}

impl Grain {
    pub(super) const FINEST: Self = Self { first_value: (1 << 20) as f64, growth: 1 };

    /// Where the step that starts at `lag` ends.
    pub(super) fn end(self, lag: usize, cells: usize) -> usize {
        let length = (lag / 24).saturating_mul(self.growth).saturating_add(lag % 24 * self.growth / 24);
        cells.min(lag.saturating_add(length.max(1)))
    }

    pub fn steps(self, cells: usize) -> usize {
        core::iter::successors(Some(0), |&lag| Some(self.end(lag, cells)))
            .take_while(|&lag| lag < cells)
            .count()
    }
}

layout! {
    struct Response(cells: usize) {
        response: [f64; cells.min(SEARCH_CELLS)],
    }
}

pub(crate) fn best_steps_size(cells: usize) -> Size {
    Response::size(cells)
}

/// Writes the steps with the least total variance that the search finds, and returns how many there are.
/// With `worst`, prefixes and windows are judged by the last, which is the noisiest.
pub(crate) fn best_steps(
    axis: &AxisQueries,
    worst: bool,
    steps: &mut [Step],
    work: &mut Workspace,
) -> Result<usize> {
    let mut short = AxisQueries { cells: axis.cells.min(SEARCH_CELLS), ..*axis };
    let periods = axis.window().map(|width| Periods::of(width, axis.cells));
    if let (Some(periods), Some(width)) = (periods, axis.window()) {
        let (width, cells) = periods.model(width, axis.cells, SEARCH_CELLS);
        short = AxisQueries { cells, kind: AxisKind::Windows(width) };
    }
    let write = |axis: &AxisQueries, shape: [f64; 2], steps: &mut [Step]| match periods.zip(axis.window()) {
        Some((periods, width)) => periods.write_steps(width, axis.cells, shape, steps),
        None => write_steps(axis.cells, shape[0], shape[1], Grain::FINEST, steps),
    };
    let mut work = work.scope_within(|_| best_steps_size(axis.cells));
    let Response { response } = Response::take(axis.cells, &mut work)?;
    let response = &mut response[..short.cells];
    let mut variance = |shape: [f64; 2]| {
        let count = write(&short, shape, steps);
        prefix_response(&steps[..count], response);
        squared_length(&steps[..count], short.cells)
            * match short.kind {
                AxisKind::Prefix if worst => dot(response, response),
                AxisKind::Windows(width) if worst => windows::variances(width, response).fold(0.0, f64::max),
                _ => total_energy(&short, response),
            }
    };
    let mut shape = [0.5, 0.0];
    let mut strides = [0.01, 0.5];
    let mut least = variance(shape);
    for round in 0..5 {
        work.report("optimising the strategy for a long axis", f64::from(round) / 5.0)?;
        for (parameter, direction) in [(1, 1.0), (1, -1.0), (0, -1.0), (0, 1.0)] {
            for _ in 0..16 {
                let mut trial = shape;
                trial[parameter] += direction * strides[parameter];
                let value = if trial[1] >= 0.0 { variance(trial) } else { least };
                if value.is_nan() || value >= least {
                    break;
                }
                (shape, least) = (trial, value);
            }
        }
        strides = strides.map(|stride| stride / 2.0);
    }
    // The exponent's best distance from ½ shrinks with the logarithm of the length.
    let length = |axis: &AxisQueries| libm::log(axis.window().unwrap_or(axis.cells) as f64);
    let shrink = length(&short) / length(axis);
    Ok(write(axis, [0.5 + (shape[0] - 0.5) * shrink * shrink, shape[1]], steps))
}

/// Each step takes the mean of the diagonals that it stands for.
pub(crate) fn write_steps(
    cells: usize,
    exponent: f64,
    damping: f64,
    grain: Grain,
    steps: &mut [Step],
) -> usize {
    let mut lag = 0;
    let mut coefficient = grain.first_value;
    let mut count = 0;
    let decay = libm::exp(-damping / cells as f64);
    while lag < cells {
        let end = grain.end(lag, cells);
        let mut sum = 0.0;
        for k in lag..end {
            sum += coefficient;
            coefficient *= decay * (k as f64 + exponent) / (k + 1) as f64;
        }
        steps[count] = [lag as i32, libm::round(sum / (end - lag) as f64) as i32];
        (lag, count) = (end, count + 1);
    }
    count
}

/// Of the longest column.
pub(crate) fn squared_length(steps: &[Step], cells: usize) -> f64 {
    let ends = steps.iter().skip(1).map(|step| step[0] as usize).chain([cells]);
    steps
        .iter()
        .zip(ends)
        .map(|(&[lag, value], end)| (end - lag as usize) as f64 * f64::from(value) * f64::from(value))
        .sum()
}

/// Solves `S·x = y` for the running sums of `x`, in place. Those obey a recurrence with one term for each step.
pub(crate) fn solve_for_prefixes(steps: impl Iterator<Item = (usize, f64)> + Clone, values: &mut [f64]) {
    /// Steps at least this far back are applied to a whole run at once, which vectorises.
    const RUN: usize = 32;
    let first = steps.clone().next().map_or(1.0, |(_, value)| value);
    let jumps = steps.clone().skip(1).zip(steps).map(|((lag, value), (_, before))| (lag, value - before));
    for start in (0..values.len()).step_by(RUN) {
        let end = values.len().min(start + RUN);
        let (solved, run) = values[..end].split_at_mut(start);
        for (lag, jump) in jumps.clone().skip_while(|(lag, _)| *lag < RUN).take_while(|(lag, _)| *lag < end) {
            add_scaled(&mut run[lag.saturating_sub(start)..], -jump, &solved[start.saturating_sub(lag)..]);
        }
        for i in start..end {
            let near = jumps.clone().take_while(|(lag, _)| *lag < RUN && *lag <= i);
            values[i] = (values[i] - near.map(|(lag, jump)| jump * values[i - lag]).sum::<f64>()) / first;
        }
    }
}

/// How noise on the first measured value shows in each prefix. Noise on later values shows the same way, delayed.
pub(crate) fn prefix_response(steps: &[Step], response: &mut [f64]) {
    response.fill(0.0);
    response[0] = 1.0;
    solve_for_prefixes(steps.iter().map(|&[lag, value]| (lag as usize, f64::from(value))), response);
}

/// The sum of all queries' variances under unit noise.
///
/// A range is a difference of two of the `N + 1` prefixes, the empty one included. Over all pairs, the squared
/// differences sum to `N + 1` times the prefixes' own squares, less the square of their sum.
pub(crate) fn total_energy(axis: &AxisQueries, response: &[f64]) -> f64 {
    if let Some(width) = axis.window() {
        return windows::variances(width, response).sum();
    }
    let cells = response.len();
    let prefixes: f64 = response.iter().enumerate().map(|(k, d)| (cells - k) as f64 * d * d).sum();
    let running = response.iter().scan(0.0, |sum, d| {
        *sum += d;
        Some(*sum * *sum)
    });
    if axis.kind == AxisKind::Ranges {
        (cells + 1) as f64 * prefixes - running.sum::<f64>()
    } else {
        prefixes
    }
}

/// Turns the variances of the ranges that start at cell `first − 1`, by length, into those that start at `first`.
/// For `first = 0` it writes the prefixes'.
pub(crate) fn advance_ranges(response: &[f64], first: usize, variances: &mut [f64]) {
    let before = first.checked_sub(1).map_or(0.0, |k| response[k]);
    for (variance, d) in variances.iter_mut().zip(&response[first..]) {
        *variance += (d - before) * (d - before);
    }
    if first == 0 {
        accumulate(variances);
    }
}

/// The sum and the largest of the variances, with none of them kept. `variances` is scratch, and starts as zeros.
pub(crate) fn of_all_queries(
    axis: &AxisQueries,
    response: &[f64],
    variances: &mut [f64],
    work: &Workspace,
) -> Result<Variances> {
    if let Some(width) = axis.window() {
        let largest = windows::variances(width, response).fold(0.0, f64::max);
        return Ok(Variances { total: total_energy(axis, response), largest });
    }
    let firsts = if axis.kind == AxisKind::Ranges { axis.cells } else { 1 };
    for first in 0..firsts {
        work.report("predicting each query's error", first as f64 / firsts as f64)?;
        advance_ranges(response, first, variances);
    }
    // Each length's variance only grows as its range moves right, so the last of each is the largest.
    Ok(Variances { total: total_energy(axis, response), largest: max_abs(variances) })
}
