//! The symmetric hull `K` of a set of points, visited one facet at a time and never listed.
//!
//! Each point is pushed outward by its own random part in a million. So the hull still contains `K`, and every facet is
//! a simplex, however degenerate the points were. The cones over the facets then tile space, and the step from a facet
//! to its neighbour is one pivot of the simplex method.

use super::basis::{Basis, FLAT};
use super::draws::{Draws, public_draws};
use crate::error::{Result, ensure};
use crate::linalg::{
    Backend, Matrix, Size, View, Workspace, add_scaled, dot, factor_if_definite, layout, max_abs,
    multiply_vector, outer, scale, solve_lower,
};

/// The least and the most that a point is pushed outward, as parts of its length.
const PUSH: (f64, f64) = (1e-7, 1e-6);
/// A point closer than this to a ridge's span lies in it.
const LEAST_PIVOT: f64 = 1e-9;
/// Pivots for each dimension before rounding errors are cleared.
const PIVOTS_BETWEEN_REFRESHES: usize = 8;
const ROUNDING_STEPS: usize = 8;

/// Everything but `frame` is in coordinates where the hull is roughly round.
pub(crate) struct Hull<'w> {
    /// Takes those coordinates back to the caller's. It is lower triangular.
    pub frame: Matrix<'w>,
    /// A row for each distinct point.
    points: Matrix<'w>,
    /// The present facet's vertices, as columns.
    pub(super) corners: Matrix<'w>,
    corner_points: &'w mut [u32],
    pub(super) basis: Basis<'w>,
    /// The facet's normal, whose product with each corner is one.
    pub(super) normal: &'w mut [f64],
    /// Its product with each point.
    heights: &'w mut [f64],
    slopes: &'w mut [f64],
    pivots: usize,
}

layout! {
    struct Points(rank: usize, count: usize) {
        frame: Matrix(rank, rank),
        distinct: Matrix(count, rank),
    }
}

layout! {
    struct Facet(rank: usize, count: usize) {
        corners: Matrix(rank, rank),
        corner_points: [u32; rank],
        basis: Basis(rank),
        normal: [f64; rank],
        heights: [f64; count],
        slopes: [f64; count],
    }
}

layout! {
    struct Round(rank: usize, count: usize) {
        round: Matrix(rank, count),
    }
}

layout! {
    struct Weights(count: usize) {
        weights: [f64; count],
    }
}

layout! {
    struct Sorting(rank: usize, count: usize) {
        probe: [f64; rank],
        keyed: [[f64; 2]; count],
    }
}

impl<'w> Hull<'w> {
    /// For [`Self::new`], and for `using`, which runs while the hull is held.
    pub fn size(rank: usize, count: usize, using: Size) -> Size {
        let preparing = Round::size(rank, count).and(Weights::size(count).or(Sorting::size(rank, count)));
        Points::size(rank, count).and(preparing.or(Facet::size(rank, count).and(using)))
    }

    /// `points` has a column for each point, and full row rank.
    pub fn new(points: View, work: &mut Workspace<'w>) -> Result<Self> {
        let rank = points.rows();
        let count = points.cols();
        let Points { mut frame, mut distinct } = Points::take(rank, count, work)?;
        {
            let mut work = work.scope().with_backend(Backend::Portable);
            let Round { mut round } = Round::take(rank, count, &mut work)?;
            make_round(points, &mut frame, &mut round, &mut work.scope())?;
            write_distinct(&round, &mut distinct, &mut work)?;
        }
        let Facet { corners, corner_points, mut basis, normal, heights, slopes } =
            Facet::take(rank, distinct.rows(), work)?;
        basis.reset();
        let mut hull = Self {
            frame,
            points: distinct,
            corners,
            corner_points,
            basis,
            normal,
            heights,
            slopes,
            pivots: 0,
        };
        // From a normal of zero, each pivot tilts the plane until it rests on one more point.
        hull.corner_points.fill(u32::MAX);
        (0..rank).try_for_each(|slot| hull.pivot(slot))?;
        Ok(hull)
    }

    pub fn rank(&self) -> usize {
        self.normal.len()
    }

    /// The number of distinct points, up to sign.
    pub(super) fn count(&self) -> usize {
        self.points.rows()
    }

    pub(super) fn largest_entry(&self) -> f64 {
        max_abs(self.points.entries())
    }

    /// Moves to the facet across the ridge that is opposite corner `slot`.
    pub(super) fn pivot(&mut self, slot: usize) -> Result<()> {
        multiply_vector(self.slopes, self.points.view(), self.basis.duals.column(slot));
        for (_, &point) in self.corner_points.iter().enumerate().filter(|&(other, _)| other != slot) {
            if let Some(slope) = self.slopes.get_mut(point as usize) {
                *slope = 0.0;
            }
        }
        // Tilt the plane about the ridge until it meets a point, or a point's opposite.
        let mut tilt = f64::MAX;
        let mut met = 0;
        for (point, (&slope, &height)) in self.slopes.iter().zip(&*self.heights).enumerate() {
            let gap = 1.0 + 1f64.copysign(slope) * height;
            if gap < tilt * slope.abs() && slope.abs() > LEAST_PIVOT {
                (tilt, met) = (gap.max(0.0) / slope.abs(), point);
            }
        }
        ensure(tilt < f64::MAX, FLAT)?;
        add_scaled(self.normal, -tilt, self.basis.duals.column(slot));
        add_scaled(self.heights, -tilt, self.slopes);
        let sign = -1f64.copysign(self.slopes[met]);
        for (i, entry) in self.corners.column_mut(slot).iter_mut().enumerate() {
            *entry = sign * self.points[(met, i)];
        }
        self.corner_points[slot] = met as u32;
        self.basis.replace(slot, self.corners.column(slot))?;
        self.pivots += 1;
        if self.pivots == PIVOTS_BETWEEN_REFRESHES * self.rank() { self.refresh() } else { Ok(()) }
    }

    fn refresh(&mut self) -> Result<()> {
        self.pivots = 0;
        self.basis.rebuild(self.corners.view())?;
        self.normal.fill(0.0);
        (0..self.rank()).for_each(|slot| add_scaled(self.normal, 1.0, self.basis.duals.column(slot)));
        multiply_vector(self.heights, self.points.view(), self.normal);
        Ok(())
    }

    /// The norm of `point` whose unit ball is the hull. Moves to the facet that the ray through it crosses.
    pub(super) fn gauge(&mut self, point: &[f64]) -> Result<f64> {
        let tolerance = -1e-10 * max_abs(point);
        for _ in 0..1000 * self.rank() {
            let weights = self.basis.express(point).iter().copied().enumerate();
            match weights.min_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((slot, weight)) if weight < tolerance => self.pivot(slot)?,
                _ => return Ok(dot(self.normal, point)),
            }
        }
        Err(FLAT)
    }
}

/// Writes `frame⁻¹·points`, for a frame near that of the least ellipsoid around them.
fn make_round(points: View, frame: &mut Matrix, round: &mut Matrix, work: &mut Workspace) -> Result<()> {
    let rank = points.rows();
    let count = points.cols();
    let Weights { weights } = Weights::take(count, work)?;
    weights.fill(1.0 / count as f64);
    for _ in 0..ROUNDING_STEPS {
        round.copy_from(points);
        (0..count).for_each(|j| scale(round.column_mut(j), libm::sqrt(weights[j])));
        outer(frame, round.view(), Backend::Portable);
        ensure(factor_if_definite(frame, work)?, FLAT)?;
        round.copy_from(points);
        solve_lower(frame.view(), round, Backend::Portable);
        (0..count).for_each(|j| weights[j] *= dot(round.column(j), round.column(j)) / rank as f64);
    }
    Ok(())
}

/// Writes the columns of `points` as rows, pushed outward, and without repeats or opposites.
fn write_distinct(points: &Matrix, out: &mut Matrix, work: &mut Workspace) -> Result<()> {
    let rank = points.rows();
    let mut draws = public_draws();
    let Sorting { probe, keyed } = Sorting::take(rank, points.cols(), work)?;
    probe.fill_with(|| draws.gaussian());
    // Sorting along a random direction brings repeats together.
    for (j, entry) in keyed.iter_mut().enumerate() {
        *entry = [dot(probe, points.column(j)).abs(), j as f64];
    }
    keyed.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
    let point = |entry: [f64; 2]| points.column(entry[1] as usize);
    let mut count = 1;
    for next in 1..keyed.len() {
        let pairs = point(keyed[count - 1]).iter().zip(point(keyed[next]));
        if ![1.0, -1.0].iter().any(|sign| pairs.clone().all(|(a, b)| (a - sign * b).abs() < 1e-10)) {
            keyed[count] = keyed[next];
            count += 1;
        }
    }
    out.reshape(count, rank);
    for (row, &entry) in keyed[..count].iter().enumerate() {
        let push = 1.0 + draws.between(PUSH.0, PUSH.1);
        point(entry).iter().enumerate().for_each(|(i, value)| out[(row, i)] = push * value);
    }
    Ok(())
}
