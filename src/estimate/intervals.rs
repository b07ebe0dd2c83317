//! How many standard errors a 95% interval reaches on either side.

use core::f64::consts::FRAC_1_SQRT_2;

use crate::privacy::account::conversion::NoiseFamily;

const MISS: f64 = 0.05;

/// No symmetric log-concave distribution, and so no sum of Laplace or K-norm noise, has its 95% point farther out.
/// The extreme is a Laplace distribution with its tails cut off, at 2.169; Laplace noise itself has 2.118.
const LOG_CONCAVE_REACH: f64 = 2.17;

/// The standard errors in half the width of a 95% interval, where `together` intervals are to hold at once.
///
/// For one it is 1.96 with Gaussian noise, and 2.17 with pure noise.
pub fn interval_reach(noise: NoiseFamily, together: usize) -> f64 {
    reach(noise == NoiseFamily::Gaussian, together.max(1))
}

/// For intervals that cover `together` answers at once, by the union bound.
pub(super) fn reach(gaussian: bool, together: usize) -> f64 {
    let miss = MISS / together as f64;
    if !gaussian {
        // Farther out the extreme only comes closer to Laplace noise, so the same lead over its tail is enough.
        return LOG_CONCAVE_REACH + FRAC_1_SQRT_2 * libm::log(MISS / miss);
    }
    let mut near = 0.0;
    let mut far = 16.0;
    for _ in 0..40 {
        let middle = f64::midpoint(near, far);
        if libm::erfc(middle * FRAC_1_SQRT_2) > miss { near = middle } else { far = middle }
    }
    far
}
