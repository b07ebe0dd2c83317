//! Convex bodies that contain `K`, the symmetric hull of a set of points, with the covariance of their K-norm noise.

mod basis;
mod draws;
mod hull;
mod moments;
mod polytope;
mod walk;

pub(crate) use basis::Basis;
pub(crate) use draws::Draws;
pub(crate) use hull::Hull;
pub(crate) use walk::Walk;

use crate::error::{Result, ensure};
use crate::linalg::{
    Backend, Matrix, Size, Square, View, Workspace, dot, layout, multiply, pivoted_qr, pivoted_qr_size, scale,
};
use draws::public_draws;
use moments::{add_square, estimate_moment};
use polytope::{LEAST_ACCEPTANCE, Polytope, tight_box, tight_box_size};

/// Up to this rank the sampler can afford `K` itself.
pub(crate) const EXACT_RANK: usize = 8;
/// The largest rank whose hull is explored.
pub(crate) const MAX_HULL_RANK: usize = 128;
const MAX_FACETS: usize = 4096;
/// The most `rank²·points` for the walk.
const MAX_WALK_WORK: u64 = 1 << 23;

/// The relative standard error that is enough to tell a clear loser.
pub(crate) const ROUGH_ERROR: f64 = 0.03;

/// How much a search for a body may spend.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// The most `facets·rank²·points`.
    pub work: u64,
    /// The facets that a rank up to [`EXACT_RANK`] may have whatever the work.
    pub least_facets: usize,
    pub most_facets: usize,
    /// The relative standard error of an estimated objective.
    pub error: f64,
    pub allow_walk: bool,
    /// Above the exact rank, a polytope that looks set to cost more than this is abandoned.
    pub rival: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    CrossPolytope,
    /// The unit cube, cut by the facets if there are any.
    Polytope,
    /// `K` itself, for the walk.
    Hull,
}

/// A body in coordinates of its own, where the points just fit the unit cube, or the unit cross-polytope.
pub(crate) struct Body<'w> {
    pub form: Form,
    /// Takes the body's coordinates to the points'.
    pub edges: Matrix<'w>,
    /// The normals of slabs `|normal·x| ≤ 1`, as columns.
    pub facets: Matrix<'w>,
    /// Of noise with density `exp(−‖x‖)`, in the body's coordinates.
    pub covariance: Matrix<'w>,
    /// The noise's expected squared length in the caller's metric.
    pub cost: f64,
}

/// The variance of each coordinate of K-norm noise for the unit cube.
pub(crate) fn cube_variance(rank: usize) -> f64 {
    radius_squared(rank) / 3.0
}

/// The noise is a uniform point of the body times a radius from `Gamma(rank + 1)`, whose mean square this is.
fn radius_squared(rank: usize) -> f64 {
    (rank + 1) as f64 * (rank + 2) as f64
}

/// A bound on the facets of any body of at most this rank that this effort finds.
pub(crate) fn most_facets(rank: usize, count: usize, effort: Effort) -> usize {
    // A pair of facets is a choice of `rank` points, and of all their signs but one.
    let mut choices = 0.5;
    let each_rank = (0..rank.min(MAX_HULL_RANK)).map(|chosen| {
        choices *= 2.0 * count.saturating_sub(chosen) as f64 / (chosen + 1) as f64;
        libm::ceil(choices).min(MAX_FACETS as f64) as usize
    });
    each_rank.max().unwrap_or(0).min(effort.most_facets)
}

layout! {
    struct Room(rank: usize, count: usize, effort: Effort) {
        facets: Matrix(rank.min(MAX_HULL_RANK), most_facets(rank, count, effort)),
        edges: Matrix(rank, rank),
        covariance: Matrix(rank, rank),
    }
}

layout! {
    struct Pivoting(rank: usize, count: usize) {
        copy: Matrix(rank, count),
        order: [u32; count],
    }
}

layout! {
    /// The half-edges of a box: in the hull's round coordinates, and in the points'.
    struct Boxes(rank: usize) {
        round_edges: Matrix(rank, rank),
        edges: Matrix(rank, rank),
    }
}

layout! {
    struct Cutting(rank: usize) {
        covariance: Matrix(rank, rank),
    }
}

impl<'w> Body<'w> {
    /// What [`Self::new`] takes.
    pub fn size(rank: usize, count: usize, effort: Effort) -> Size {
        Room::size(rank, count, effort)
    }

    /// What [`Self::fit`] needs, and gives back.
    pub fn fit_size(rank: usize, count: usize, effort: Effort) -> Size {
        let stretching = pivoted_qr_size(count).or(Basis::size(rank).and(pull_back_size(rank, Size::ZERO)));
        let cross_polytope = Pivoting::size(rank, count).and(stretching);
        // The points may have a lower rank than stated, and then a hull.
        let rank = rank.min(MAX_HULL_RANK);
        let cutting = Cutting::size(rank).and(Polytope::size(rank, most_facets(rank, count, effort)));
        let shaping = tight_box_size(rank)
            .or(Corner::size(rank))
            .or(pull_back_size(rank, cutting.or(Walk::size(rank))));
        cross_polytope.or(Hull::size(rank, count, Boxes::size(rank).and(shaping)))
    }

    /// Room for a body around `count` points, which must then be fitted with no more effort than this.
    pub fn new(rank: usize, count: usize, effort: Effort, work: &mut Workspace<'w>) -> Result<Self> {
        let Room { mut facets, edges, covariance } = Room::take(rank, count, effort, work)?;
        facets.reshape(rank, 0);
        Ok(Self { form: Form::CrossPolytope, edges, facets, covariance, cost: 0.0 })
    }

    /// Becomes the best body that the effort finds. `points` has a column for each point, and full row rank.
    pub fn fit(&mut self, points: View, metric: &Matrix, effort: Effort, work: &mut Workspace) -> Result<()> {
        let rank = points.rows();
        let mut work = work.scope_within(|_| Self::fit_size(rank, points.cols(), effort));
        if self.fit_cross_polytope(points, metric, &mut work.scope())? || rank > MAX_HULL_RANK {
            return Ok(());
        }

        let hull = Hull::new(points, &mut work)?;
        let pivoting = (rank * rank) as u64 * hull.count() as u64;
        let allow_walk = effort.allow_walk && rank > EXACT_RANK && pivoting <= MAX_WALK_WORK;
        if rank > EXACT_RANK && !allow_walk && 8 * rank as u64 * pivoting > effort.work {
            return Ok(());
        }
        let least_facets = if rank <= EXACT_RANK { effort.least_facets } else { 0 };
        let limit = most_facets(rank, hull.count(), effort);
        let facets = (effort.work / pivoting).max(least_facets as u64).min(limit as u64);
        self.fit_hull(hull, metric, Effort { allow_walk, ..effort }, facets as usize, &mut work)
    }

    /// Whether the covariance comes from sampling.
    pub fn is_estimate(&self) -> bool {
        self.form == Form::Hull || self.facets.cols() > 0
    }

    /// Stretches the cross-polytope on far-apart points until it holds them all. Returns whether it is `K`.
    fn fit_cross_polytope(&mut self, points: View, metric: &Matrix, work: &mut Workspace) -> Result<bool> {
        let rank = points.rows();
        let count = points.cols();
        let Pivoting { mut copy, order } = Pivoting::take(rank, count, work)?;
        copy.copy_from(points);
        ensure(pivoted_qr(&mut copy, order, 0.0, work)? == rank, basis::FLAT)?;
        self.edges.fill_with(|i, k| points[(i, order[k] as usize)]);
        multiply(&mut copy, Basis::of(self.edges.view(), work)?.duals.t(), points, work.backend());
        let stretch = (0..count).map(|j| copy.column(j).iter().map(|x| x.abs()).sum()).fold(0.0, f64::max);
        scale(self.edges.entries_mut(), stretch);
        self.covariance.fill_with(|i, j| 2.0 * f64::from(i == j));
        self.cost = dot(pull_back(metric, &self.edges, work)?.entries(), self.covariance.entries());
        Ok(stretch < 1.0 + 1e-9)
    }

    /// Replaces the cross-polytope by the hull or a polytope around it; above the exact rank, only by a better polytope.
    fn fit_hull(
        &mut self,
        mut hull: Hull,
        metric: &Matrix,
        effort: Effort,
        most_facets: usize,
        work: &mut Workspace,
    ) -> Result<()> {
        let rank = hull.rank();
        let draws = &mut public_draws();
        let Boxes { mut round_edges, mut edges } = Boxes::take(rank, work)?;
        let may_be_cube = hull.count().ilog2() as usize + 1 >= rank;
        if !effort.allow_walk || may_be_cube {
            tight_box(&mut hull, if rank <= 2 * EXACT_RANK { 8 } else { 1 }, &mut round_edges, draws, work)?;
        }
        if effort.allow_walk && !(may_be_cube && fills_box(&mut hull, &round_edges, draws, work)?) {
            return self.fit_walk(hull, metric, effort, work);
        }
        multiply(&mut edges, hull.frame.view(), round_edges.view(), Backend::Portable);
        let metric = pull_back(metric, &edges, work)?;
        let Cutting { mut covariance } = Cutting::take(rank, work)?;
        let mut polytope = Polytope::new(rank, most_facets, work)?;
        covariance.fill_with(|i, j| cube_variance(rank) * f64::from(i == j));
        let rival = if rank <= EXACT_RANK { f64::INFINITY } else { effort.rival.min(self.cost) };
        // Cuts that took their volume evenly would gain this power with a 2 in it. Uneven ones can gain more.
        let best_gain = libm::pow(LEAST_ACCEPTANCE, 4.0 / rank as f64);
        if best_gain * dot(metric.entries(), covariance.entries()) > rival {
            return Ok(());
        }
        polytope.cut(&mut hull, &round_edges, most_facets, rank > EXACT_RANK, draws, work)?;
        let errors = [ROUGH_ERROR, effort.error];
        for &error in &errors[usize::from(rank <= EXACT_RANK)..] {
            if polytope.count == 0 {
                break;
            }
            // Where sweeps are cheap, more of them sharpen each query's own variance too.
            let batch = ((1e4 / error) as usize / (rank * (polytope.count + 8 * rank)))
                .clamp((1.0 / error) as usize, 8000);
            estimate_moment(&metric, batch, error, &mut covariance, work, |sum| {
                polytope.sweep(draws);
                add_square(sum, polytope.point);
                Ok(())
            })?;
            scale(covariance.entries_mut(), radius_squared(rank));
            if dot(metric.entries(), covariance.entries()) > (1.0 + 3.0 * error) * rival {
                break;
            }
        }
        let cost = dot(metric.entries(), covariance.entries());
        if cost < rival {
            (self.form, self.cost) = (Form::Polytope, cost);
            self.edges.copy_from(edges.view());
            self.covariance.copy_from(covariance.view());
            polytope.write_normals(&mut self.facets);
        }
        Ok(())
    }

    fn fit_walk(&mut self, hull: Hull, metric: &Matrix, effort: Effort, work: &mut Workspace) -> Result<()> {
        let metric = pull_back(metric, &hull.frame, work)?;
        let unit = hull.largest_entry();
        self.edges.copy_from(hull.frame.view());
        let mut work = work.scope();
        let mut walk = Walk::new(hull, &mut work)?;
        let draws = &mut public_draws();
        walk.restart(draws)?;
        estimate_moment(&metric, 64, 1.3 * effort.error, &mut self.covariance, &work, |sum| {
            walk.step(draws).map(|()| walk.add_moment(sum))
        })?;
        (self.form, self.cost) = (Form::Hull, dot(metric.entries(), self.covariance.entries()));
        scale(self.edges.entries_mut(), unit);
        scale(self.covariance.entries_mut(), 1.0 / (unit * unit));
        Ok(())
    }
}

layout! {
    struct Corner(rank: usize) {
        signs: Matrix(rank, 1),
        corner: Matrix(rank, 1),
    }
}

/// Whether the hull holds many random corners of the box.
fn fills_box(hull: &mut Hull, edges: &Matrix, draws: &mut impl Draws, work: &mut Workspace) -> Result<bool> {
    let mut work = work.scope();
    let Corner { mut signs, mut corner } = Corner::take(hull.rank(), &mut work)?;
    for _ in 0..64 {
        signs.fill_with(|_, _| 1f64.copysign(draws.between(-1.0, 1.0)));
        multiply(&mut corner, edges.view(), signs.view(), Backend::Portable);
        if hull.gauge(corner.entries())? > 1.001 {
            return Ok(false);
        }
    }
    Ok(true)
}

/// For [`pull_back`], and for `using`, which runs while its result is held.
pub(crate) fn pull_back_size(rank: usize, using: Size) -> Size {
    Square::size(rank).and(Square::size(rank).or(using))
}

/// `mapᵀ·metric·map`, for a square map.
pub(crate) fn pull_back<'w>(metric: &Matrix, map: &Matrix, work: &mut Workspace<'w>) -> Result<Matrix<'w>> {
    let mut result = Square::take(map.cols(), work)?.matrix;
    let mut work = work.scope();
    let mut half = Square::take(map.cols(), &mut work)?.matrix;
    multiply(&mut half, metric.view(), map.view(), work.backend());
    multiply(&mut result, map.t(), half.view(), work.backend());
    Ok(result)
}
