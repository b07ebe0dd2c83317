//! Strategies for Laplace noise, whose cost is the largest ℓ₁ length of a column.
//!
//! The problem is not convex, so each family is searched from several fixed starts, within a fixed amount of
//! arithmetic. A *cost* here is the objective at ε = 1, without the Laplace distribution's factor of two.

pub(crate) mod beside;
pub(crate) mod extra_rows;
mod filled;
pub(crate) mod mixtures;
mod targets;
pub(crate) mod trees;

use rand_core::Rng;
use rand_xoshiro::Xoshiro256PlusPlus;

/// Uniform in `[0, 1)`.
fn uniform(generator: &mut Xoshiro256PlusPlus) -> f64 {
    (generator.next_u64() >> 11) as f64 / (1u64 << 53) as f64
}

#[derive(Clone, Copy)]
struct Maximum {
    smoothed: f64,
    exact: f64,
}

/// A smooth stand-in for the largest of some non-negative values: their norm of order `2^sharpness`.
///
/// Replaces each value by the norm's derivative in it.
fn soft_maximum(values: &mut [f64], sharpness: u32) -> Maximum {
    let largest = crate::linalg::max_abs(values);
    let mut sum = 0.0;
    for value in values.iter_mut() {
        let mut power = value.max(0.0) / largest;
        let mut slope = 1.0;
        for _ in 0..sharpness {
            // Subnormal numbers are slow.
            (slope, power) = if power > 1e-30 { (slope * power, power * power) } else { (0.0, 0.0) };
        }
        (*value, sum) = (slope, sum + power);
    }
    let root = libm::pow(sum, libm::scalbn(1.0, -(sharpness as i32)));
    crate::linalg::scale(values, root / sum);
    Maximum { smoothed: largest * root, exact: largest }
}
