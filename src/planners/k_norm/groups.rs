//! Splits the queries along the objective's principal axes, so that the directions that matter most take most of ε.

use core::ops::Range;

use super::shape::{NoiseShape, Piece, Source};
use crate::error::Result;
use crate::geometry::bodies::{EXACT_RANK, Effort, ROUGH_ERROR, cube_variance};
use crate::geometry::reduced::Reduced;
use crate::linalg::{Backend, Size, Workspace, eigen, eigen_size, layout};

/// Enough to tell whether groups would win.
const GLANCE: Effort = Effort {
    work: 1 << 22,
    least_facets: 32,
    most_facets: 256,
    error: ROUGH_ERROR,
    allow_walk: false,
    rival: f64::INFINITY,
};

layout! {
    /// Runs of axes, each within the exact rank: the heaviest few, and the others in even runs.
    pub(super) struct Groups(rank: usize) {
        /// Lightest first.
        axes: Matrix(rank, rank),
        weights: [f64; rank],
        heavy: usize = 0,
    }
}

impl<'w> Groups<'w> {
    /// Above this rank, so many groups would share ε that they could not win.
    pub const MAX_RANK: usize = 32;

    pub const fn most(rank: usize) -> usize {
        1 + rank.div_ceil(EXACT_RANK)
    }

    /// What [`Self::of`] and [`Self::cost`] need besides the groups, and give back.
    pub fn choosing_size(rank: usize, cells: usize, backend: Backend) -> Size {
        eigen_size(rank, backend).or(Piece::size(rank).and(NoiseShape::size(
            rank.min(EXACT_RANK),
            cells,
            GLANCE,
            Size::ZERO,
        )))
    }

    /// The rank is at least 2.
    pub fn of(reduced: &Reduced, work: &mut Workspace<'w>) -> Result<Self> {
        let rank = reduced.rank;
        let Self { mut axes, weights, .. } = Self::take(rank, work)?;
        axes.copy_from(reduced.gram.view());
        eigen(&mut axes, weights, work)?;
        let floor = 1e-15 * weights[rank - 1];
        weights.iter_mut().for_each(|weight| *weight = weight.max(floor));
        // Choose as if every group's body were a cube.
        let root =
            |run: Range<usize>| libm::cbrt(cube_variance(run.len()) * weights[run].iter().sum::<f64>());
        let roots = |&heavy: &usize| runs(rank, heavy).map(root).sum::<f64>();
        let heavy = (1..=EXACT_RANK.min(rank - 1)).min_by(|a, b| roots(a).total_cmp(&roots(b))).unwrap_or(1);
        Ok(Self { axes, weights, heavy })
    }

    /// Narrows `piece` to each group in turn, and visits it.
    pub fn each(&self, piece: &mut Piece, mut visit: impl FnMut(&Piece) -> Result<()>) -> Result<()> {
        runs(self.weights.len(), self.heavy).try_for_each(|run| {
            piece.narrow(self.axes.view().stored_columns(run.clone()), |k| self.weights[run.start + k]);
            visit(piece)
        })
    }

    /// A cautious estimate of the objective with the best shares, which go as the cube roots of the groups' costs.
    pub fn cost(&self, source: Source, work: &mut Workspace) -> Result<f64> {
        let mut work = work
            .scope_within(|backend| Self::choosing_size(source.reduced.rank, source.reduced.cells, backend));
        let mut roots = 0.0;
        self.each(&mut Piece::whole(source.reduced, &mut work)?, |piece| {
            let source = Source { effort: GLANCE, ..source };
            NoiseShape::best(source, piece, 0, &mut work.scope())
                .map(|shape| roots += libm::cbrt(shape.cost()))
        })?;
        Ok(roots * roots * roots * (1.0 + ROUGH_ERROR))
    }
}

fn runs(rank: usize, heavy: usize) -> impl Iterator<Item = Range<usize>> {
    let light = rank - heavy;
    let count = light.div_ceil(EXACT_RANK);
    (0..count)
        .map(move |run| run * light / count..(run + 1) * light / count)
        .chain(core::iter::once(light..rank))
}
