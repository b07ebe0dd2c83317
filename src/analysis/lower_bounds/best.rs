//! Scores sets of columns, and keeps the best for each bound.

use core::f64::consts::PI;

use super::risk::Risk;
use crate::error::Result;
use crate::linalg::{Backend, Matrix, Size, Workspace, eigen, eigen_size, layout};

/// The bounds, in the order that [`Leaders`] holds them.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Spectral,
    Determinant,
    Volume,
    AnyMechanism,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::Spectral, Self::Determinant, Self::Volume, Self::AnyMechanism];
}

/// What the bounds need to know of `k` columns with Gram matrix `G`.
#[derive(Clone, Copy)]
pub(super) struct Spectrum {
    pub count: usize,
    /// The least eigenvalue of `G`, which is `σ_min²`.
    pub least: f64,
    pub log_determinant: f64,
}

/// The best set so far for one bound, as places in the pool.
pub(super) struct Leader<'w> {
    pub value: f64,
    pub spectrum: Spectrum,
    places: &'w mut [u32],
}

impl Leader<'_> {
    pub fn places(&self) -> &[u32] {
        &self.places[..self.spectrum.count]
    }
}

pub(super) struct Leaders<'w> {
    /// Of the pool, scaled so that its longest column has length 1.
    pub gram: &'w Matrix<'w>,
    /// The most columns in a witness.
    pub most: usize,
    /// The packing behind the volume bound needs `k/ε` records.
    pub most_for_volume: usize,
    risk: Risk,
    best: [Leader<'w>; 4],
}

layout! {
    struct Places(most: usize) {
        spectral: [u32; most],
        determinant: [u32; most],
        volume: [u32; most],
        any_mechanism: [u32; most],
    }
}

layout! {
    struct Offered(count: usize) {
        gram: Matrix(count, count),
        values: [f64; count],
    }
}

impl<'w> Leaders<'w> {
    pub fn size(most: usize) -> Size {
        Places::size(most)
    }

    /// Each leader starts as the pool's first column, with a value of zero.
    pub fn new(
        gram: &'w Matrix<'w>,
        most: usize,
        most_for_volume: usize,
        risk: Risk,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let spectrum = Spectrum { count: 1, least: 0.0, log_determinant: 0.0 };
        let Places { spectral, determinant, volume, any_mechanism } = Places::take(most, work)?;
        let best = [spectral, determinant, volume, any_mechanism].map(|places| Leader {
            value: 0.0,
            spectrum,
            places,
        });
        Ok(Self { gram, most, most_for_volume, risk, best })
    }

    pub fn best(&self, kind: Kind) -> &Leader<'w> {
        &self.best[kind as usize]
    }

    pub fn value(&self, kind: Kind, spectrum: Spectrum) -> f64 {
        let k = spectrum.count as f64;
        match kind {
            Kind::Spectral => k * spectrum.least,
            Kind::Determinant => k * libm::exp(spectrum.log_determinant / k),
            Kind::Volume if spectrum.count > self.most_for_volume => 0.0,
            Kind::Volume => {
                // The columns and their negatives span a cross-polytope of volume `2ᵏ·√det G / k!`.
                let log_volume = k * libm::log(2.0) + spectrum.log_determinant / 2.0 - libm::lgamma(k + 1.0);
                let log_ball = k / 2.0 * libm::log(PI) - libm::lgamma(k / 2.0 + 1.0);
                libm::pow(k / self.risk.epsilon(), 2.0) * libm::exp(2.0 * (log_volume - log_ball) / k)
            }
            Kind::AnyMechanism => k * spectrum.least * self.risk.of_any_mechanism(spectrum.count),
        }
    }

    /// Whether a set with this spectrum would beat the leader by more than rounding.
    pub fn would_beat(&self, kind: Kind, spectrum: Spectrum) -> bool {
        self.value(kind, spectrum) > self.best(kind).value * (1.0 + 1e-9)
    }

    pub fn offer_size(count: usize, backend: Backend) -> Size {
        Offered::size(count).and(eigen_size(count, backend))
    }

    /// Computes the set's spectrum afresh, so that no error of the search reaches a result, and keeps it where it wins.
    pub fn offer(&mut self, places: &[u32], work: &mut Workspace) -> Result<Spectrum> {
        let count = places.len();
        let mut work = work.scope_within(|backend| Self::offer_size(count, backend));
        let Offered { mut gram, values } = Offered::take(count, &mut work)?;
        gram.fill_with(|i, j| self.gram[(places[i] as usize, places[j] as usize)]);
        eigen(&mut gram, values, &mut work)?;
        let error = (count + 8) as f64 * f64::EPSILON * values[count - 1];
        values.iter_mut().for_each(|value| *value = (*value - error).max(0.0));
        let log_determinant = values.iter().map(|&value| libm::log(value)).sum();
        let spectrum = Spectrum { count, least: values[0], log_determinant };
        for kind in Kind::ALL {
            if self.would_beat(kind, spectrum) {
                let value = self.value(kind, spectrum);
                let leader = &mut self.best[kind as usize];
                (leader.value, leader.spectrum) = (value, spectrum);
                leader.places[..count].copy_from_slice(places);
            }
        }
        Ok(spectrum)
    }
}
