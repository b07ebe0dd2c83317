//! A polytope around the hull: a tight box, which the exact sampler proposes from, and facets that cut it down.

use super::basis::Basis;
use super::draws::Draws;
use super::hull::Hull;
use crate::error::Result;
use crate::linalg::{Matrix, Size, Workspace, dot, layout, multiply_vector, scale};

/// The least part of the box that the facets must leave, so that sampling stays quick.
pub(super) const LEAST_ACCEPTANCE: f64 = 3e-4;
/// Cutting ends when this many samples in a row hold fewer than two outside the hull for each dimension. The variance
/// is then within about 1% of the hull's.
const WINDOW: usize = 512;
/// A point must pass the hull by this factor to count as outside.
const OUTSIDE: f64 = 1.0 + 1e-4;
const LANES: usize = 8;

layout! {
    struct Faces(rank: usize) {
        faces: Basis(rank),
        direction: [f64; rank],
    }
}

pub(super) fn tight_box_size(rank: usize) -> Size {
    Faces::size(rank)
}

/// Writes the half-edges of a small box around the hull, as columns.
///
/// Each pair of faces in turn moves to the facet that shrinks the box most. When none can, every half-edge ends on the
/// hull, which then fills at least `1/rank!` of the box, and as a rule far more.
pub(super) fn tight_box(
    hull: &mut Hull,
    starts: usize,
    edges: &mut Matrix,
    draws: &mut impl Draws,
    work: &mut Workspace,
) -> Result<()> {
    let rank = hull.rank();
    let mut work = work.scope_within(|_| tight_box_size(rank));
    let Faces { mut faces, direction } = Faces::take(rank, &mut work)?;
    faces.reset();
    let mut log_determinant = 0.0;
    let mut best = f64::MIN;
    for start in 0..starts {
        for slot in (0..rank).filter(|_| start > 0) {
            direction.fill_with(|| draws.gaussian());
            log_determinant += libm::log(faces.replace(slot, direction)?);
        }
        for sweep in 0..16 {
            work.report("fitting a box to the queries", start as f64 / starts as f64)?;
            let before = log_determinant;
            for slot in 0..rank {
                if hull.gauge(faces.duals.column(slot))? > OUTSIDE || sweep == 0 {
                    log_determinant += libm::log(faces.replace(slot, hull.normal)?);
                }
            }
            if sweep > 0 && log_determinant - before < 1e-3 * rank as f64 {
                break;
            }
        }
        if log_determinant > best + 1e-3 {
            best = log_determinant;
            edges.copy_from(faces.duals.view());
        }
    }
    Ok(())
}

/// One number for each of several slabs. Single precision halves the time, and any normals are safe to measure with.
type Lanes = [f32; LANES];

layout! {
    /// The unit cube cut by slabs `|normal·x| ≤ 1`, with a point that wanders uniformly in it.
    pub(super) struct Polytope(rank: usize, most_facets: usize) {
        /// Each coordinate of every normal in turn. Slabs not in use have zeros.
        normals: [Lanes; rank * most_facets.div_ceil(LANES)],
        reciprocals: [Lanes; rank * most_facets.div_ceil(LANES)],
        /// Each normal's product with the point.
        heights: [Lanes; most_facets.div_ceil(LANES)],
        pub count: usize = 0,
        pub point: [f64; rank],
        spare: [f64; rank],
    }
}

impl<'w> Polytope<'w> {
    /// The whole cube.
    pub fn new(rank: usize, most_facets: usize, work: &mut Workspace<'w>) -> Result<Self> {
        let cube = Self::take(rank, most_facets, work)?;
        cube.reciprocals.fill([reciprocal(0.0); LANES]);
        Ok(cube)
    }

    /// Writes the slabs' normals as columns.
    pub fn write_normals(&self, out: &mut Matrix) {
        out.reshape(self.point.len(), self.count);
        out.fill_with(|i, slab| self.normals[i * self.heights.len() + slab / LANES][slab % LANES].into());
    }

    /// Redraws each coordinate of the point, uniformly along its chord.
    pub fn sweep(&mut self, draws: &mut impl Draws) {
        let stride = self.heights.len();
        let heights = &mut self.heights[..self.count.div_ceil(LANES)];
        for (i, coordinate) in self.point.iter_mut().enumerate() {
            let Chord { back, forward } = chord(heights, &self.reciprocals[i * stride..]);
            let step = draws.between(-back.min(1.0 + *coordinate), forward.min(1.0 - *coordinate));
            *coordinate += step;
            add_lanes(heights, step, &self.normals[i * stride..]);
        }
    }

    /// Cuts off each sample that lies outside the hull, along the facet that its ray crosses.
    ///
    /// A facet is found as often as it rejects, so the ones that reject most come first. If `may_give_up`, facets that
    /// leave nearly the whole box are all dropped.
    pub fn cut(
        &mut self,
        hull: &mut Hull,
        edges: &Matrix,
        most_facets: usize,
        may_give_up: bool,
        draws: &mut impl Draws,
        work: &Workspace,
    ) -> Result<()> {
        let mut affordable = 0;
        let mut at_window_start = 0;
        for sample in 1usize.. {
            if sample % 16 == 0 {
                work.report("finding facets", self.count as f64 / most_facets as f64)?;
            }
            (0..2).for_each(|_| self.sweep(draws));
            multiply_vector(self.spare, edges.view(), self.point);
            let gauge = hull.gauge(self.spare)?;
            if gauge > OUTSIDE && self.count < most_facets {
                self.add(|i| dot(hull.normal, edges.column(i)), gauge);
            }
            let mut done = self.count == most_facets;
            if sample % WINDOW == 0 {
                done |= self.count - at_window_start < 2 * hull.rank();
                at_window_start = self.count;
            }
            if done || self.count > affordable + affordable / 4 {
                let acceptance = self.acceptance(draws);
                if acceptance < LEAST_ACCEPTANCE {
                    self.truncate(affordable);
                    break;
                }
                if may_give_up && self.count >= 64 && acceptance > 0.9 && !done {
                    self.truncate(0);
                    break;
                }
                affordable = self.count;
            }
            if done {
                break;
            }
        }
        Ok(())
    }

    /// Adds a slab that the point passes by the factor `height`, and draws the point inside it.
    fn add(&mut self, normal: impl Fn(usize) -> f64, height: f64) {
        self.set(self.count, normal, height);
        self.count += 1;
        let shrink = 0.9 / height;
        scale(self.point, shrink);
        self.heights.as_flattened_mut()[..self.count].iter_mut().for_each(|height| *height *= shrink as f32);
    }

    fn truncate(&mut self, count: usize) {
        (count..self.count).for_each(|slab| self.set(slab, |_| 0.0, 0.0));
        self.count = count;
    }

    fn set(&mut self, slab: usize, normal: impl Fn(usize) -> f64, height: f64) {
        let stride = self.heights.len();
        let group = slab / LANES;
        let lane = slab % LANES;
        for i in 0..self.point.len() {
            let entry = normal(i) as f32;
            self.normals[i * stride + group][lane] = entry;
            self.reciprocals[i * stride + group][lane] = reciprocal(entry);
        }
        self.heights[group][lane] = height as f32;
    }

    /// The part of the cube that the slabs leave, to about 15%.
    fn acceptance(&mut self, draws: &mut impl Draws) -> f64 {
        const ENOUGH: f64 = 48.0;
        let mut accepted = 0.0;
        let mut proposed = 0.0;
        while (accepted < ENOUGH || proposed < 1024.0) && proposed * LEAST_ACCEPTANCE < ENOUGH {
            self.spare.fill_with(|| draws.between(-1.0, 1.0));
            let holds = |group: usize| {
                let mut heights = [[0.0; LANES]];
                for (i, &coordinate) in self.spare.iter().enumerate() {
                    add_lanes(&mut heights, coordinate, &self.normals[i * self.heights.len() + group..]);
                }
                heights[0].iter().all(|height| height.abs() <= 1.0)
            };
            accepted += f64::from((0..self.count.div_ceil(LANES)).all(holds));
            proposed += 1.0;
        }
        accepted / proposed
    }
}

/// How far the point can move along one axis before it meets a slab's face.
struct Chord {
    back: f64,
    forward: f64,
}

fn chord(heights: &[Lanes], reciprocals: &[Lanes]) -> Chord {
    // Positive floats sort like their bits, and only a minimum of integers is vectorised.
    let mut back = 2f32.to_bits() as i32;
    let mut forward = 2f32.to_bits() as i32;
    for (height, reciprocal) in heights.as_flattened().iter().zip(reciprocals.as_flattened()) {
        back = back.min((reciprocal.abs() + height * reciprocal).to_bits() as i32);
        forward = forward.min((reciprocal.abs() - height * reciprocal).to_bits() as i32);
    }
    // Rounding may leave the point a hair outside a face, and must not throw it across the body.
    let distance = |bits: i32| f64::from(f32::from_bits(bits.max(0) as u32));
    Chord { back: distance(back), forward: distance(forward) }
}

fn add_lanes(target: &mut [Lanes], scale: f64, source: &[Lanes]) {
    let pairs = target.as_flattened_mut().iter_mut().zip(source.as_flattened());
    pairs.for_each(|(target, source)| *target += scale as f32 * source);
}

fn reciprocal(entry: f32) -> f32 {
    if entry.abs() > 1e-12 { 1.0 / entry } else { 1e12 }
}
