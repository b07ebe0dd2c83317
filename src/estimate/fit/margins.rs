//! The total and the one-way margins that a reader gets by adding up a term's answers.

use crate::estimate::total::{Product, whole_row};
use crate::workload::{AxisKind, AxisQueries, Term};

/// The queries of one factor that add up to its total: every `step`th from the `first`.
#[derive(Clone, Copy)]
struct Adding {
    first: usize,
    step: usize,
    weight: f64,
}

impl Adding {
    fn of(factor: &AxisQueries) -> Option<Self> {
        if let Some((first, entry)) = whole_row(factor) {
            return Some(Self { first, step: factor.rows(), weight: 1.0 / entry });
        }
        let step = factor.window().unwrap_or(1);
        let tiles = match factor.kind {
            AxisKind::Matrix(entries) => (0..factor.cells).all(|cell| {
                let column = (cell..entries.len()).step_by(factor.cells).map(|place| entries.get(place));
                column.filter(|&entry| entry != 0.0).eq([1.0])
            }),
            _ => factor.cells.is_multiple_of(step),
        };
        tiles.then_some(Self { first: 0, step, weight: 1.0 })
    }

    fn weight_of(self, row: usize) -> f64 {
        let is_added = row.checked_sub(self.first).is_some_and(|past| past.is_multiple_of(self.step));
        if is_added { self.weight } else { 0.0 }
    }
}

/// The share of a factor's queries that its total adds up, if they have one.
pub(super) fn share_added(factor: &AxisQueries) -> Option<f64> {
    Adding::of(factor).map(|adding| factor.rows().div_ceil(adding.step) as f64 / factor.rows() as f64)
}

/// A term's answers, added up over every axis but at most one. Each factor must have a total.
#[derive(Clone, Copy)]
pub(super) struct Margin<'a> {
    pub term: Term<'a>,
    /// The axis that is kept, or `None` for the total.
    pub axis: Option<usize>,
}

impl Margin<'_> {
    /// How many entries it has.
    pub fn len(&self) -> usize {
        self.axis.map_or(1, |axis| self.term.factor_on(axis).rows())
    }

    /// Writes the weight of each of the term's answers in one entry, or in whichever entry it belongs to.
    pub fn write_weights(&self, entry: Option<usize>, weights: &mut [f64]) {
        let mut product = Product::new(weights);
        for (axis, factor) in self.term.factors() {
            if Some(axis) == self.axis {
                product.include(factor.rows(), |row| f64::from(entry.is_none_or(|entry| entry == row)));
            } else {
                let adding = Adding::of(&factor);
                product.include(factor.rows(), |row| adding.map_or(0.0, |adding| adding.weight_of(row)));
            }
        }
    }

    /// Writes its entries from the term's answers. `weights` is scratch, of their length.
    pub fn read(&self, answers: &[f64], weights: &mut [f64], entries: &mut [f64]) {
        self.write_weights(None, weights);
        let faster = self.term.factors().filter(|(axis, _)| Some(*axis) > self.axis);
        let stride = faster.map(|(_, factor)| factor.rows()).product();
        entries.fill(0.0);
        let runs = answers.chunks_exact(stride).zip(weights.chunks_exact(stride));
        for ((answers, weights), entry) in runs.zip((0..entries.len()).cycle()) {
            entries[entry] +=
                answers.iter().zip(weights).map(|(answer, weight)| answer * weight).sum::<f64>();
        }
    }
}
