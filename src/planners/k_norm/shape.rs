//! Chooses the noise for a subspace of the queries, and writes the block that measures it.

use super::cube::Cube;
use super::{Draft, Needs};
use crate::error::Result;
use crate::geometry::bodies::{
    Basis, Body, EXACT_RANK, Effort, Form, MAX_HULL_RANK, cube_variance, most_facets, pull_back,
};
use crate::geometry::reduced::Reduced;
use crate::linalg::{Matrix, View, Workspace, dot, largest, max_abs, multiply, norm, outer, scale};
use crate::plan::Share;
use crate::planners::rounding::{BLOCK_BITS, round_strategy, round_strategy_size};
use crate::privacy::linear::strategy::Noise;
use crate::wire::{Id, Writer};
use crate::workload::Queries;

/// A facet's normal is rounded to this many parts of the unit.
const NORMAL_UNIT: f64 = (1 << 20) as f64;

/// What every block of a plan is made from.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub queries: &'a Queries<'a>,
    pub reduced: &'a Reduced<'a>,
    pub effort: Effort,
}

/// A subspace of the queries. Cell `j` is the point `directionsᵀ·qⱼ` in it.
pub(super) struct Piece<'w> {
    /// Columns of unit length.
    pub directions: Matrix<'w>,
    /// The objective's metric on its points.
    pub metric: Matrix<'w>,
    /// Its coordinates are the reduced workload's own.
    is_whole: bool,
}

impl<'w> Piece<'w> {
    pub const fn size(rank: usize) -> u64 {
        2 * Matrix::size(rank, rank)
    }

    pub fn whole(reduced: &Reduced, work: &mut Workspace<'w>) -> Result<Self> {
        let rank = reduced.rank;
        let mut directions = work.matrix(rank, rank)?;
        let mut metric = work.matrix(rank, rank)?;
        directions.fill_with(|i, j| f64::from(i == j));
        metric.copy_from(reduced.gram.view());
        Ok(Self { directions, metric, is_whole: true })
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

/// A block in the plan. With `y` its values, `decoding·y` estimates `points·counts`.
pub(super) struct Measured<'w> {
    pub block: Id,
    pub decoding: Matrix<'w>,
    /// A multiple of the piece's points, as rounding left them.
    pub points: Matrix<'w>,
    /// Of that estimate, in the block's unit of variance.
    pub covariance: Matrix<'w>,
    pub in_span: bool,
    pub is_estimate: bool,
}

/// The most cells that one piece among several measures one by one: its decoder is a dense matrix.
pub(super) const fn most_cells(rank: usize) -> usize {
    8 * rank
}

/// The most values in a piece's block.
pub(super) fn most_rows(rank: usize, cells: usize) -> usize {
    Cube::most_rows(rank).max(most_cells(rank).min(cells))
}

impl<'w> NoiseShape<'w> {
    /// For [`Self::best`] and then [`Self::measure`].
    pub fn needs(rank: usize, cells: usize) -> Needs {
        let square = Matrix::size(rank, rank);
        let rows = Cube::most_rows(rank);
        let kept = Body::kept_size(rank, cells) + 2 * Cube::kept_size(rank);
        let choosing =
            Matrix::size(rank, cells) + Body::scratch_size(rank, cells).max(Cube::scratch_size(rank, cells));
        let measured = Matrix::size(rank, most_rows(rank, cells)) + Matrix::size(rank, cells) + square;
        let writing = [
            Basis::size(rank) + square + round_strategy_size(rank, rank, cells),
            Matrix::size(rows, cells) + Matrix::size(rows, rows) + Workspace::size_of::<u32>(rows),
            3 * square,
        ];
        let facets = most_facets(rank, cells) as u64 * (8 + 4 * rank.min(MAX_HULL_RANK) as u64);
        Needs {
            items: 3,
            payload: Matrix::size(rows, cells) + Matrix::size(rows, rows) + facets,
            scratch: kept + choosing.max(measured + Matrix::size(rank, cells) + largest(&writing)),
        }
    }

    /// `K` itself where a sampler can afford it, and otherwise the best body that contains it.
    pub fn best(source: Source, piece: &Piece, most_cells: usize, work: &mut Workspace<'w>) -> Result<Self> {
        let reduced = source.reduced;
        let rank = piece.rank();
        let per_cell = {
            let mut overlaps = work.scope().matrix(rank, rank)?;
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
                rival = rival.or_better(Self::Cube(Cube::of(
                    source.queries,
                    (reduced, subspace),
                    centred,
                    work,
                )?));
            }
        }
        let mut body = Body::new(rank, reduced.cells, work)?;
        let mut work = work.scope();
        let mut points = work.matrix(rank, reduced.cells)?;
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
        (table, share): (Id, Share),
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
        let mut measured = Measured {
            block: 0,
            decoding: work.matrix(rank, rows)?,
            points: work.matrix(rank, cells)?,
            covariance: work.matrix(rank, rank)?,
            in_span: true,
            is_estimate: false,
        };
        let mut work = work.scope();
        let mut whole = work.matrix(rank, cells)?;
        match self {
            Self::Cells { .. } => {
                let factor = draft.identity_factor(cells)?;
                measured.block = draft.block(Noise::Laplace, share, table, [factor].into_iter())?;
                source.reduced.write_images(piece.directions.view(), &mut measured.points, backend);
                measured.decoding.copy_from(measured.points.view());
                outer(&mut measured.covariance, measured.decoding.view(), backend);
            }
            Self::Cube(cube) => {
                measured.in_span = round(source, piece, &cube.edges, &mut whole, &mut work.scope())?;
                multiply(&mut measured.points, cube.edges.view(), whole.view(), backend);
                write_cube(cube, &whole, (table, share), &mut measured, draft, &mut work)?;
            }
            Self::Body(body) => {
                measured.in_span = round(source, piece, &body.edges, &mut whole, &mut work.scope())?;
                multiply(&mut measured.points, body.edges.view(), whole.view(), backend);
                write_body(body, &whole, (table, share), &mut measured, draft, &mut work)?;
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
    let mut root = work.matrix(source.reduced.rank, piece.rank())?;
    multiply(&mut root, piece.directions.view(), inverse.duals.view(), work.backend());
    round_strategy(source.queries, source.reduced, root.view(), BLOCK_BITS, out, work)
}

fn write_cube(
    cube: &Cube,
    queries: &Matrix,
    (table, share): (Id, Share),
    measured: &mut Measured,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<()> {
    let rank = queries.rows();
    let cells = queries.cols();
    let rows = measured.decoding.cols();
    let mut strategy = work.matrix(rows, cells)?;
    let sources = work.take::<u32>(rows)?;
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
    measured.block = draft.block(Noise::KNorm, share, table, [factor].into_iter())?;
    let mut covariance = work.matrix(rows, rows)?;
    covariance.fill_with(|i, j| cube_variance(rows) * f64::from(i == j));
    draft.covariance(measured.block, covariance.view())?;
    outer(&mut measured.covariance, measured.decoding.view(), work.backend());
    scale(measured.covariance.entries_mut(), cube_variance(rows));
    Ok(())
}

fn write_body(
    body: &Body,
    strategy: &Matrix,
    (table, share): (Id, Share),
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
    measured.block = draft.block_with_facets(noise, share, table, [factor].into_iter(), |fields| {
        write_facets(&body.facets, strategy, fields, work)
    })?;
    measured.is_estimate = body.is_estimate();
    measured.decoding.copy_from(body.edges.view());
    if noise == Noise::Laplace {
        outer(&mut measured.covariance, body.edges.view(), work.backend());
        return Ok(());
    }
    let mut transposed = work.matrix(body.edges.cols(), body.edges.rows())?;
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
        fields.u64(libm::ceil(height / largest_entry + 1e-3) as u64)?;
        normal.iter().try_for_each(|&entry| fields.put(&(entry as i32).to_le_bytes()))?;
    }
    Ok(())
}
