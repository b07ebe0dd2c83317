//! The rungs that measure each cell in one block, and a few extra rows in another.
//!
//! The cells keep the answers unbiased, however few and coarse the extra rows are. For prefixes and ranges those are
//! smooth, so an entry may stand for a whole run of cells.

use super::bytes;
use super::ladder::{Ladder, Offer, Rung, Written, WrittenBlock, is_intervals};
use super::replacing::noise_ratio;
use crate::error::{Error, Result, Status};
use crate::geometry::laplace::beside::{Found, Shape, search, search_size};
use crate::geometry::laplace::extra_rows::most_rows;
use crate::geometry::patterns::TermRows;
use crate::linalg::{
    Matrix, Size, Square, Workspace, cholesky, cholesky_size, layout, multiply, outer, scale, solve_lower,
};
use crate::plan::Draft;
use crate::planners::Needs;
use crate::planners::bits::Bits;
use crate::planners::dense::ByCell;
use crate::planners::parts::AxisPlan;
use crate::planners::profiles::{profiles_needs, write_profiles};
use crate::privacy::linear::factor::{DenseShape, NewFactor};

pub(super) const ROWS: [usize; 18] = [1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 42, 54, 70, 96, 128];

/// The whole plan holds a decoder with the square of this many floats.
const MAX_CELLS: usize = 2048;
/// No column of the extra rows is longer.
const LEAST_BITS: Bits = Bits(14);
/// Under Gaussian noise, longer axes of prefixes or ranges do better with a Toeplitz strategy.
const MAX_GAUSSIAN_INTERVAL_CELLS: usize = 32;

/// Coarse rows change at least this many times, for each row that there is.
const RUNS_FOR_EACH_ROW: usize = 4;

fn bytes_of(ladder: &Ladder, Shape { rows, span }: Shape) -> u64 {
    let Some(blocks) = ladder.second_blocks else { return u64::MAX };
    let run = if span > 1 { bytes::pattern(1) + 4 * blocks.count } else { 0 };
    bytes::FACTOR + bytes::dense_factor((rows * (ladder.queries.cells() / span)) as u64) + run + blocks.bytes
}

/// First those with an entry for each cell, and then the coarse ones.
pub(super) fn rungs(ladder: &Ladder, rank: usize) -> impl Iterator<Item = Rung> {
    let cells = ladder.queries.cells();
    let gaussian = ladder.request.aim().gaussian;
    let is_ordered = TermRows::of(&ladder.queries).all(|term| term.has_runs());
    let most = match gaussian {
        _ if ladder.second_blocks.is_none()
            || !ladder.is_listable
            || cells > MAX_CELLS
            || ladder.bits < LEAST_BITS =>
        {
            0
        }
        true if is_ordered && cells > MAX_GAUSSIAN_INTERVAL_CELLS => 0,
        // A whole triangle takes no more than half as many rows as cells.
        true => rank.min(cells / 2),
        false => most_rows(cells).min(2 * rank),
    };
    let counts = ROWS
        .into_iter()
        .scan(0, move |before, rows| (core::mem::replace(before, rows) < most).then_some(rows.min(most)));
    // For prefixes and ranges, a tree does better than so few rows.
    let counts = counts.filter(move |rows| !is_intervals(&ladder.queries) || 16 * rows * rows >= cells);
    let fine = counts.clone().map(|rows| Shape { rows, span: 1 });
    let coarse = counts.filter(move |_| is_ordered && !gaussian).filter_map(move |rows| {
        let span = (2..=cells / (RUNS_FOR_EACH_ROW * rows)).rev().find(|&span| cells.is_multiple_of(span))?;
        let shape = Shape { rows, span };
        (bytes_of(ladder, shape) < bytes_of(ladder, Shape { rows, span: 1 })).then_some(shape)
    });
    fine.chain(coarse).filter(|&shape| bytes_of(ladder, shape) <= ladder.reach).map(Rung::Beside)
}

layout! {
    struct Solving(rows: usize, cells: usize) {
        lower: Matrix(rows, rows),
        solved: Matrix(rows, cells),
    }
}

/// A lower rank may cut a rung's rows short, so this allows for as many as are in reach.
pub(super) fn needs(ladder: &Ladder, Shape { rows, .. }: Shape) -> Needs {
    let queries = &ladder.queries;
    let cells = queries.cells();
    let backend = ladder.request.backend;
    let rows = ROWS.into_iter().find(|&more| more > rows).unwrap_or(rows);
    let matrices = Needs {
        items: 5,
        payload: Size::of_matrix(cells + 2 * rows, cells).bytes(),
        scratch: cholesky_size(rows, backend),
    };
    let writing = matrices.then(profiles_needs(queries, cells)).then(profiles_needs(queries, rows));
    Needs::scratch(search_size(queries, rows, backend))
        .then(writing.holding(Solving::size(rows, cells).and(Square::size(cells))))
        .holding(ByCell::size(rows, cells))
}

pub(super) fn offer(
    ladder: &Ladder,
    shape: Shape,
    cells_error: f64,
    work: &mut Workspace,
) -> Result<Option<Offer>> {
    let mut extra = ByCell::take(shape.rows, ladder.queries.cells(), work)?.matrix;
    let found = search(&ladder.queries, ladder.request.aim(), shape.span, &mut extra, work)?;
    Ok(found.map(|Found { cost, cell_weight }| {
        let aim = ladder.request.aim();
        let longest = longest_column(ladder, &extra) / cell_weight;
        let length = |ratio: f64| aim.length([1.0, longest * ratio].into_iter());
        let growth = length(ratio_of(ladder, shape, &extra)) / length(1.0);
        Offer { bytes: bytes_of(ladder, shape), error: cells_error * libm::sqrt(cost) * growth }
    }))
}

fn longest_column(ladder: &Ladder, extra: &Matrix) -> f64 {
    let length = |cell| ladder.request.aim().length(extra.column(cell).iter().copied());
    (0..extra.cols()).map(length).fold(0.0, f64::max)
}

fn ratio_of(ladder: &Ladder, Shape { rows, span }: Shape, extra: &Matrix) -> f64 {
    noise_ratio(ladder, DenseShape::full(rows, extra.cols()), span > 1, |row, cell| extra[(row, cell)])
}

pub(super) fn write(
    ladder: &Ladder,
    shape: Shape,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Written> {
    let queries = &ladder.queries;
    let cells = queries.cells();
    let Shape { rows, span } = shape;
    let aim = ladder.request.aim();
    let backend = work.backend();
    let mut work = work.scope();
    let mut extra = ByCell::take(rows, cells, &mut work)?.matrix;
    let lost = Error::new(Status::Numerical, "the search for extra rows broke down: try another limit");
    let Found { cell_weight, .. } = search(queries, aim, shape.span, &mut extra, &mut work)?.ok_or(lost)?;
    let cells_factor = draft.identity_factor(cells)?;
    let extra_factor =
        draft.factor_with(DenseShape::full(rows, cells / span), extra.view().max_abs(), |row, run| {
            extra[(row, run * span)]
        })?;
    let run = (span > 1)
        .then(|| draft.factor(&NewFactor::Tree { cells: span, levels: &[[span as i32, 1]] }))
        .transpose()?;

    // With `Θ` the extra rows in units of the cells' weight, and `Z = (I + ΘΘᵀ)⁻¹Θ`, least squares applies `I − ΘᵀZ`
    // to the cells' values and `Zᵀ` to the rows'.
    scale(extra.entries_mut(), 1.0 / cell_weight);
    let Solving { mut lower, mut solved } = Solving::take(rows, cells, &mut work)?;
    let mut of_cells = Square::take(cells, &mut work)?.matrix;
    outer(&mut lower, extra.view(), backend);
    (0..rows).for_each(|row| lower[(row, row)] += 1.0);
    cholesky(&mut lower, &mut work)?;
    solved.copy_from(extra.view());
    solve_lower(lower.view(), &mut solved, backend);
    solve_lower(lower.t(), &mut solved, backend);
    multiply(&mut of_cells, extra.t(), solved.view(), backend);
    scale(of_cells.entries_mut(), -1.0);
    (0..cells).for_each(|cell| of_cells[(cell, cell)] += 1.0);
    scale(solved.entries_mut(), 1.0 / cell_weight);

    let mut write_decoding = |factor, responses: &Matrix| -> Result<AxisPlan> {
        let decoder = draft.dense_decoder(responses.view())?;
        let profile = write_profiles(queries, responses, draft, &mut work)?;
        Ok(AxisPlan { factor, decoder, profile, ..AxisPlan::default() })
    };
    let main = write_decoding(cells_factor, &of_cells)?;
    let plan = write_decoding(extra_factor, &solved)?;
    let longest = longest_column(ladder, &extra) * ratio_of(ladder, shape, &extra);
    let share = if aim.gaussian { longest * longest } else { longest };
    Ok(Written { main, second: Some(WrittenBlock { plan, run, share }) })
}
