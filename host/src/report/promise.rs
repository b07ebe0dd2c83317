//! The guarantee, as a sentence and as JSON.

use geodp::{Contributions, Guarantee, Neighbours, PrivacyLoss, PublicTotal, Report, Strategy, StreamFacts};

use super::json::{Object, object};
use super::timeline::steps_phrase;
use super::words::{budget_phrase, estimate_options, grouped, limit_phrase, parameters};
use crate::error::Result;
use crate::options::{Level, Remark, neighbours_name};
use crate::plan::Plan;

/// A measurement's [`Guarantee`], or the one that a plan would give.
#[derive(Clone, Copy)]
pub struct Promise {
    pub loss: PrivacyLoss,
    pub neighbours: Neighbours,
    pub contributions: Contributions,
    pub proven: bool,
    /// Whether all of the noise is.
    pub timing_safe: bool,
    /// The total variation from exact noise. It is 0 unless some of the noise is timing-safe.
    pub distance: f64,
    /// Whether δ has paid for that distance, so that the loss holds as it is stated.
    pub delta_covers_distance: bool,
    /// The total that is public, if the rest holds only for changes that keep it.
    pub total: Option<PublicTotal>,
    /// Whether it is on all the outputs of a stream.
    pub is_stream: bool,
    /// That stream's steps, if its plan is at hand.
    pub steps: Option<u32>,
}

impl From<Guarantee> for Promise {
    fn from(
        Guarantee { loss, neighbours, contributions, proven, timing_safe, distance, .. }: Guarantee,
    ) -> Self {
        let delta_covers_distance = matches!(loss, PrivacyLoss::Approximate { .. });
        Self {
            loss,
            neighbours,
            contributions,
            proven,
            timing_safe,
            distance,
            delta_covers_distance,
            total: None,
            is_stream: false,
            steps: None,
        }
    }
}

/// Without the plan, the distance of timing-safe noise is not known.
impl From<StreamFacts> for Promise {
    fn from(StreamFacts { loss, neighbours, contributions, timing_safe, .. }: StreamFacts) -> Self {
        Self {
            loss,
            neighbours,
            contributions,
            proven: true,
            timing_safe,
            distance: 0.0,
            delta_covers_distance: false,
            total: None,
            is_stream: true,
            steps: None,
        }
    }
}

impl From<&Report> for Promise {
    fn from(report: &Report) -> Self {
        Self { total: report.total, ..report.guarantee.into() }
    }
}

impl Promise {
    /// What holds for a person who is in all of this many releases.
    pub fn after(releases: u32, each: Guarantee, strategy: &Strategy) -> Result<Self> {
        let one = Self::from(each);
        Ok(Self {
            loss: strategy.loss_after(releases, each.loss)?,
            distance: each.distance_after(releases),
            delta_covers_distance: one.delta_covers_distance && releases == 1,
            ..one
        })
    }

    /// With the steps of a stream's plan.
    pub fn for_plan(self, plan: &Plan) -> Result<Self> {
        let steps = plan.timeline()?.map(|timeline| timeline.steps());
        Ok(Self { is_stream: steps.is_some(), steps, ..self })
    }

    fn whom(&self) -> String {
        let limit = self.contributions;
        let whom = match limit {
            Contributions::ONE_RECORD => "any one row (one row a person is assumed)".to_owned(),
            _ if !self.is_stream => limit_phrase(limit),
            _ => {
                let rows = if limit.limit() == 1 { "row" } else { "rows" };
                let gap = (limit.min_gap() > 0)
                    .then(|| format!(", at least {} apart", steps_phrase(limit.min_gap())));
                let how = if limit.is_enforced_in_parts() {
                    "enforced within each step, and assumed across steps"
                } else {
                    "assumed"
                };
                format!(
                    "a person with at most {} {rows} in all{} ({how})",
                    limit.limit(),
                    gap.unwrap_or_default()
                )
            }
        };
        match self.steps {
            Some(steps) => format!("{whom} over the whole stream of {}", steps_phrase(steps)),
            None if self.is_stream => format!("{whom} over the whole stream"),
            None => whom,
        }
    }

    pub fn sentence(&self) -> String {
        let kind = if matches!(self.loss, PrivacyLoss::Zcdp { .. }) { "zero-concentrated " } else { "" };
        let whom = self.whom();
        let change = if self.neighbours == Neighbours::Replace { "replacing" } else { "adding or removing" };
        let proof = if self.proven { "" } else { ", but this is unproven: the sampler is only tested" };
        let budget = budget_phrase(self.loss);
        let distance = self.distance_clause();
        let Some(PublicTotal { records, spent, .. }) = self.total else {
            return format!("{kind}differential privacy at {budget} covers {change} {whom}{proof}{distance}");
        };
        let within = if self.contributions.per_cell().is_some() { " that keep to those limits" } else { "" };
        format!(
            "the total of {} is public, so only changes that keep it are hidden: {kind}differential privacy at {budget} \
             covers replacing {whom} with as many other rows{within}{proof}{distance}; the budget spent was {}",
            grouped(records),
            budget_phrase(spent.loss)
        )
    }

    fn distance_clause(&self) -> String {
        // Three digits, rounded up.
        let distance = format!("a total variation distance of {:.2e}", self.distance * 1.005);
        let cause = if self.timing_safe {
            "the noise is timing-safe"
        } else {
            "only some of the noise is timing-safe"
        };
        match (self.distance > 0.0, self.delta_covers_distance) {
            (false, _) => String::new(),
            (true, true) => format!("; {cause}, within {distance} of exact noise, which delta covers"),
            (true, false) => format!(", up to {distance}, since {cause}"),
        }
    }

    /// What `estimate` must be told of a packed measurement, which does not carry it.
    pub fn estimate_options(&self) -> String {
        estimate_options(self.loss, self.neighbours, self.contributions)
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
        fields.extend(self.contributions.per_cell().map(|most| ("per_cell".to_owned(), most.into())));
        fields.extend(self.steps.map(|steps| ("steps".to_owned(), steps.into())));
        if self.is_stream {
            fields.extend(object! {
                "min_gap": Some(self.contributions.min_gap()).filter(|&gap| gap > 0),
                "enforced_in_each_step": self.contributions.is_enforced_in_parts(),
            });
        }
        if self.distance > 0.0 {
            fields.extend(
                object! { "distance": self.distance, "delta_covers_distance": self.delta_covers_distance },
            );
        }
        if let Some(PublicTotal { records, spent, .. }) = self.total {
            fields.extend(object! { "public_total": records, "spent": Self::from(spent).to_json() });
        }
        fields
    }
}

pub fn loss_json(loss: PrivacyLoss) -> Object {
    parameters(loss).into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect()
}
