//! How far one person moves a stream with Gaussian noise.
//!
//! This is [`Buffers::squared_length`](crate::privacy::stream::buffers::Buffers::squared_length) in closed form, which a
//! search can afford. No guarantee rests on it.

use crate::plan::over_time::fading::{Fading, Row, bits_from_the_top, pairs};
use crate::plan::over_time::filter::Filter;
use crate::privacy::account::budget::Contributions;
use crate::privacy::stream::buffers::Buffers;

/// The squared length of the shifts from a person's earliest and closest records.
///
/// A shift is the step's record, if it has one, plus the weighted states. Between records each state only fades.
pub(super) fn squared_shift(filter: &Filter, weights: &Row, steps: u32, contributions: Contributions) -> f64 {
    let gap = contributions.min_gap;
    let records = f64::from(contributions.fitting(steps));
    // With no gap they all come at once.
    let (gaps, at_once) = if gap == 0 { (0, records) } else { (contributions.fitting(steps) - 1, 1.0) };
    let decays = filter.decays();
    let between = Fading::new(decays, gap);
    let earlier = States::after(gaps, &between.lost[..decays.len()]);
    let last_states: Row = core::array::from_fn(|i| 1.0 + earlier.latest[i] * (1.0 - between.lost[i]));

    let before_next = Fading::new(decays, gap.saturating_sub(1));
    let at_records: f64 =
        (0..decays.len()).map(|i| weights[i] * earlier.sums[i] * (1.0 - before_next.lost[i])).sum();
    let after_last = Fading::new(decays, steps - 1 - gaps * gap);
    let of_states = pairs(decays.len()).map(|(i, j, times)| {
        let products = earlier.products[i][j] * between.sum(i, j)
            + last_states[i] * last_states[j] * after_last.sum(i, j);
        times * weights[i] * weights[j] * products
    });
    (f64::from(gaps + 1) + 2.0 * at_records + of_states.sum::<f64>()) * at_once * at_once
}

/// The buffers' states just after each of some evenly spaced records.
#[derive(Default)]
struct States {
    records: f64,
    latest: Row,
    sums: Row,
    /// The sums of products, for each of the [`pairs`].
    products: [Row; Buffers::MOST],
}

impl States {
    /// Each buffer loses this part of its state from one record to the next.
    fn after(records: u32, lost: &[f64]) -> Self {
        let mut states = Self::default();
        for is_odd in bits_from_the_top(records) {
            states.double(lost);
            if is_odd {
                states.add_one(lost);
            }
        }
        states
    }

    /// The state after `n + m` records is that after `n`, plus what `n` gaps leave of that after `m`.
    fn double(&mut self, lost: &[f64]) {
        let Self { records, latest, sums, products } = self;
        let mut left = Row::default();
        lost.iter().enumerate().for_each(|(i, lost)| left[i] = 1.0 - lost * latest[i]);
        pairs(lost.len()).for_each(|(i, j, _)| {
            products[i][j] += *records * latest[i] * latest[j]
                + latest[i] * left[j] * sums[j]
                + latest[j] * left[i] * sums[i]
                + left[i] * left[j] * products[i][j];
        });
        for i in 0..lost.len() {
            sums[i] += *records * latest[i] + left[i] * sums[i];
            latest[i] += left[i] * latest[i];
        }
        *records *= 2.0;
    }

    fn add_one(&mut self, lost: &[f64]) {
        let Self { records, latest, sums, products } = self;
        for (i, lost) in lost.iter().enumerate() {
            latest[i] += 1.0 - lost * latest[i];
            sums[i] += latest[i];
        }
        pairs(lost.len()).for_each(|(i, j, _)| products[i][j] += latest[i] * latest[j]);
        *records += 1.0;
    }
}
