//! Chooses the noise for a subspace of the queries, and writes the block that measures it.

use super::cube::Cube;
use super::{Draft, Needs};
use crate::error::Result;
use crate::geometry::bodies::{
    Basis, Body, EXACT_RANK, Effort, Form, MAX_HULL_RANK, cube_variance, most_facets, pull_back,
    pull_back_size,
};
use crate::geometry::reduced::Reduced;
use crate::linalg::{
    Matrix, Size, Square, View, Workspace, dot, layout, max_abs, multiply, norm, outer, scale,
};
use crate::plan::Share;
use crate::planners::bits::Bits;
use crate::planners::dense::ByCell;
use crate::planners::rounding::{round_strategy, round_strategy_size};
use crate::privacy::linear::strategy::Noise;
use crate::privacy::sampler::Facet;
use crate::wire::{Id, Writer};
use crate::workload::Queries;

/// A facet's normal is rounded to this many parts of the unit.
const NORMAL_UNIT: f64 = (1 << 20) as f64;

/// What a block reads, and its share of the budget.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub table: Id,
    pub share: Share,
}

/// What every block of a plan is made from.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub queries: &'a Queries<'a>,
    pub reduced: &'a Reduced<'a>,
    pub effort: Effort,
}

layout! {
    /// A subspace of the queries. Cell `j` is the point `directionsᵀ·qⱼ` in it.
    pub(super) struct Piece(rank: usize) {
        /// Columns of unit length.
        pub directions: Matrix(rank, rank),
        /// The objective's metric on its points.
        pub metric: Matrix(rank, rank),
        /// Its coordinates are the reduced workload's own.
        is_whole: bool = true,
    }
}

impl<'w> Piece<'w> {
    pub fn whole(reduced: &Reduced, work: &mut Workspace<'w>) -> Result<Self> {
        let mut piece = Self::take(reduced.rank, work)?;
        piece.directions.fill_with(|i, j| f64::from(i == j));
        piece.metric.copy_from(reduced.gram.view());
        Ok(piece)
    }

    /// Narrows it to directions whose coordinates are orthogonal in the objective, each with a weight.
    pub fn narrow(&mut self, directions: View, weight: impl Fn(usize) -> f64) {
        self.is_whole = false;
        self.directions.copy_from(directions);
        self.metric.reshape(directions.cols(), directions.cols());
        self.metric.entries_mut().fill(0.0);
        for k in 0..directions.cols() {
            let length = norm(self.directions.column(k));
            scale(self.directions.column_mut(k), 1.0 / length);
            self.metric[(k, k)] = weight(k) * length * length;
        }
    }

    pub fn rank(&self) -> usize {
        self.directions.cols()
    }
}

pub(super) enum NoiseShape<'w> {
    /// Laplace noise on each cell, whose body is the cross-polytope that projects onto `K`.
    Cells {
        cost: f64,
    },
    Cube(Cube<'w>),
    Body(Body<'w>),
}

layout! {
    /// A block in the plan. With `y` its values, `decoding·y` estimates `points·counts`.
    pub(super) struct Measured(rank: usize, values: usize, cells: usize) {
        pub block: Id = 0,
        pub decoding: Matrix(rank, values),
        /// A multiple of the piece's points, as rounding left them.
        pub points: Matrix(rank, cells),
        /// Of that estimate, in the block's unit of variance.
        pub covariance: Matrix(rank, rank),
        pub in_span: bool = true,
        pub is_estimate: bool = false,
    }
}

/// The most cells that one piece among several measures one by one: its decoder is a dense matrix.
pub(super) const fn most_cells(rank: usize) -> usize {
    8 * rank
}

/// The most that is known of a piece before the workload's rank is.
#[derive(Clone, Copy)]
pub(super) struct PieceBounds {
    pub rank: usize,
    pub cells: usize,
    /// It may be the whole workload, which is the only piece that can get a cube.
    pub may_be_whole: bool,
}

impl PieceBounds {
    /// For any piece of a workload of this rank.
    pub fn any(rank: usize, cells: usize) -> Self {
        Self { rank, cells, may_be_whole: true }
    }

    /// The rows of its factor, if that is a dense one.
    fn dense_rows(self) -> usize {
        if self.may_be_whole && self.rank > EXACT_RANK { Cube::most_rows(self.rank) } else { self.rank }
    }

    /// The values in its block.
    pub fn values(self) -> usize {
        if self.cells <= most_cells(self.rank) {
            self.dense_rows().max(self.cells)
        } else {
            self.dense_rows()
        }
    }
}

layout! {
    /// Takes the workload's reduced coordinates to a body's own.
    struct Root(whole_rank: usize, rank: usize) {
        root: Matrix(whole_rank, rank),
    }
}

layout! {
    struct CubeRows(rows: usize, cells: usize) {
        strategy: Matrix(rows, cells),
        sources: [u32; rows],
        covariance: Matrix(rows, rows),
    }
}

impl<'w> NoiseShape<'w> {
    /// What [`Self::measure`] writes.
    pub fn block_needs(piece: PieceBounds, effort: Effort) -> Needs {
        let PieceBounds { rank, cells, .. } = piece;
        let rows = piece.dense_rows();
        let facets = most_facets(rank, cells, effort) as u64 * (8 + 4 * rank.min(MAX_HULL_RANK) as u64);
        let matrices = Size::of_matrix(rows, cells).and(Size::of_matrix(rows, rows));
        Needs { items: 3, payload: matrices.bytes() + facets, scratch: Size::ZERO }
    }

    /// For [`Self::best`], and for `using`, which runs while its result is held.
    pub fn size(rank: usize, cells: usize, effort: Effort, using: Size) -> Size {
        // Both cubes are tried, and the loser is not given back.
        let cubes = Cube::size(rank).and(Cube::size(rank)).only_if(rank > EXACT_RANK);
        let fitting = ByCell::size(rank, cells).and(Body::fit_size(rank, cells, effort));
        let with_body = Body::size(rank, cells, effort).and(fitting.or(using));
        Square::size(rank).or(cubes.and(Cube::fit_size(rank, cells).or(with_body)))
    }

    /// For [`Self::measure`] on any piece of a workload of this rank, and for `using`, which runs while its result is held.
    pub fn measure_size(rank: usize, cells: usize, using: Size) -> Size {
        Measured::size(rank, PieceBounds::any(rank, cells).values(), cells)
            .and(Self::writing_size(rank, cells).or(using))
    }

    fn writing_size(rank: usize, cells: usize) -> Size {
        let rounding =
            Basis::size(rank).and(Root::size(rank, rank)).and(round_strategy_size(rank, rank, cells));
        let cube = CubeRows::size(Cube::most_rows(rank), cells).only_if(rank > EXACT_RANK);
        let body = Square::size(rank).and(pull_back_size(rank, Size::ZERO));
        ByCell::size(rank, cells).and(rounding.or(cube).or(body))
    }

    /// `K` itself where a sampler can afford it, and otherwise the best body that contains it.
    pub fn best(source: Source, piece: &Piece, most_cells: usize, work: &mut Workspace<'w>) -> Result<Self> {
        let reduced = source.reduced;
        let rank = piece.rank();
        let per_cell = {
            let mut overlaps = Square::take(rank, &mut work.scope())?.matrix;
            // The reduced points have orthonormal rows.
            outer(&mut overlaps, piece.directions.t(), Default::default());
            Self::Cells { cost: 2.0 * dot(overlaps.entries(), piece.metric.entries()) }
        };
        if rank == reduced.cells {
            return Ok(per_cell);
        }
        let mut rival =
            if reduced.cells <= most_cells { per_cell } else { Self::Cells { cost: f64::INFINITY } };
        if let (Some(subspace), true) = (&reduced.subspace, piece.is_whole && rank > EXACT_RANK) {
            for centred in [false, true] {
                rival =
                    rival.or_better(Self::Cube(Cube::of(source.queries, reduced, subspace, centred, work)?));
            }
        }
        let mut body = Body::new(rank, reduced.cells, source.effort, work)?;
        let mut work = work.scope();
        let mut points = ByCell::take(rank, reduced.cells, &mut work)?.matrix;
        reduced.write_images(piece.directions.view(), &mut points, work.backend());
        let effort = Effort { rival: source.effort.rival.min(rival.cost()), ..source.effort };
        body.fit(points.view(), &piece.metric, effort, &mut work)?;
        let is_final = rank <= EXACT_RANK || body.form == Form::Hull;
        Ok(if is_final { Self::Body(body) } else { Self::Body(body).or_better(rival) })
    }

    fn or_better(self, other: Self) -> Self {
        if other.cost() < self.cost() { other } else { self }
    }

    /// The piece's objective with all of ε = 1.
    pub fn cost(&self) -> f64 {
        match self {
            Self::Cells { cost } => *cost,
            Self::Cube(cube) => cube.cost,
            Self::Body(body) => body.cost,
        }
    }

    pub fn measure<'m>(
        &self,
        source: Source,
        piece: &Piece,
        place: Place,
        draft: &mut Draft,
        work: &mut Workspace<'m>,
    ) -> Result<Measured<'m>> {
        let rank = piece.rank();
        let cells = source.reduced.cells;
        let backend = work.backend();
        let rows = match self {
            Self::Cells { .. } => cells,
            Self::Cube(cube) => cube.sources().count(),
            Self::Body(_) => rank,
        };
        let mut measured = Measured::take(rank, rows, cells, work)?;
        let mut work = work.scope_within(|_| Self::writing_size(source.reduced.rank, cells));
        let mut whole = ByCell::take(rank, cells, &mut work)?.matrix;
        match self {
            Self::Cells { .. } => {
                let factor = draft.identity_factor(cells)?;
                measured.block =
                    draft.block(Noise::Laplace, place.share, place.table, [factor].into_iter())?;
                source.reduced.write_images(piece.directions.view(), &mut measured.points, backend);
                measured.decoding.copy_from(measured.points.view());
                outer(&mut measured.covariance, measured.decoding.view(), backend);
            }
            Self::Cube(cube) => {
                measured.in_span = round(source, piece, &cube.edges, &mut whole, &mut work.scope())?;
                multiply(&mut measured.points, cube.edges.view(), whole.view(), backend);
                write_cube(cube, &whole, place, &mut measured, draft, &mut work)?;
            }
            Self::Body(body) => {
                measured.in_span = round(source, piece, &body.edges, &mut whole, &mut work.scope())?;
                multiply(&mut measured.points, body.edges.view(), whole.view(), backend);
                write_body(body, &whole, place, &mut measured, draft, &mut work)?;
            }
        }
        Ok(measured)
    }
}

/// Writes an integer multiple of nearly `edges⁻¹` times the piece's points. Returns whether it is in the queries' span.
fn round(
    source: Source,
    piece: &Piece,
    edges: &Matrix,
    out: &mut Matrix,
    work: &mut Workspace,
) -> Result<bool> {
    let inverse = Basis::of(edges.view(), work)?;
    let Root { mut root } = Root::take(source.reduced.rank, piece.rank(), work)?;
    multiply(&mut root, piece.directions.view(), inverse.duals.view(), work.backend());
    round_strategy(source.queries, source.reduced, root.view(), Bits::BLOCK, out, work)
}

fn write_cube(
    cube: &Cube,
    queries: &Matrix,
    place: Place,
    measured: &mut Measured,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<()> {
    let rank = queries.rows();
    let cells = queries.cols();
    let rows = measured.decoding.cols();
    let CubeRows { mut strategy, sources, mut covariance } = CubeRows::take(rows, cells, work)?;
    sources.iter_mut().zip(cube.sources()).for_each(|(slot, source)| *slot = source as u32);
    // Before rounding, every scaled query reached one past its centre.
    let unit = max_abs(queries.entries()) / (1.0 + max_abs(cube.centres));
    let centre = |k: usize| libm::round(unit * cube.centres[k]);
    let unit = libm::round(unit);
    strategy.fill_with(|row, cell| match sources[row] as usize {
        k if k < rank => queries[(k, cell)] - centre(k),
        _ => unit,
    });
    measured.decoding.fill_with(|i, row| {
        let k = sources[row] as usize;
        let sum = if k < rank {
            cube.edges[(i, k)]
        } else {
            (0..rank).map(|k| cube.edges[(i, k)] * centre(k) / unit).sum()
        };
        sum / f64::from(cube.copies[k])
    });
    let factor = draft.dense_factor(strategy.view())?;
    measured.block = draft.block(Noise::KNorm, place.share, place.table, [factor].into_iter())?;
    covariance.fill_with(|i, j| cube_variance(rows) * f64::from(i == j));
    draft.covariance(measured.block, covariance.view())?;
    outer(&mut measured.covariance, measured.decoding.view(), work.backend());
    scale(measured.covariance.entries_mut(), cube_variance(rows));
    Ok(())
}

fn write_body(
    body: &Body,
    strategy: &Matrix,
    place: Place,
    measured: &mut Measured,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<()> {
    let noise = match body.form {
        Form::CrossPolytope => Noise::Laplace,
        Form::Polytope => Noise::KNorm,
        Form::Hull => Noise::KNormWalk,
    };
    let factor = draft.dense_factor(strategy.view())?;
    measured.block =
        draft.block_with_facets(noise, place.share, place.table, [factor].into_iter(), |fields| {
            write_facets(&body.facets, strategy, fields, work)
        })?;
    measured.is_estimate = body.is_estimate();
    measured.decoding.copy_from(body.edges.view());
    if noise == Noise::Laplace {
        outer(&mut measured.covariance, body.edges.view(), work.backend());
        return Ok(());
    }
    let mut transposed = Square::take(body.edges.rows(), work)?.matrix;
    transposed.copy_from(body.edges.t());
    measured.covariance.copy_from(pull_back(&body.covariance, &transposed, work)?.view());
    draft.covariance(measured.block, body.covariance.view()).map(drop)
}

/// Rounds each normal, and gives it the least limit that keeps every column inside.
fn write_facets(normals: &Matrix, strategy: &Matrix, fields: &mut Writer, work: &Workspace) -> Result<()> {
    let largest_entry = max_abs(strategy.entries());
    let mut normal = [0.0; MAX_HULL_RANK];
    for facet in 0..normals.cols() {
        if facet % 16 == 0 {
            work.report("rounding the facets", facet as f64 / normals.cols() as f64)?;
        }
        let unit = NORMAL_UNIT / max_abs(normals.column(facet));
        let normal = &mut normal[..normals.rows()];
        normal
            .iter_mut()
            .zip(normals.column(facet))
            .for_each(|(whole, real)| *whole = libm::round(real * unit));
        let height = (0..strategy.cols()).map(|j| dot(normal, strategy.column(j)).abs()).fold(0.0, f64::max);
        // The floats' error in this quotient is below 10⁻⁵.
        let limit = libm::ceil(height / largest_entry + 1e-3) as u64;
        Facet::write(limit, normal.iter().map(|&entry| entry as i32), fields)?;
    }
    Ok(())
}
