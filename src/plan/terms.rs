//! The error of each term of a workload, which is each table of a publication.

use super::Plan;
use crate::error::Result;
use crate::linalg::Workspace;
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};

/// The error of one term's unbiased answers at one budget, without its weights.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct TermAccuracy {
    /// The number of its queries.
    pub queries: usize,
    /// The sum of their variances.
    pub total_variance: f64,
    /// The largest of them.
    pub max_variance: f64,
}

impl Plan<'_> {
    /// [`Self::accuracy`] for each term, in the workload's order. [`Self::accuracy_size`] sizes the workspace.
    pub fn visit_terms(
        &self,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        contributions: Contributions,
        work: &mut Workspace,
        mut visit: impl FnMut(TermAccuracy),
    ) -> Result<()> {
        let time = self.over_time()?;
        self.with_deviations(loss, neighbours, contributions, work, |deviations| {
            for (index, term) in self.workload.terms().enumerate() {
                let variances = deviations.of_term(&term, &self.recipe.route(index)?);
                visit(TermAccuracy {
                    queries: term.queries,
                    total_variance: variances.total * time.total,
                    max_variance: variances.largest * time.largest,
                });
            }
            Ok(())
        })
    }
}
