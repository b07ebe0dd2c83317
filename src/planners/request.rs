//! What is to be planned.

use super::balance::AdjustPeaks;
use super::{Needs, PlanOptions};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::Backend;
use crate::plan::Outline;
use crate::privacy::account::budget::{Contributions, PrivacyLoss};
use crate::workload::Workload;

#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub workload: Workload<'a>,
    pub loss: PrivacyLoss,
    pub options: PlanOptions<'a>,
    pub backend: Backend,
    /// No K-norm body has more facets. Only a limit on the plan's bytes lowers it.
    pub most_facets: usize,
    /// Only the smaller plans need this step. As a pointer, it costs no flash where they are not linked.
    pub adjust_peaks: Option<AdjustPeaks>,
}

impl<'a> Request<'a> {
    pub fn new(
        workload: &Workload<'a>,
        loss: PrivacyLoss,
        options: &PlanOptions<'a>,
        backend: Backend,
    ) -> Result<Self> {
        ensure(
            (1..=99).contains(&options.copies),
            Error::new(Status::InvalidArgument, "copies must be from 1 to 99"),
        )?;
        let mut options = *options;
        if options.steps.is_some() {
            options.contributions = options.contributions.with_per_cell(0);
        }
        Ok(Self {
            workload: *workload,
            loss: loss.checked()?,
            options,
            backend,
            most_facets: usize::MAX,
            adjust_peaks: None,
        })
    }

    /// Copies need Gaussian noise. And noise that is ε-private has Fisher information at most ε² along each column, so by
    /// Cramér–Rao its variance is at least that of the best Gaussian with σ = 1/ε. Under ρ that is the Gaussian's own σ.
    pub fn pure_noise_could_win(&self) -> bool {
        self.options.copies == 1 && !matches!(self.loss, PrivacyLoss::Zcdp { .. })
    }

    /// The limit that plans are compared at. Unless it is for each cell too, it scales them all alike.
    pub fn compared_at(&self) -> Contributions {
        let stated = self.options.contributions;
        if stated.per_cell().is_some() { stated } else { Contributions::ONE_RECORD }
    }

    pub fn outline(&self, needs: Needs) -> Outline<'a> {
        Outline {
            workload: self.workload,
            notes: self.options.notes,
            copies: self.options.copies,
            items: needs.items,
            payload: needs.payload,
        }
    }
}
