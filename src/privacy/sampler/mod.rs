//! Noise on the integers, from uniform random bytes and integer arithmetic alone. All but `timing_safe` are exact.
//!
//! No sampler sees the data. A loop that only chance ends gives up after [`PATIENCE`] turns, and the whole measurement
//! with it. The likeliest to do so goes on with probability under 3/4 a turn, and so gives up with probability under 2⁻⁴⁰⁰.
//! A measurement runs fewer than 2¹⁰⁰ loops, so the total is far under 2⁻²⁵⁶.

mod bernoulli;
mod coins;
mod gaussian;
mod k_norm;
mod laplace;
#[cfg(test)]
mod tests;
mod timing_safe;

pub(crate) use coins::Coins;
pub(crate) use gaussian::gaussian;
pub(crate) use k_norm::{Facet, KNorm};
pub(crate) use laplace::laplace;
pub(crate) use timing_safe::{DISTANCE, Shape, TimingSafe};

const PATIENCE: u32 = 1024;
