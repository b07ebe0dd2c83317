//! A few [extra rows](super::extra_rows), beside cells that all have the same weight.
//!
//! The cells then need no matrix, so only the extra rows take room in a plan. Every column is scaled by the length of
//! the longest, which may be Euclidean: this search serves Gaussian noise too.

use rand_core::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::extra_rows::{
    CALLS_IN_ROUND, Model, Scaling, Trial, repeat_over_runs, search_size_for, work_of_call, write_start,
};
use super::targets::Targets;
use crate::error::Result;
use crate::geometry::aim::Aim;
use crate::linalg::{Backend, Matrix, Size, Workspace, max_abs, scale};
use crate::workload::Queries;

/// About the multiplications that one search takes. It may take more, to make its least rounds, but not this many.
const WORK: u64 = 120_000_000;
const TOO_MUCH_WORK: u64 = 1_200_000_000;
const LEAST_ROUNDS: usize = 12;
const MAX_ROUNDS: usize = 96;
/// How sharply the longest column is told from the others, in each stage after the first.
const STAGES: [u32; 4] = [6, 7, 9, 11];
/// An entry takes one byte.
const LARGEST_ENTRY: f64 = 127.0;

#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub rows: usize,
    /// Each row is even over runs of this many cells. It divides the cells.
    pub span: usize,
}

pub(crate) struct Found {
    /// As a fraction of the cost of the cells alone.
    pub cost: f64,
    /// Of each cell's own row, beside the whole numbers of the extra rows.
    pub cell_weight: f64,
}

pub(crate) fn search_size(queries: &Queries, rows: usize, backend: Backend) -> Size {
    search_size_for(queries, rows, backend)
}

/// Fills `extra` with the best rows that it finds, as whole numbers. `None` if that would take too long.
pub(crate) fn search(
    queries: &Queries,
    aim: Aim,
    span: usize,
    extra: &mut Matrix,
    work: &mut Workspace,
) -> Result<Option<Found>> {
    let rows = extra.rows();
    let cells = extra.cols();
    let mut work = work.scope_within(|backend| search_size(queries, rows, backend));
    let targets = Targets::new(queries, aim.worst, &mut work)?;
    let round = CALLS_IN_ROUND as u64 * work_of_call(&targets, rows, cells, aim);
    if LEAST_ROUNDS as u64 * round > TOO_MUCH_WORK {
        return Ok(None);
    }
    let rounds = ((WORK / round) as usize).clamp(LEAST_ROUNDS, MAX_ROUNDS);
    let mut model = Model::take(targets.len(), rows, cells, &mut work)?;
    model.span = span;
    let Trial { mut trial } = Trial::take(rows, cells, &mut work)?;
    let sharpen = |model: &mut Model, sharpness: u32| {
        model.scaling = Scaling::Together { aim, sharpness };
        model.sharpness = if aim.worst { sharpness - 2 } else { 0 };
    };
    let improve = |model: &mut Model, extra: &mut Matrix, count: usize, work: &mut Workspace| {
        let mut value = f64::INFINITY;
        for round in 0..count {
            work.report("searching for a few extra rows", round as f64 / count as f64)?;
            let before = core::mem::replace(&mut value, model.round(&targets, extra, work)?);
            if before - value < 1e-5 {
                break;
            }
        }
        Ok(value)
    };

    // Try three starts, and go on with the best.
    sharpen(&mut model, 5);
    extra.entries_mut().fill(0.0);
    model.evaluate(&targets, extra, &mut work)?;
    let plain = model.cost;
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(3);
    let is_ordered = targets.runs() <= 2 * targets.len();
    let mut least = f64::INFINITY;
    for start in 0..3 {
        match (start, is_ordered) {
            (0, _) => write_windows(&mut trial, 0, span),
            (1, true) if rows >= 8 => write_windows(&mut trial, rows / 6, span),
            (2, false) => write_targets(&targets, aim, &mut trial),
            _ => write_start(start, true, &mut trial, rows, &mut generator),
        }
        repeat_over_runs(&mut trial, span);
        let value = improve(&mut model, &mut trial, rounds / 6, &mut work)?;
        if value < least {
            least = value;
            extra.copy_from(trial.view());
        }
    }
    for sharpness in STAGES {
        sharpen(&mut model, sharpness);
        improve(&mut model, extra, rounds.div_ceil(2 * STAGES.len()), &mut work)?;
    }

    // Rounding spoils rows that the cells hardly back up, so the cells' weight is chosen again.
    let scale = LARGEST_ENTRY / max_abs(extra.entries());
    if !scale.is_finite() {
        return Ok(None);
    }
    round_columns(extra, scale, aim);
    let mut best: Option<Found> = None;
    let mut cell_weight = scale;
    loop {
        trial.fill_with(|row, cell| extra[(row, cell)] / cell_weight);
        let is_usable = model.evaluate(&targets, &trial, &mut work)?.is_finite();
        // A gain on a sample must be clear of its error.
        let cost = model.cost / plain * if targets.sampled { 1.05 } else { 1.0 };
        if !(is_usable && cost < best.as_ref().map_or(f64::INFINITY, |best| best.cost * (1.0 - 1e-6))) {
            return Ok(best);
        }
        best = Some(Found { cost, cell_weight });
        cell_weight *= 1.1;
    }
}

/// Overlapping windows, for cells in a meaningful order. The last `wide` rows are a level of their own.
fn write_windows(extra: &mut Matrix, wide: usize, span: usize) {
    let cells = extra.cols() as f64;
    let narrow = extra.rows() - wide;
    extra.fill_with(|row, cell| {
        let (count, index) = if row < narrow { (narrow, row) } else { (wide, row - narrow) };
        let middle = cell as f64 + span as f64 / 2.0;
        0.7 * (1.0 - (middle * count as f64 / cells - index as f64 - 0.5).abs()).max(0.0)
    });
}

/// Some of the queries themselves, with most of the budget. That suits few queries on many cells.
fn write_targets(targets: &Targets, aim: Aim, extra: &mut Matrix) {
    extra.entries_mut().fill(0.0);
    for row in 0..extra.rows() {
        let prefixes = targets.prefixes(row * targets.len() / extra.rows());
        prefixes.for_each(|(last, coefficient, _)| extra[(row, last)] = coefficient);
        (1..extra.cols()).rev().for_each(|cell| extra[(row, cell - 1)] += extra[(row, cell)]);
    }
    let lengths = (0..extra.cols()).map(|cell| aim.length(extra.column(cell).iter().copied()));
    let longest = lengths.fold(f64::MIN_POSITIVE, f64::max);
    scale(extra.entries_mut(), 8.0 / longest);
}

fn round_columns(extra: &mut Matrix, scale: f64, aim: Aim) {
    for cell in 0..extra.cols() {
        // For Laplace noise each entry takes up what the last one was rounded by, which keeps the column's ℓ₁ length.
        let mut owed = 0.0;
        for entry in extra.column_mut(cell).iter_mut().filter(|entry| **entry != 0.0) {
            let wanted = entry.abs() * scale + owed;
            let size = libm::round(wanted).clamp(0.0, LARGEST_ENTRY);
            owed = if aim.gaussian { 0.0 } else { wanted - size };
            *entry = size.copysign(*entry);
        }
    }
}
