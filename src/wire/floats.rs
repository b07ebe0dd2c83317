//! Stored floats. They are public, and measuring never reads them.
#![allow(clippy::indexing_slicing)]

use super::Reader;
use crate::error::{DAMAGED, Result};

/// Floats stored at any alignment.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Floats<'a>(pub &'a [[u8; 8]]);

impl<'a> Floats<'a> {
    pub fn len(self) -> usize {
        self.0.len()
    }

    pub fn get(self, index: usize) -> f64 {
        f64::from_le_bytes(self.0[index])
    }

    pub fn iter(self) -> impl Iterator<Item = f64> + Clone + 'a {
        self.0.iter().map(|bytes| f64::from_le_bytes(*bytes))
    }

    /// Row `index` of a row-major matrix, or that column of a column-major one.
    pub fn line(self, index: usize, length: usize) -> Self {
        Self(&self.0[index * length..][..length])
    }

    pub fn copy_to(self, out: &mut [f64]) {
        out.iter_mut().zip(self.iter()).for_each(|(slot, value)| *slot = value);
    }

    /// `target += scale · self`.
    pub fn add_to(self, target: &mut [f64], scale: f64) {
        target.iter_mut().zip(self.iter()).for_each(|(slot, value)| *slot += scale * value);
    }

    pub fn dot(self, other: &[f64]) -> f64 {
        let (ours, our_rest) = self.0.as_chunks::<8>();
        let (theirs, their_rest) = other.as_chunks::<8>();
        let mut sums = [0.0; 8];
        for (ours, theirs) in ours.iter().zip(theirs) {
            (0..8).for_each(|lane| sums[lane] += f64::from_le_bytes(ours[lane]) * theirs[lane]);
        }
        sums.iter().sum::<f64>() + Floats(our_rest).iter().zip(their_rest).map(|(a, b)| a * b).sum::<f64>()
    }
}

impl<'a> Reader<'a> {
    pub fn floats(&mut self, count: usize) -> Result<Floats<'a>> {
        Ok(Floats(self.bytes(count.checked_mul(8).ok_or(DAMAGED)?)?.as_chunks().0))
    }
}
