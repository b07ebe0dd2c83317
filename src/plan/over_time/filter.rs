//! The variances that [buffers](crate::privacy::stream::buffers) give, in closed form.
//!
//! The noise that one draw leaves in the running total is a constant plus one fading sequence for each buffer. Their *rates*
//! are the roots of `1 + Σ weight/(decay − rate)`. No weight is negative, so one root lies between each decay and the next.

use super::OverTime;
use super::fading::{Fading, Row, pairs};
use crate::privacy::stream::buffers::{Buffer, Buffers};

/// Rates and decays in turn, each above the last: `0 = rates[0] ≤ decays[0] < rates[1] ≤ decays[1] < …`
#[derive(Clone, Copy, Default)]
pub(crate) struct Filter {
    pub buffers: usize,
    pub decays: Row,
    pub rates: Row,
}

impl Filter {
    pub fn of(buffers: Buffers) -> Self {
        let real = |fraction: u32| f64::from(fraction) / Buffer::ONE as f64;
        let mut filter = Self::default();
        let mut weights = Row::default();
        // Buffers with one decay act as one, and those with no weight do nothing.
        let weighty = || buffers.iter().filter(|buffer| buffer.weight > 0).take(Buffers::MOST);
        let mut last = None;
        while let Some(decay) = weighty().map(|buffer| buffer.decay).filter(|&decay| Some(decay) > last).min()
        {
            let alike = weighty().filter(|buffer| buffer.decay == decay);
            weights[filter.buffers] = alike.map(|buffer| real(buffer.weight)).sum();
            filter.decays[filter.buffers] = real(decay);
            filter.buffers += 1;
            last = Some(decay);
        }
        let decays = &filter.decays[..filter.buffers];
        for (index, &decay) in decays.iter().enumerate() {
            // A decay is below 1, and so is the sum of the weights, which bounds the last root's lead on it.
            let next = decays.get(index + 1).copied().unwrap_or(2.0);
            filter.rates[index + 1] = root_between(decay, next, |rate| {
                1.0 + decays.iter().zip(weights).map(|(decay, weight)| weight / (decay - rate)).sum::<f64>()
            });
        }
        filter
    }

    pub fn decays(&self) -> &[f64] {
        &self.decays[..self.buffers]
    }

    fn rates(&self) -> &[f64] {
        &self.rates[..=self.buffers]
    }

    /// The buffers' weights, as the decays and rates imply them.
    pub fn weights(&self) -> Row {
        residues(self.decays(), &self.rates()[1..])
    }

    /// For fresh noise of variance 1. A window of zero holds every step.
    pub fn over_time(&self, steps: u32, window: u32) -> OverTime {
        let mut amounts = residues(self.rates(), self.decays());
        let inside = if window == 0 { steps } else { window.min(steps) };
        let fading = Fading::new(self.rates(), inside);
        let young = self.squares(&amounts, &fading);
        if inside == steps {
            return young;
        }
        // Of a draw from before the window, only what has faded during the window is still in the answer.
        amounts.iter_mut().zip(fading.lost).for_each(|(amount, lost)| *amount *= lost);
        let old = self.squares(&amounts, &Fading::new(self.rates(), steps - inside));
        OverTime {
            total: young.total + young.largest * f64::from(steps - inside) + old.total,
            largest: young.largest + old.largest,
        }
    }

    /// For draws whose noise starts as these amounts of each sequence.
    fn squares(&self, amounts: &Row, fading: &Fading) -> OverTime {
        let mut time = OverTime { total: 0.0, largest: 0.0 };
        pairs(self.buffers + 1).for_each(|(i, j, times)| {
            let amount = times * amounts[i] * amounts[j];
            let sum = fading.sum(i, j);
            time.largest += amount * sum;
            time.total += amount * fading.sum_of_sums(i, j, sum);
        });
        time
    }
}

/// The numerators of the partial fractions of `Π(zero − x) / Π(pole − x)`.
fn residues(poles: &[f64], zeros: &[f64]) -> Row {
    let mut residues = Row::default();
    for (index, (residue, pole)) in residues.iter_mut().zip(poles).enumerate() {
        let others = poles.iter().enumerate().filter(|&(other, _)| other != index);
        *residue = zeros.iter().map(|zero| zero - pole).product::<f64>()
            / others.map(|(_, other)| other - pole).product::<f64>();
    }
    residues
}

/// Where a rising function passes zero: above `low`, and at most `high`. Positive floats are ordered like their bits.
fn root_between(low: f64, high: f64, function: impl Fn(f64) -> f64) -> f64 {
    let mut below = low.to_bits();
    let mut above = high.to_bits();
    while above - below > 1 {
        let middle = below + (above - below) / 2;
        if function(f64::from_bits(middle)) < 0.0 {
            below = middle;
        } else {
            above = middle;
        }
    }
    f64::from_bits(above)
}
