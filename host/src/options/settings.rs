//! What the options mean to each stage.

use std::num::NonZero;
use std::path::{Path, PathBuf};

use geodp::{Contributions, EstimateOptions, MeasureOptions, Neighbours, PlanOptions, PrivacyLoss};

use super::Options;
use crate::domain::Domain;
use crate::error::{Error, ErrorKind, Result, wrong};
use crate::read::read_matrix;
use crate::text::Format;
use crate::workload::Matrix;

impl Options {
    /// The budget as it is given.
    pub(crate) fn loss(&self) -> Result<PrivacyLoss> {
        let refusal = |cause: &str| {
            Error::new(ErrorKind::Budget, cause)
                .with_fix("pass --epsilon E, --epsilon E --delta D, or --rho R")
        };
        let loss = match (self.epsilon, self.delta, self.rho) {
            (Some(epsilon), None | Some(0.0), None) => PrivacyLoss::Pure { epsilon },
            (Some(epsilon), Some(delta), None) => PrivacyLoss::Approximate { epsilon, delta },
            (None, None, Some(rho)) => PrivacyLoss::Zcdp { rho },
            (None, None, None) => return Err(refusal("there is no privacy budget, and no default")),
            (None, Some(_), None) => return Err(refusal("--delta needs --epsilon")),
            (.., Some(_)) => return Err(refusal("--rho does not go with --epsilon or --delta")),
        };
        Ok(geodp::Budget::new(loss)?.loss())
    }

    /// The budget, if one is given. Beside a target, it only picks a kind.
    pub(crate) fn stated_loss(&self) -> Result<Option<PrivacyLoss>> {
        let is_given = self.epsilon.or(self.delta).or(self.rho).is_some() && self.target_error.is_none();
        is_given.then(|| self.loss()).transpose()
    }

    /// The budget of a real release.
    pub(crate) fn loss_to_spend(&self) -> Result<PrivacyLoss> {
        if self.seed.is_some() {
            let cause = "a real release takes no seed, since whoever knew it could remove the noise";
            return Err(wrong(cause, "use `geodp simulate`"));
        }
        self.loss()
    }

    /// The budget to plan with. A target stands in for its size.
    pub(crate) fn starting_loss(&self, needs_gaussian: bool) -> Result<PrivacyLoss> {
        match self.target_error {
            Some(target) if !(target > 0.0 && target.is_finite()) => {
                Err(wrong("--target-error must be a positive number", "give it in the answers' own units"))
            }
            Some(_) if self.epsilon.is_none() && self.rho.is_none() => match self.delta {
                None if needs_gaussian => Self { rho: Some(0.5), ..self.clone() }.loss(),
                _ => Self { epsilon: Some(1.0), ..self.clone() }.loss(),
            },
            _ => self.loss(),
        }
    }

    /// The limit on each person's records, which an id column enforces.
    pub(crate) fn stated_limit(&self) -> Result<Contributions> {
        let make = if self.id_column.is_some() { Contributions::enforced } else { Contributions::assumed };
        Ok(make(self.contributions.unwrap_or(1))?)
    }

    /// The limit on a device, which has no ids. Dropping events is private only if they are all one person's.
    pub(crate) fn device_limit(&self) -> Result<Contributions> {
        let make = if self.one_person { Contributions::enforced } else { Contributions::assumed };
        Ok(make(self.contributions.unwrap_or(1))?)
    }

    pub(crate) fn neighbours(&self) -> Neighbours {
        self.neighbours.unwrap_or_default()
    }

    pub(crate) fn measuring(&self) -> MeasureOptions<'static> {
        let mut measuring = MeasureOptions::default();
        measuring.neighbours = self.neighbours();
        measuring.timing_safe = self.timing_safe;
        measuring
    }

    pub(crate) fn planning(&self) -> PlanOptions<'static> {
        let mut planning = PlanOptions::DEFAULT;
        planning.method = self.method.unwrap_or(planning.method);
        planning.objective = self.objective.unwrap_or(planning.objective);
        planning.copies = self.copies.unwrap_or(planning.copies);
        planning.max_plan_bytes = self.max_plan_bytes;
        planning.neighbours = self.neighbours();
        planning.timing_safe = self.timing_safe || self.prepared;
        planning.max_records = self.max_records;
        planning.allow_unproven = self.allow_unproven;
        planning
    }

    pub(crate) fn estimating(&self) -> EstimateOptions {
        let mut estimating = EstimateOptions::default();
        estimating.projection = self.projection;
        estimating.max_records = self.max_records;
        estimating.max_iterations = self.max_iterations;
        estimating.simultaneous = self.simultaneous;
        estimating
    }

    pub(crate) fn format(&self) -> Format {
        let &Self { delimiter, decimal, encoding, escape, header, row_labels, skip_rows, .. } = self;
        Format { delimiter, decimal, encoding, escape, header, row_labels, skip_rows }
    }

    pub(crate) fn threads(&self) -> usize {
        self.threads.map_or_else(|| std::thread::available_parallelism().map_or(1, NonZero::get), usize::from)
    }

    /// The domain, if there is one. Its file joins `inputs`.
    pub(crate) fn read_domain(&self, inputs: &mut Vec<PathBuf>) -> Result<Option<Domain>> {
        inputs.extend(self.domain.clone());
        match (&self.domain, &self.domain_text) {
            (Some(_), Some(_)) => Err(wrong("there are two domains", "give it as text or with --domain")),
            (Some(path), None) => Domain::read(path, &self.format()).map(Some),
            (None, text) => text.as_deref().map(Domain::from_json).transpose(),
        }
    }

    /// The matrix of this name: one in memory, or else a file, which joins `inputs`.
    pub(crate) fn read_matrix(&self, name: &Path, inputs: &mut Vec<PathBuf>) -> Result<Matrix> {
        if let Some(matrix) = self.matrices.get(name) {
            return Ok(Matrix::clone(matrix));
        }
        inputs.push(name.to_owned());
        read_matrix(name, &self.format())
    }
}
