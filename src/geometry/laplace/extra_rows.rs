//! Every cell, plus a few extra rows `Θ`, with each column scaled to ℓ₁ length one.
//!
//! This is the family of McKenna, Miklau, Hay and Machanavajjhala (2018), here with entries of either sign. With `S` the
//! diagonal of the lengths `1 + Σᵢ|Θᵢⱼ|`, the cells' covariance is `S(I − ΘᵀKΘ)S`, where `K = (I + ΘΘᵀ)⁻¹` is small.
//! A good `Θ` is sparse, and every product below has it on one side.

use rand_core::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::filled::Filled;
use super::targets::{Room, Targets};
use super::{Maximum, soft_maximum, uniform};
use crate::error::Result;
use crate::geometry::aim::Aim;
use crate::geometry::descent::{descend, descend_size};
use crate::linalg::{
    Backend, Matrix, Size, Workspace, accumulate, add_scaled, cholesky_size, dot, factor_if_definite,
    invert_lower, layout, multiply, outer, scale,
};
use crate::workload::Queries;

/// About the multiplications that one search may take.
const WORK: u64 = 2_500_000_000;
/// The calls between two choices of the entries that may move.
pub(super) const CALLS_IN_ROUND: usize = 30;
const LEAST_ROUNDS: usize = 8;
const MAX_ROUNDS: usize = 400;

/// The most extra rows.
pub(crate) fn most_rows(cells: usize) -> usize {
    (cells / 6 + 2).min(2 * cells.isqrt() + 16).min(128)
}

layout! {
    pub(super) struct Trial(rows: usize, cells: usize) {
        pub trial: Matrix(rows, cells),
    }
}

layout! {
    /// The entries that one round may move.
    struct Moving(capacity: usize) {
        places: [i32; capacity],
        sizes: [f64; capacity],
    }
}

pub(crate) fn search_size(queries: &Queries, backend: Backend) -> Size {
    search_size_for(queries, most_rows(queries.cells()), backend)
}

pub(super) fn search_size_for(queries: &Queries, rows: usize, backend: Backend) -> Size {
    let cells = queries.cells();
    let round = Moving::size(rows * cells).and(descend_size(rows * cells, cholesky_size(rows, backend)));
    let model = Model::size(Room::of(queries).queries, rows, cells);
    Targets::size(queries).and(model).and(Trial::size(rows, cells)).and(round)
}

/// Writes the best `Θ` that it finds, and returns its cost as a fraction of the cost of the cells alone.
///
/// `best` must have room for [`most_rows`].
pub(crate) fn search(queries: &Queries, worst: bool, best: &mut Matrix, work: &mut Workspace) -> Result<f64> {
    let cells = queries.cells();
    let mut work = work.scope_within(|backend| search_size(queries, backend));
    let targets = Targets::new(queries, worst, &mut work)?;
    let Some(Allowance { rows: most, rounds }) = rows_and_rounds(&targets, cells, worst) else {
        return Ok(1.0);
    };
    let mut model = Model::take(targets.len(), most, cells, &mut work)?;
    let Trial { mut trial } = Trial::take(most, cells, &mut work)?;
    model.sharpness = if worst { 3 } else { 0 };
    best.reshape(1, cells);
    best.entries_mut().fill(0.0);
    model.evaluate(&targets, best, &mut work)?;
    let plain = model.cost;

    let scattered = 8 * targets.runs() as u64 > targets.len() as u64 * (cells as u64 + 16);
    let starts = (rounds / 8).clamp(if scattered { 2 } else { 1 }, 24);
    let trial_rounds = rounds / 2 / starts;
    let mut least = f64::INFINITY;
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(2);
    let mut done = 0;
    let mut improve = |model: &mut Model, extra: &mut Matrix, count: usize, work: &mut Workspace| {
        let mut value = f64::INFINITY;
        for round in 0..count {
            work.report("searching for a Laplace strategy", (done + round) as f64 / rounds as f64)?;
            let before = core::mem::replace(&mut value, model.round(&targets, extra, work)?);
            if before - value < 1e-6 {
                break;
            }
        }
        done += count;
        Ok(value)
    };
    for start in 0..starts {
        write_start(start, (start % 3 == 2) != scattered, &mut trial, most, &mut generator);
        let value = improve(&mut model, &mut trial, trial_rounds, &mut work)?;
        if value < least {
            least = value;
            best.copy_from(trial.view());
        }
    }
    let stages: &[u32] = if worst { &[4, 5, 7, 9] } else { &[0] };
    for &sharpness in stages {
        model.sharpness = sharpness;
        improve(&mut model, best, (rounds / 2).div_ceil(stages.len()), &mut work)?;
    }
    model.evaluate(&targets, best, &mut work)?;
    drop_empty_rows(best, &mut trial);
    // A gain on a sample must be clear of its error.
    Ok(model.cost / plain * if targets.sampled { 1.05 } else { 1.0 })
}

struct Allowance {
    rows: usize,
    rounds: usize,
}

/// About the multiplications in one evaluation of the cost.
pub(super) fn work_of_call(
    targets: &Targets,
    rows: usize,
    cells: usize,
    Aim { gaussian, worst }: Aim,
) -> u64 {
    // `Θ` stays sparse for intervals under Laplace noise. Otherwise it fills in.
    let for_each_cell = if !gaussian && targets.runs() <= 2 * targets.len() { 24 } else { 32 + rows };
    let runs = (3 + usize::from(worst)) as u64 * targets.runs() as u64;
    (rows as u64 + 8) * (runs + (for_each_cell * cells + 2 * rows * rows) as u64)
}

/// What the work allows. Heavy targets get fewer rows, and the heaviest no search.
fn rows_and_rounds(targets: &Targets, cells: usize, worst: bool) -> Option<Allowance> {
    let rounds = |rows: usize| {
        (WORK / CALLS_IN_ROUND as u64 / work_of_call(targets, rows, cells, Aim { gaussian: false, worst }))
            as usize
    };
    let rows = (1..=most_rows(cells)).rev().find(|&rows| rounds(rows) >= LEAST_ROUNDS);
    let rows = rows.or((rounds(4) > 0).then_some(most_rows(cells).min(4)))?;
    Some(Allowance { rows, rounds: rounds(rows).clamp(4, MAX_ROUNDS.min(4 * cells)) })
}

/// Levels of overlapping windows, for cells in a meaningful order; or noise, for the rest.
pub(super) fn write_start(
    start: usize,
    noise: bool,
    extra: &mut Matrix,
    most: usize,
    generator: &mut Xoshiro256PlusPlus,
) {
    let cells = extra.cols();
    if noise {
        extra.reshape(most, cells);
        let sign = if start.is_multiple_of(2) { 0.0 } else { 0.5 };
        return extra.fill_with(|_, _| (uniform(generator) - sign) * 4.0 / most as f64);
    }
    let fine = if start == 0 { 0.7 } else { 0.3 + 0.55 * uniform(generator) };
    let branching = if start == 0 { 8.0 } else { 4.0 + 8.0 * uniform(generator) };
    let windows = [fine * most as f64, fine * most as f64 / branching].map(|count| count as usize);
    let windows = [windows[0].max(1), windows[1].min(most - windows[0].max(1))];
    extra.reshape(windows[0] + windows[1], cells);
    extra.fill_with(|row, cell| {
        let (count, index) =
            if row < windows[0] { (windows[0], row) } else { (windows[1], row - windows[0]) };
        let distance = ((cell as f64 + 0.5) * count as f64 / cells as f64 - index as f64 - 0.5).abs();
        (1.0 - distance).max(0.0) * if row < windows[0] { 0.8 } else { 0.6 }
    });
}

fn drop_empty_rows(extra: &mut Matrix, spare: &mut Matrix) {
    spare.copy_from(extra.t());
    let is_used = |&row: &usize| spare.column(row).iter().any(|entry| entry.abs() > 1e-4);
    let used = (0..spare.cols()).filter(is_used);
    extra.reshape(used.clone().count(), spare.rows());
    for (row, source) in used.enumerate() {
        (0..spare.rows()).for_each(|cell| extra[(row, cell)] = spare[(cell, source)]);
    }
}

/// Gives each cell the column of the first in its run.
pub(super) fn repeat_over_runs(extra: &mut Matrix, span: usize) {
    let rows = extra.rows();
    for run in extra.entries_mut().chunks_mut(rows * span).filter(|_| span > 1) {
        (1..span).for_each(|cell| run.copy_within(..rows, cell * rows));
    }
}

/// How the columns are brought to length one.
#[derive(Clone, Copy)]
pub(super) enum Scaling {
    EachColumn,
    /// All by the [`soft_maximum`] of their lengths, as in [`beside`](super::beside).
    Together {
        aim: Aim,
        sharpness: u32,
    },
}

/// The length of a column of the extra rows, with its cell's own.
fn length_with_cell(aim: Aim, extra: &Matrix, cell: usize) -> f64 {
    aim.length(extra.column(cell).iter().copied().chain([1.0]))
}

/// Writes the derivative of the longest column's length in each column's.
fn longest_column(aim: Aim, sharpness: u32, extra: &Matrix, slopes: &mut [f64]) -> Maximum {
    slopes.iter_mut().enumerate().for_each(|(cell, slot)| *slot = length_with_cell(aim, extra, cell));
    soft_maximum(slopes, sharpness)
}

layout! {
    /// The cost of a `Θ` and its derivatives. Below, `G` is the weighted Gram matrix of the targets.
    pub(super) struct Model(targets: usize, rows: usize, cells: usize) {
        /// Zero for the total; else see [`soft_maximum`].
        pub sharpness: u32 = 0,
        /// The cells in each run of this length have the same column of `Θ`.
        pub span: usize = 1,
        pub scaling: Scaling = Scaling::EachColumn,
        /// Without smoothing.
        pub cost: f64 = 0.0,
        /// The derivative in `Θ` with the lengths held fixed; and in each length.
        slopes: Matrix(rows, cells),
        length_slopes: [f64; cells],
        lengths: [f64; cells],
        /// Running sums over the cells: of `S²`, `ΘS` and `KΘS`.
        square_sums: [f64; cells],
        sums: Matrix(rows, cells),
        solved_sums: Matrix(rows, cells),
        weights: [f64; targets],
        /// `K`, and room for two more matrices of its size.
        inverse: Matrix(rows, rows),
        first_spare: Matrix(rows, rows),
        second_spare: Matrix(rows, rows),
        /// One query's product with `ΘS`, and with `KΘS`.
        image: [f64; rows],
        solved: [f64; rows],
        filled: Filled(rows, cells),
    }
}

impl Model<'_> {
    /// Descends on the entries that are not zero or would gain by moving, each keeping its sign.
    pub fn round(&mut self, targets: &Targets, extra: &mut Matrix, work: &mut Workspace) -> Result<f64> {
        let rows = extra.rows();
        let capacity = extra.entries().len();
        let mut work = work.scope();
        if !self.evaluate(targets, extra, &mut work)?.is_finite() {
            return Ok(f64::INFINITY);
        }
        // A negative entry is listed as the complement of its index.
        let Moving { places, sizes } = Moving::take(capacity, &mut work)?;
        let mut count = 0;
        let span = self.span;
        self.sum_slopes_over_runs();
        let firsts = (0..capacity).step_by(rows * span).flat_map(|first| first..first + rows);
        for index in firsts {
            let entry = extra.entries()[index];
            let slope = self.slopes.entries()[index];
            if entry != 0.0 || slope.abs() > 0.8 * self.length_slopes[index / rows] {
                let positive = if entry == 0.0 { slope < 0.0 } else { entry > 0.0 };
                (places[count], sizes[count]) =
                    (if positive { index as i32 } else { !(index as i32) }, entry.abs());
                count += 1;
            }
        }
        let places =
            places[..count].iter().map(|&at| if at < 0 { (!at as u32, -1.0) } else { (at as u32, 1.0) });
        let write = |sizes: &[f64], extra: &mut Matrix| {
            let entries = extra.entries_mut();
            places.clone().zip(sizes).for_each(|((at, sign), size)| entries[at as usize] = sign * size);
            repeat_over_runs(extra, span);
        };
        let value = descend(&mut sizes[..count], 0.0, CALLS_IN_ROUND, &mut work, |sizes, gradient, work| {
            write(sizes, extra);
            let value = self.evaluate(targets, extra, work)?;
            self.sum_slopes_over_runs();
            let per_cost = libm::exp(-value);
            for ((at, sign), slot) in places.clone().zip(gradient) {
                let slope = sign * self.slopes.entries()[at as usize];
                *slot = (slope + self.length_slopes[(at / rows as u32) as usize]) * per_cost;
            }
            Ok(value)
        })?;
        write(sizes, extra);
        Ok(value)
    }

    /// Leaves the sum in the first cell of each run.
    fn sum_slopes_over_runs(&mut self) {
        for first in (0..self.length_slopes.len()).step_by(self.span).filter(|_| self.span > 1) {
            for cell in first + 1..first + self.span {
                let (sum, own) = self.slopes.column_pair(first, cell);
                add_scaled(sum, 1.0, own);
                self.length_slopes[first] += self.length_slopes[cell];
            }
        }
    }

    /// Returns the logarithm of the smoothed cost.
    pub fn evaluate(&mut self, targets: &Targets, extra: &Matrix, work: &mut Workspace) -> Result<f64> {
        let rows = extra.rows();
        let cells = extra.cols();
        let backend = work.backend();
        self.filled.find(extra);
        let Self { first_spare: lower, second_spare: spare, inverse, .. } = self;
        lower.reshape(rows, rows);
        lower.fill_with(|i, j| f64::from(i == j));
        for cell in 0..cells {
            self.filled.add_outer_lower(lower, extra, cell);
            self.lengths[cell] =
                1.0 + self.filled.entries(extra, cell).map(|(_, entry)| entry.abs()).sum::<f64>();
        }
        if self.lengths.iter().any(|&length| length > 1e3) || !factor_if_definite(lower, work)? {
            return Ok(f64::INFINITY);
        }
        if let Scaling::Together { aim, sharpness } = self.scaling {
            let longest = longest_column(aim, sharpness, extra, self.lengths);
            self.lengths.fill(longest.smoothed);
        }
        invert_lower(spare, lower, backend);
        outer(inverse, spare.t(), backend);

        self.solved_sums.reshape(rows, cells);
        let running = &mut self.image[..rows];
        running.fill(0.0);
        for (cell, &length) in self.lengths.iter().enumerate() {
            self.filled.add_product(running, length, inverse, extra, cell);
            self.solved_sums.column_mut(cell).copy_from_slice(running);
        }
        let worst = (self.sharpness > 0).then(|| self.weigh_by_variance(targets, extra));
        self.apply_gram(targets);

        // Now `slopes` is `Y = KΘSGS` but for the last `S`, and the derivative is `−2(Y − YΘᵀKΘ)`.
        let Self { first_spare: product, second_spare: correction, inverse, .. } = self;
        let mut total = 0.0;
        product.entries_mut().fill(0.0);
        for (cell, &length) in self.lengths.iter().enumerate() {
            let column = self.slopes.column_mut(cell);
            let mut share = self.length_slopes[cell] * length * length;
            scale(column, -2.0 * length);
            for (j, entry) in self.filled.entries(extra, cell) {
                share += 0.5 * entry * column[j];
                add_scaled(product.column_mut(j), entry, column);
            }
            (self.length_slopes[cell], total) = (2.0 * share / length, total + share);
        }
        multiply(correction, product.view(), inverse.view(), backend);
        for cell in 0..cells {
            self.filled.add_product(self.slopes.column_mut(cell), -1.0, correction, extra, cell);
        }
        let Maximum { smoothed, exact } = worst.unwrap_or(Maximum { smoothed: total, exact: total });
        self.cost = exact;
        if let Scaling::Together { aim, sharpness } = self.scaling {
            self.charge_longest_columns(aim, sharpness, extra);
        }
        Ok(if smoothed > 0.0 { libm::log(smoothed) } else { f64::INFINITY })
    }

    /// Passes the derivative in the common length on to the columns that set it.
    fn charge_longest_columns(&mut self, aim: Aim, sharpness: u32, extra: &Matrix) {
        let slope = self.length_slopes.iter().sum::<f64>();
        let Maximum { smoothed, exact } = longest_column(aim, sharpness, extra, self.length_slopes);
        scale(self.length_slopes, slope);
        self.cost *= (exact / smoothed) * (exact / smoothed);
        // A Euclidean length has no corner at zero, so its part goes with the smooth derivative.
        for cell in (0..extra.cols()).filter(|_| aim.gaussian) {
            let slope = core::mem::take(&mut self.length_slopes[cell]) / length_with_cell(aim, extra, cell);
            add_scaled(self.slopes.column_mut(cell), slope, extra.column(cell));
        }
    }

    /// Weights the targets so that their total has the derivative of their soft maximum.
    fn weigh_by_variance(&mut self, targets: &Targets, extra: &Matrix) -> Maximum {
        let image = &mut self.image[..extra.rows()];
        let solved = &mut self.solved[..extra.rows()];
        self.sums.reshape(extra.rows(), extra.cols());
        image.fill(0.0);
        for (cell, &length) in self.lengths.iter().enumerate() {
            add_scaled(image, length, extra.column(cell));
            self.sums.column_mut(cell).copy_from_slice(image);
            self.square_sums[cell] = length * length;
        }
        accumulate(&mut *self.square_sums);
        for (query, variance) in self.weights.iter_mut().enumerate() {
            image.fill(0.0);
            solved.fill(0.0);
            *variance = 0.0;
            for (last, coefficient, in_square) in targets.prefixes(query) {
                add_scaled(image, coefficient, self.sums.column(last));
                add_scaled(solved, coefficient, self.solved_sums.column(last));
                *variance += in_square * self.square_sums[last];
            }
            *variance -= dot(image, solved);
        }
        soft_maximum(self.weights, self.sharpness)
    }

    /// Sets `slopes` to `KΘSG`, and `length_slopes` to the diagonal of `G`.
    fn apply_gram(&mut self, targets: &Targets) {
        let rows = self.solved_sums.rows();
        let cells = self.solved_sums.cols();
        let image = &mut self.image[..rows];
        self.slopes.reshape(rows, cells);
        if targets.paired {
            // Summed over all pairs, the squared differences are a multiple of the scatter about the mean.
            image.fill(0.0);
            (0..cells).for_each(|cell| add_scaled(image, 1.0, self.solved_sums.column(cell)));
            for cell in 0..cells {
                let pairs = self.slopes.column_mut(cell).iter_mut().zip(self.solved_sums.column(cell));
                pairs.zip(&*image).for_each(|((slot, sum), all)| *slot = (cells + 1) as f64 * sum - all);
                // The differences of the diagonal, which is `(j + 1)(n − j)`.
                self.length_slopes[cell] = (2 * cell + 2) as f64 - cells as f64;
            }
        } else {
            self.slopes.entries_mut().fill(0.0);
            self.length_slopes.fill(0.0);
            for query in 0..targets.len() {
                let weight = if self.sharpness > 0 { self.weights[query] } else { 1.0 };
                if weight < 1e-12 {
                    continue;
                }
                image.fill(0.0);
                let prefixes = targets.prefixes(query);
                prefixes
                    .clone()
                    .for_each(|(last, by, _)| add_scaled(image, by, self.solved_sums.column(last)));
                for (last, coefficient, in_square) in prefixes {
                    add_scaled(self.slopes.column_mut(last), weight * coefficient, image);
                    self.length_slopes[last] += weight * in_square;
                }
            }
        }
        accumulate(self.length_slopes.iter_mut().rev());
        for cell in (1..cells).rev() {
            let (before, this) = self.slopes.column_pair(cell - 1, cell);
            add_scaled(before, 1.0, this);
        }
    }
}
