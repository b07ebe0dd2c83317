//! Helps choose a budget: what an accuracy costs.

use super::{Objective, Plan};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::Workspace;
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::unit_noise;
use crate::privacy::account::conversion::loss_for_noise;

impl Plan<'_> {
    /// The least budget of the same kind as `like`, and with its δ, at which the standard error is at most `target`.
    ///
    /// That is the root mean square over the queries, or the largest if the plan is for the worst query.
    /// [`Self::accuracy_size`] sizes the workspace.
    pub fn loss_for_error(
        &self,
        target: f64,
        like: PrivacyLoss,
        neighbours: Neighbours,
        contributions: Contributions,
        work: &mut Workspace,
    ) -> Result<PrivacyLoss> {
        let invalid = Error::new(Status::InvalidArgument, "the target error must be a positive number");
        ensure(target > 0.0 && target.is_finite(), invalid)?;
        let accuracy = self.accuracy(like, neighbours, contributions, work)?;
        let gaussian = self.strategy.totals.gaussian;
        let steps = self.strategy.timeline()?.map_or(1, |timeline| timeline.steps());
        let variance = match self.objective() {
            Objective::Total => accuracy.total_variance / self.workload.queries() as f64 / f64::from(steps),
            Objective::Worst => accuracy.max_variance,
        };
        // The margin covers the rounding of scales to integers.
        let noise = unit_noise(like, gaussian)? * target / libm::sqrt(variance) * (1.0 - 1e-7);
        loss_for_noise(noise, like, gaussian)
    }
}
