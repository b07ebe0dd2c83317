//! Least squares over histograms: the least `½‖M·x − b‖²` with `x ≥ 0`, or of either sign, and `‖x‖₁` at most a bound, or
//! equal to it.
//!
//! The vertices of that polytope are the cells, so the best vertex is the cell with the steepest slope, and `M` is
//! only ever applied. [Frank–Wolfe](frank_wolfe) solves it exactly while few cells are in use. Past [`MAX_ACTIVE`] of
//! them, [gradient steps](gradient) go on in linear memory.

mod cholesky;
mod frank_wolfe;
mod gradient;
pub(crate) mod monotone;

use monotone::SummedAxis;

use crate::error::Result;
use crate::linalg::{Size, Workspace, dot, layout, max_abs};

/// The most cells whose Gram matrix is kept, in 9 MB, unless the problem [is wide](Capacity::new).
const MAX_ACTIVE: usize = 1536;
/// A wide problem's Gram matrix takes at most this many floats a cell, which is about what gradient steps hold.
const FLOATS_PER_CELL: usize = 8;
/// A fit has converged when its gap is this fraction of its objective.
pub(crate) const TOLERANCE: f64 = 1e-4;
/// Slopes below this fraction of the largest one at zero may be rounding error.
const ROUNDING: f64 = 1e-13;
pub(crate) const STAGE: &str = "fitting the answers";

/// The matrix `M` and the target `b`.
pub(crate) trait LeastSquares {
    /// Writes `Mᵀ·(b − M·x)`, which is how fast each cell lowers the objective, and returns the objective.
    fn slopes(&mut self, histogram: &[f64], slopes: &mut [f64], work: &mut Workspace) -> Result<f64>;

    /// Writes the inner product of `cell`'s column with each of the `others`'.
    fn gram(&mut self, cell: usize, others: &[u32], products: &mut [f64], work: &mut Workspace)
    -> Result<()>;
}

/// What is known of the number of records.
#[derive(Clone, Copy)]
pub(crate) struct Records {
    /// On the sum of the counts' magnitudes; may be infinite.
    pub bound: f64,
    /// There are exactly that many, so the counts are not signed.
    pub is_exact: bool,
}

/// The histograms to choose from, and how long to look.
#[derive(Clone, Copy)]
pub(crate) struct Search {
    pub capacity: Capacity,
    /// Counts may be negative.
    pub signed: bool,
    pub records: Records,
    /// A generous guess at their number, or zero. It stands in for a loose bound in the duality gap.
    pub guess: f64,
    pub max_iterations: u32,
    /// Only for counts that are not signed.
    pub summed_axis: Option<SummedAxis>,
}

/// Where a search stands.
#[derive(Clone, Copy, Default)]
pub(crate) struct Outcome {
    pub converged: bool,
    pub iterations: u32,
    pub objective: f64,
    /// The most that the objective's tangent plane falls, over histograms of up to `records`.
    pub gap: f64,
    pub records: f64,
}

impl Outcome {
    /// Whether the gap is within `tolerance` of the objective, or is explained by errors of `rounding` in the slopes.
    fn is_within(&self, tolerance: f64, rounding: f64) -> bool {
        self.gap <= tolerance * self.objective + rounding * self.records
    }
}

impl Search {
    /// The slope towards the better of a cell's vertices.
    fn gain(&self, slope: f64) -> f64 {
        if self.signed { slope.abs() } else { slope }
    }

    fn assess(&self, histogram: &[f64], slopes: &[f64], objective: f64, iterations: u32) -> Outcome {
        let Records { bound, is_exact } = self.records;
        let records =
            if is_exact { bound } else { bound.min(self.guess.max(2.0 * mass(histogram)).max(1.0)) };
        let empty = if is_exact { f64::MIN } else { 0.0 };
        let best = slopes.iter().fold(empty, |best, &slope| self.gain(slope).max(best));
        let gap = (records * best - dot(slopes, histogram)).max(0.0);
        Outcome { converged: false, iterations, objective, gap, records }
    }

    /// Moves a point to the nearest one in the polytope.
    fn clamp(&self, point: &mut [f64]) {
        self.records.clamp(self.signed, point);
    }
}

impl Records {
    /// Moves a point to the nearest histogram with so many records.
    pub fn clamp(self, signed: bool, point: &mut [f64]) {
        if self.is_exact {
            // Shifting all counts alike does not move the nearest point. After this the positive ones reach the bound.
            let shift = (self.bound - point.iter().sum::<f64>()) / point.len() as f64;
            point.iter_mut().for_each(|count| *count += shift);
        }
        if !signed {
            point.iter_mut().for_each(|count| *count = count.max(0.0));
        }
        // Michelot's iteration: the cut rises until the counts above it, less the cut, sum to the bound.
        let mut cut = 0.0;
        loop {
            let above = point.iter().map(|count| count.abs()).filter(|&count| count > cut);
            let (sum, cells) = above.fold((0.0, 0.0), |(sum, cells), count| (sum + count, cells + 1.0));
            let next = (sum - self.bound) / cells;
            if next > cut { cut = next } else { break }
        }
        if cut > 0.0 {
            point.iter_mut().for_each(|count| *count = (count.abs() - cut).max(0.0).copysign(*count));
        }
    }
}

fn mass(histogram: &[f64]) -> f64 {
    histogram.iter().map(|count| count.abs()).sum()
}

/// How many cells the exact solver can have in use.
#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    /// It is also the most `others` in a call of [`LeastSquares::gram`].
    pub cells: usize,
    /// The best fit may use more.
    can_overflow: bool,
}

impl Capacity {
    /// `rank` is at least that of `M`. A face of the polytope needs no more vertices than that, and one for the bound.
    ///
    /// Where the cells far outnumber the rank, as for small tables on many axes, gradient steps would pass over every cell
    /// thousands of times. The exact solver needs a few hundred rounds, so it takes what room it may.
    pub fn new(cells: usize, rank: usize, is_roomy: bool) -> Self {
        let needed = cells.min(rank.saturating_add(1));
        let is_wide = is_roomy && rank.saturating_mul(rank) / (2 * FLOATS_PER_CELL) <= cells;
        let can_overflow = needed > MAX_ACTIVE && !is_wide;
        Self { cells: if can_overflow { MAX_ACTIVE } else { needed }, can_overflow }
    }
}

layout! {
    /// A histogram, with the slopes there.
    struct Point(cells: usize) {
        counts: [f64; cells],
        slopes: [f64; cells],
    }
}

/// The scratch for [`solve`]. `calls` is what the problem's own calls take.
pub(crate) fn solve_size(
    cells: usize,
    capacity: Capacity,
    summed_axis: Option<SummedAxis>,
    calls: Size,
) -> Size {
    let exact = frank_wolfe::size(cells, capacity.cells).and(calls);
    let large = gradient::size(cells, summed_axis, calls).only_if(capacity.can_overflow);
    Point::size(cells).and(exact.or(large))
}

/// Replaces `histogram` by the best fit. It comes in as a guess, which may be poor, or zero.
pub(crate) fn solve(
    problem: &mut dyn LeastSquares,
    search: &Search,
    histogram: &mut [f64],
    work: &mut Workspace,
) -> Result<Outcome> {
    let cells = histogram.len();
    let mut work = work.scope();
    let Point { counts: sparse, slopes } = Point::take(cells, &mut work)?;
    problem.slopes(sparse, slopes, &mut work)?;
    let rounding = ROUNDING * max_abs(slopes);

    search.clamp(histogram);
    let objective = problem.slopes(histogram, slopes, &mut work)?;
    let mut best = search.assess(histogram, slopes, objective, 0);
    if best.is_within(frank_wolfe::TOLERANCE, rounding) {
        return Ok(Outcome { converged: true, ..best });
    }
    // Noise alone leaves half of a guess positive. Far more than that, and the fit will not be sparse.
    let positive = histogram.iter().filter(|&&count| count > 0.0).count();
    let large = search.capacity.can_overflow;
    if !(large && positive > MAX_ACTIVE.max(cells / 8 * 7)) {
        let found = frank_wolfe::run(problem, search, rounding, sparse, slopes, &mut work.scope())?;
        if found.converged || found.objective <= best.objective {
            histogram.copy_from_slice(sparse);
            best = found;
        }
        best.iterations = found.iterations;
    }
    if large && !best.converged {
        best = gradient::run(problem, search, rounding, best.iterations, histogram, slopes, &mut work)?;
    }
    Ok(best)
}
