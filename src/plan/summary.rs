//! What a plan says of how it was made.

use super::{Method, Objective};
use crate::error::{DAMAGED, Result, ensure};
use crate::privacy::account::budget::PrivacyLoss;
use crate::wire::{Reader, Writer};

/// What a method learned while writing its strategy.
#[derive(Clone, Copy, Default)]
pub(crate) struct Findings {
    pub rank: u64,
    /// No strategy with this family of noise has a lower objective at σ = 1, or at ε = 1. Zero if none is known.
    pub lower_bound: f64,
    /// The best shares of the budget are the best of all strategies, so sharing it yields the lower bound.
    pub shares_are_optimal: bool,
    /// The most that one record biases any answer.
    pub bias_per_record: f64,
    /// The variances come from sampling, and are not exact.
    pub variance_is_estimate: bool,
    /// For a decomposition tuned to one bound on the records: how many of the first components `split` projects.
    pub split_components: Option<usize>,
}

/// A method that `auto` tried, with its error at the budget that the plan is tuned to, for one record a person.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Candidate {
    /// The method.
    pub method: Method,
    /// The sum of the queries' variances.
    pub total_variance: f64,
    /// The largest of them.
    pub max_variance: f64,
}

/// Its size is fixed, so that it can be rewritten in a finished plan.
#[derive(Clone, Copy)]
pub(crate) struct Summary {
    pub method: Method,
    pub objective: Objective,
    pub copies: usize,
    pub findings: Findings,
    pub tuned_for: Option<PrivacyLoss>,
    pub candidates: [Option<Candidate>; Self::MAX_CANDIDATES],
}

impl Summary {
    pub const MAX_CANDIDATES: usize = 4;
    pub const SIZE: usize = 33 + PrivacyLoss::SAVED_SIZE + 17 * Self::MAX_CANDIDATES;

    pub fn write(&self, fields: &mut Writer) -> Result<()> {
        let findings = &self.findings;
        fields.put(&[
            self.method as u8,
            self.objective as u8,
            self.copies as u8,
            findings.variance_is_estimate.into(),
        ])?;
        fields.u64(findings.rank)?;
        fields.floats([findings.lower_bound, findings.bias_per_record])?;
        fields.flag(findings.split_components.is_some())?;
        fields.index(findings.split_components.unwrap_or(0))?;
        PrivacyLoss::write(self.tuned_for, fields)?;
        for candidate in self.candidates {
            fields.put(&[candidate.map_or(0, |candidate| candidate.method as u8)])?;
            fields.floats(
                candidate.map_or([0.0; 2], |candidate| [candidate.total_variance, candidate.max_variance]),
            )?;
        }
        Ok(())
    }

    pub fn read(mut fields: Reader) -> Result<Self> {
        let method = fields.code(Method::ALL)?;
        let objective = fields.code(&[Objective::Total, Objective::Worst])?;
        let copies = usize::from(fields.u8()?);
        ensure((1..=99).contains(&copies), DAMAGED)?;
        let findings = Findings {
            variance_is_estimate: fields.flag()?,
            rank: fields.u64()?,
            lower_bound: fields.f64()?,
            bias_per_record: fields.f64()?,
            split_components: fields.flag()?.then_some(fields.index()?),
            shares_are_optimal: false,
        };
        let tuned_for = PrivacyLoss::read(&mut fields)?;
        let mut candidates = [None; Self::MAX_CANDIDATES];
        for slot in &mut candidates {
            let candidate = Candidate {
                method: fields.code(Method::ALL)?,
                total_variance: fields.f64()?,
                max_variance: fields.f64()?,
            };
            *slot = (candidate.method != Method::Auto).then_some(candidate);
        }
        Ok(Self { method, objective, copies, findings, tuned_for, candidates })
    }
}
