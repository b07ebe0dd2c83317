//! A random walk whose stationary density is `exp(−‖z‖_K)`. No bound on its mixing time is proved.
//!
//! It is Hamiltonian Monte Carlo with the norm as the potential. Inside one cone of the hull the force is constant, so
//! the path is a parabola, and is followed exactly; where it leaves the cone, the hull pivots. Nothing is rejected.

use super::basis::FLAT;
use super::draws::Draws;
use super::hull::Hull;
use super::moments::add_square;
use crate::error::Result;
use crate::linalg::{Matrix, Size, Workspace, add_scaled, dot, layout, scale};

const WARM_UP_STEPS: usize = 8;

pub(crate) struct Walk<'w> {
    pub hull: Hull<'w>,
    /// In the hull's round coordinates.
    pub position: &'w mut [f64],
    velocity: &'w mut [f64],
    /// The position's standard deviation in a typical direction, which is also the time that it takes to forget it.
    reach: f64,
}

layout! {
    struct Motion(rank: usize) {
        position: [f64; rank],
        velocity: [f64; rank],
    }
}

impl<'w> Walk<'w> {
    /// Without the hull.
    pub fn size(rank: usize) -> Size {
        Motion::size(rank)
    }

    pub fn new(hull: Hull<'w>, work: &mut Workspace<'w>) -> Result<Self> {
        let Motion { position, velocity } = Motion::take(hull.rank(), work)?;
        Ok(Self { hull, position, velocity, reach: 0.0 })
    }

    /// Starts afresh in a random direction, and sets the length of the steps.
    pub fn restart(&mut self, draws: &mut impl Draws) -> Result<()> {
        self.position.fill_with(|| draws.gaussian());
        self.hull.gauge(self.position)?;
        self.reach = libm::sqrt(2.0 * self.hull.rank() as f64);
        let mut squares = 0.0;
        for _ in 0..WARM_UP_STEPS {
            self.step(draws)?;
            squares += dot(self.position, self.position);
        }
        self.reach = libm::sqrt(squares / (WARM_UP_STEPS * self.hull.rank()) as f64);
        Ok(())
    }

    /// Draws the norm afresh from its known distribution, then follows one path.
    pub fn step(&mut self, draws: &mut impl Draws) -> Result<()> {
        let rank = self.hull.rank();
        let norm: f64 = (0..rank).map(|_| draws.exponential()).sum();
        scale(self.position, norm / dot(self.hull.normal, self.position));
        self.velocity.fill_with(|| draws.gaussian());
        let mut time_left = self.reach * draws.between(0.8, 2.0);
        for _ in 0..10_000 * rank {
            let exits = (0..rank).map(|slot| (self.time_to_leave(slot), Some(slot)));
            let (time, exit) =
                exits.fold((time_left, None), |first, next| if next.0 < first.0 { next } else { first });
            add_scaled(self.position, time, self.velocity);
            add_scaled(self.position, -0.5 * time * time, self.hull.normal);
            add_scaled(self.velocity, -time, self.hull.normal);
            time_left -= time;
            let Some(slot) = exit else { return Ok(()) };
            self.hull.pivot(slot)?;
        }
        Err(FLAT)
    }

    /// When the position's weight on a corner, `weight + speed·t − pull·t²/2`, next falls through zero.
    fn time_to_leave(&self, slot: usize) -> f64 {
        let dual = self.hull.basis.duals.column(slot);
        let weight = dot(dual, self.position).max(0.0);
        let speed = dot(dual, self.velocity);
        let pull = dot(dual, self.hull.normal);
        let discriminant = speed * speed + 2.0 * pull * weight;
        if discriminant < 0.0 || (speed >= 0.0 && pull <= 0.0) {
            return f64::INFINITY;
        }
        let root = libm::sqrt(discriminant);
        if speed < 0.0 { 2.0 * weight / (root - speed) } else { (speed + root) / pull }
    }

    /// Adds the second moment within the present cone, where the corners have independent exponential weights.
    pub(super) fn add_moment(&mut self, sum: &mut Matrix) {
        // The next step draws a new velocity, so its room is free.
        let mean = &mut *self.velocity;
        mean.fill(0.0);
        for corner in (0..self.hull.rank()).map(|slot| self.hull.corners.column(slot)) {
            add_scaled(mean, 1.0, corner);
            add_square(sum, corner);
        }
        add_square(sum, mean);
    }
}
