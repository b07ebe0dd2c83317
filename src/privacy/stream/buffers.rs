//! Gaussian noise through a few decaying buffers: a buffered Toeplitz strategy (Dvijotham, McMahan, Pillutla, Steinke and
//! Thakurta 2024), in integers. Each buffer has fractions `decay` and `weight`, and for each row a state `s`. At each step:
//!
//! ```text
//! w = z − Σ ⌊s·weight⌋          z is a fresh discrete Gaussian
//! s ← s − ⌊s·decay⌋ + w         in each buffer
//! u = gain·sums + w             the noisy increment, from which all outputs are made
//! ```
//!
//! Without the floors this is `C·w = z`, where `C` is lower triangular and Toeplitz. Its first column is `c₀ = 1` and
//! `cₙ = Σ weight·(1 − decay)ⁿ⁻¹`. The weights sum to at most 1, so `c` is never negative and never rises.
//!
//! **A step is a Gaussian mechanism.** Fix the earlier increments. They and the data give every earlier `w`, and so `s`. Then
//! `u` is `z` plus a known integer. On the neighbour's data that integer differs by a *shift*, also known by then.
//!
//! **The shifts are short on every path.** Two paths with the same increments have `w` that differ by `gain·S·Δx`, where `Δx`
//! is the person's records. Each floor in a buffer drops less than 1, so its two states differ from what exact arithmetic
//! gives by less than `min(steps, 1/decay)`. So the shifts are `gain·(C ⊗ S)·Δx`, plus less than [`Buffers::rounding`] in each
//! row at each step.
//!
//! The first part has a squared length of `Σ (CᵀC)ₛₜ·⟨a, b⟩` over pairs of records, with steps `s, t` and columns `a, b`. No
//! `(CᵀC)ₛₜ` is negative, so that is at most the longest column's times `‖C·p‖²`, where `p` counts the records at each step.
//! `(CᵀC)ₛₜ` sums `cₙ·cₙ₊ₜ₋ₛ` until the stream ends, so it falls as `t ≥ s` comes later, and as `t − s` grows. The worst `p`
//! is thus the earliest and closest that the gap allows. [`Buffers::squared_length`] bounds its `‖C·p‖²`.
//!
//! **Together,** Gaussian mechanisms whose squared shifts stay within a sum on every path are as private as one with that
//! sum, even though each shift depends on earlier outputs: for ρ by Feldman and Zrnic (2021), and for the exact (ε, δ) curve
//! by Smith and Thakurta (2022). `account/over_time.rs` sizes the noise for it.
//!
//! **Nothing overflows.** The argument is for unbounded integers, and no count enters `s`. So it is enough that `s` fits for
//! every `z` that a sampler can give, which is below 2⁷³. As series, `(1 − x)·c(x) = 1 − P(x)`, where `P` has no negative
//! coefficient and they sum to at most 1. The coefficients of `1/(1 − P)` are therefore from 0 to 1, and they lead from `z` and
//! the roundings to the running sum of `w`. That stays below 2⁹⁹, and `s`, which weighs the `w` by falling amounts, below 2¹⁰¹.

use crate::error::Result;
use crate::privacy::account::budget::Contributions;
use crate::privacy::secret::{add_to, subtract_fraction_of};
use crate::wire::{Reader, Word, Writer, copy_word};

/// One of the states that a stream's Gaussian noise passes through. Both fractions are in units of 2⁻³².
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Buffer {
    /// The part of the state that fades at each step.
    pub decay: u32,
    /// The part of it that is taken from the next noise.
    pub weight: u32,
}

pub(crate) type SavedBuffer = [u8; 8];

impl Buffer {
    pub(crate) const ONE: u64 = 1 << 32;

    pub(crate) fn save(self) -> SavedBuffer {
        (u64::from(self.weight) << 32 | u64::from(self.decay)).to_le_bytes()
    }

    fn load(&[d0, d1, d2, d3, w0, w1, w2, w3]: &SavedBuffer) -> Self {
        Self { decay: u32::from_le_bytes([d0, d1, d2, d3]), weight: u32::from_le_bytes([w0, w1, w2, w3]) }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Buffers<'a>(pub &'a [SavedBuffer]);

impl<'a> Buffers<'a> {
    pub const MOST: usize = 8;

    /// The unit of [`Self::squared_length`].
    pub const SQUARED_ONE: u128 = 1 << 50;

    pub fn write(self, fields: &mut Writer) -> Result<()> {
        fields.counted(self.0, |fields, buffer| fields.put(buffer))
    }

    pub fn read(fields: &mut Reader<'a>) -> Result<Self> {
        Ok(Self(fields.list(size_of::<SavedBuffer>())?.as_chunks().0))
    }

    pub fn iter(self) -> impl Iterator<Item = Buffer> + use<'a> {
        self.0.iter().map(Buffer::load)
    }

    pub fn is_sound(self) -> bool {
        self.0.len() <= Self::MOST
            && self.iter().map(|buffer| u64::from(buffer.weight)).sum::<u64>() <= Buffer::ONE
    }

    /// Turns `z` into `w`, and moves one row's states on.
    pub fn correlate(self, noise: &mut Word, states: &mut [Word]) {
        for (buffer, state) in self.iter().zip(&*states) {
            subtract_fraction_of(noise, state, buffer.weight);
        }
        for (buffer, state) in self.iter().zip(states) {
            let mut before = Word::default();
            copy_word(&mut before, state);
            subtract_fraction_of(state, &before, buffer.decay);
            add_to(state, noise);
        }
    }

    /// More than the floors can add to one shift: for each buffer, 1 and `weight·min(steps, 1/decay)`.
    pub fn rounding(self, steps: u32) -> u64 {
        let of_one = |buffer: Buffer| {
            let memory =
                u32::MAX.checked_div(buffer.decay).map_or(steps, |life| life.saturating_add(1).min(steps));
            2 + u64::from(buffer.weight) * u64::from(memory) / Buffer::ONE
        };
        self.iter().map(of_one).sum()
    }

    /// At least `‖C·p‖²` for a person's worst `p`, and the records that it counts for as one.
    ///
    /// It runs the buffers on `p`, rounding up. A state gains at most `2³⁸` a step, so over 2²⁵ steps it stays within 2⁶³.
    pub fn squared_length(self, steps: u32, contributions: Contributions) -> (u128, u32) {
        const RECORD: u64 = 1 << 38;
        let fraction = |state: u64, part: u32| ((u128::from(state) * u128::from(part)) >> 32) as u64;
        // With no gap the records may all come at once.
        let (mut left, at_once) = match contributions.min_gap {
            0 => (1, contributions.limit),
            _ => (contributions.limit, 1),
        };
        let mut next = 0;
        let mut states = [0; Self::MOST];
        let mut sum = 0;
        for step in 0..steps {
            let mut record = 0;
            if left > 0 && step == next {
                record = RECORD;
                left -= 1;
                next = next.saturating_add(contributions.min_gap);
            }
            let mut shift = record;
            for (buffer, state) in self.iter().zip(&mut states) {
                shift += fraction(*state, buffer.weight) + 1;
                *state = *state - fraction(*state, buffer.decay) + record;
            }
            sum += u128::from(shift).pow(2) / (u128::from(RECORD).pow(2) / Self::SQUARED_ONE) + 1;
        }
        (sum, at_once)
    }
}
