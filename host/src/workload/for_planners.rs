//! A workload in the form that the planners take.

use geodp::owned;

use super::{Factor, Workload};
use crate::error::{Result, wrong};

impl Workload {
    /// Gives each query a weight, which stands in place of the one that a sum would get.
    pub(crate) fn set_query_weights(&mut self, weights: Vec<f64>) -> Result<()> {
        if weights.len() as u64 != self.labels.queries() {
            let cause = format!("there are {} weights for {} queries", weights.len(), self.labels.queries());
            return Err(wrong(cause, "give one for each query, in the order of the answers"));
        }
        if let Some(index) = weights.iter().position(|&weight| weight <= 0.0) {
            let cause = format!("weight {} is {}", index + 1, weights[index]);
            return Err(wrong(
                cause,
                "make every weight positive; a small one for a query that hardly matters",
            ));
        }
        self.terms.iter_mut().for_each(|term| term.is_weighted = true);
        self.query_weights = weights;
        Ok(())
    }

    /// The terms to which `weigh` gives a weight, by their numbers.
    pub(crate) fn to_core(&self, weigh: &dyn Fn(usize) -> Option<f64>) -> Result<owned::Workload> {
        let mut query_weights = &self.query_weights[..];
        let mut terms = Vec::new();
        for (index, written) in self.terms.iter().enumerate() {
            let own = query_weights.split_off(..self.labels.term_queries(index) as usize).unwrap_or_default();
            let Some(weight) = weigh(index) else { continue };
            let factors = written.factors.iter().map(|(axis, factor)| Ok((*axis, factor.to_core()?)));
            let mut term = owned::Term::new(factors.collect::<Result<Vec<_>>>()?);
            term.weight = weight;
            term.query_weights = own;
            terms.push(term);
        }
        let sizes: Vec<u32> = self.axes().iter().map(|axis| axis.size).collect();
        Ok(owned::Workload::new(&sizes, &terms)?)
    }
}

impl Factor {
    fn to_core(&self) -> Result<geodp::Factor<'_>> {
        Ok(match self {
            Self::Total => geodp::Factor::Total,
            Self::Identity => geodp::Factor::Identity,
            Self::Prefix => geodp::Factor::Prefix,
            Self::Ranges => geodp::Factor::Ranges,
            Self::Windows(width) => geodp::Factor::Windows(*width),
            Self::Matrix(matrix) => geodp::Factor::row_major(&matrix.entries, matrix.rows, matrix.columns)?,
        })
    }
}
