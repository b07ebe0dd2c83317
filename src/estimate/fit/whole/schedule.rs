//! The stages of a search, from coarse to fine.
//!
//! A few heavy rows find the outline, and each stage halves the step by which records move. A term with little noise would freeze
//! heavy rows, since any move upsets it. So each stage blurs the terms by several steps, and they get their own weights only at
//! the end.
//!
//! The heat is not only there to leave local minima. The best fit of all has followed the noise in every small cell, and has more
//! error than a warm one. So the last stages cool only until the search's own jitter is small beside the noise.

use core::iter::successors;

/// Steps of blur. With less, a row in many tables rarely moves.
pub(super) const BLUR: f64 = 8.0;
/// From one stage with single records to the next.
const SHARPENING: f64 = 0.6;
/// The records of blur that are left at the end. Whole counts cannot be much finer.
const LAST_BLUR: f64 = 0.3;

const HEAT: f64 = 0.3;
const LAST_HEAT: f64 = 0.2;
/// A temperature adds about its own fraction of the noise's variance to each answer that is free to move.
const LAST_TEMPERATURES: [f64; 3] = [f64::INFINITY, 0.08, 0.03];

#[derive(Clone, Copy)]
pub(super) struct Stage {
    /// Rows of up to this many records move as one. A heavier row can give up this many, or more.
    pub step: u32,
    /// The records of noise that every term is taken to have beside its own.
    pub blur: f64,
    /// The temperature, as a fraction of the noise in a change's slope.
    heat: f64,
    hottest: f64,
}

impl Stage {
    /// Takes only changes that help, and only of whole rows.
    pub const GREEDY: Self = Self { step: u32::MAX, blur: BLUR, heat: 0.0, hottest: 0.0 };

    /// `blur` is that of the first stage with single records.
    pub fn all(step: u32, blur: f64, least_noise: f64) -> impl Iterator<Item = Self> + Clone {
        let warm = |step, blur| Self { step, blur, heat: HEAT, hottest: f64::INFINITY };
        let steps = successors(Some(step), |step| Some(step / 2)).take_while(|&step| step > 1);
        let blurs = successors(Some(blur), |blur| Some(blur * SHARPENING));
        let blurs = blurs.take_while(move |&blur| blur > least_noise.max(0.5));
        let last =
            LAST_TEMPERATURES.map(|hottest| Self { step: 1, blur: LAST_BLUR, heat: LAST_HEAT, hottest });
        steps
            .map(move |step| warm(step, BLUR * f64::from(step)))
            .chain(blurs.map(move |blur| warm(1, blur)))
            .chain(last)
    }

    /// For each record that takes a change of this curvature, in units of the misfit.
    pub fn temperature(&self, curvature: f64) -> f64 {
        (self.heat * libm::sqrt(curvature)).min(self.hottest)
    }

    pub fn is_sharp(&self) -> bool {
        self.blur == LAST_BLUR
    }

    /// New heat can first raise the misfit, which says nothing of whether it has settled.
    pub fn least_passes(&self) -> u32 {
        if self.hottest.is_finite() { 1 } else { 4 }
    }
}
