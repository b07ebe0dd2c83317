//! Joins the noisy halves of two servers into one measurement of their fleet.

use super::Estimator;
use crate::error::{DAMAGED, Error, Result, Status, ensure};
use crate::plan::block_variance;
use crate::privacy::account::calibration::Scale;
use crate::privacy::linear::measurement::{Measurement, Origin};

fn mismatch(message: &'static str) -> Error {
    Error::new(Status::Mismatch, message)
}

impl Estimator<'_> {
    /// Like [`Self::add`], for the halves of both servers, in either order. The guarantee is the weaker of theirs.
    ///
    /// Halves that cover different reports, periods or plans are refused, and the sum stays as it was.
    pub fn add_halves(&mut self, first: &Measurement, second: &Measurement) -> Result<()> {
        let strategy = &self.plan.strategy;
        let (Origin::Half(one), Origin::Half(other)) = (first.origin, second.origin) else {
            return Err(mismatch(
                "a server's half is joined only to the other server's: give the two halves",
            ));
        };
        let added = first.guarantee_with(strategy)?.weakest(second.guarantee_with(strategy)?)?;
        let one_server = "both halves are from one server: give one from each";
        ensure(one.server != other.server, mismatch(one_server))?;
        let periods = "the halves are of different periods: give both servers' halves for one period";
        ensure(one.period == other.period, mismatch(periods))?;
        let reports = "the halves cover different reports, so their masks do not cancel: each server must keep only \
                       the reports in the other's list before it measures";
        ensure((one.reports, one.nonces) == (other.reports, other.nonces), mismatch(reports))?;
        ensure(one.modulus == other.modulus, DAMAGED)?;
        let scales = |word: usize| [first, second].map(|half| Scale::from_word(half.words[word]));
        for block in strategy.blocks() {
            let [one, other] = scales(block?.first_word);
            ensure(one.gain == other.gain, DAMAGED)?;
        }
        let guarantee = self.guarantee.map_or(Ok(added), |sum| sum.weakest(added))?;

        for block in strategy.blocks() {
            let block = block?;
            let scales = scales(block.first_word);
            self.values[block.first_word] +=
                scales.iter().map(|&scale| block_variance(block.noise, scale)).sum::<f64>();
            for word in block.first_word + 1..=block.first_word + block.rows {
                let [a, b] = [first, second].map(|half| u128::from_le_bytes(half.words[word]));
                self.values[word] += one.modulus.signed(a.wrapping_add(b)) as f64 / scales[0].gain as f64;
            }
        }
        (self.guarantee, self.measurements) = (Some(guarantee), self.measurements + 2);
        Ok(())
    }
}
