//! The guarantee, as a sentence and as JSON.

use geodp::{Contributions, Guarantee, Neighbours, PrivacyLoss};

use super::json::{Object, object};
use super::words::{budget_phrase, limit_phrase, parameters};
use crate::options::{Level, Remark, neighbours_name};

/// A measurement's [`Guarantee`], or the one that a plan would give.
#[derive(Clone, Copy)]
pub struct Promise {
    pub loss: PrivacyLoss,
    pub neighbours: Neighbours,
    pub contributions: Contributions,
    pub proven: bool,
}

impl From<Guarantee> for Promise {
    fn from(Guarantee { loss, neighbours, contributions, proven, .. }: Guarantee) -> Self {
        Self { loss, neighbours, contributions, proven }
    }
}

impl Promise {
    pub fn sentence(&self) -> String {
        let kind = if matches!(self.loss, PrivacyLoss::Zcdp { .. }) { "zero-concentrated " } else { "" };
        let whom = match self.contributions {
            Contributions::ONE_RECORD => "any one row (one row a person is assumed)".to_owned(),
            contributions => limit_phrase(contributions),
        };
        let change = if self.neighbours == Neighbours::Replace { "replacing" } else { "adding or removing" };
        let proof = if self.proven { "" } else { ", but this is unproven: the sampler is only tested" };
        format!("{kind}differential privacy at {} covers {change} {whom}{proof}", budget_phrase(self.loss))
    }

    pub fn remark(&self) -> Remark {
        match self.proven {
            true => Remark::new(Level::Note, format!("guarantee: {}.", self.sentence())),
            false => Remark::new(Level::Warning, format!("{}.", self.sentence())),
        }
    }

    pub fn to_json(self) -> Object {
        let mut fields = loss_json(self.loss);
        fields.extend(object! {
            "neighbours": neighbours_name(self.neighbours),
            "contributions": self.contributions.limit(),
            "enforced": self.contributions.is_enforced(),
            "proven": self.proven,
        });
        fields
    }
}

fn loss_json(loss: PrivacyLoss) -> Object {
    parameters(loss).into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect()
}
