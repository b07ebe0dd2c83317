//! The variance of every answer, from the plan's profiles and its blocks' noise.

use super::agreement::{Agreement, Variances};
use super::recipe::{Link, ProfileForm, Recipe, Route};
use super::{Objective, Plan};
use crate::error::Result;
use crate::linalg::{Size, Workspace, layout, max_abs};
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::privacy::account::calibration::{Calibration, Scale, unit_noise};
use crate::privacy::linear::strategy::{Block, Noise, Strategy};
use crate::wire::{Id, Indices};
use crate::workload::Term;

/// The queries whose deviations are worked out together, so that each profile is found once for them all.
const BATCH: usize = if cfg!(target_os = "none") { 4 } else { 128 };

/// The error of a plan's unbiased answers at one budget, in the answers' own units.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Accuracy {
    /// The sum of the queries' variances.
    pub total_variance: f64,
    /// The largest of them.
    pub max_variance: f64,
    /// The one of those two that the plan makes small, with the queries' weights.
    pub objective: f64,
    /// No strategy with the same family of noise has a lower objective. Known only under add/remove neighbours, and
    /// with no limit for each cell.
    pub lower_bound: Option<f64>,
}

/// The variance of each of a block's values once divided by its gain; for K-norm noise, the unit of its covariance.
///
/// The scale is at least 2²⁸, so the lattice changes a variance by less than a float can show.
pub(crate) fn block_variance(noise: Noise, scale: Scale) -> f64 {
    let ratio = scale.scale as f64 / scale.gain as f64;
    ratio * ratio * if noise == Noise::Laplace { 2.0 } else { 1.0 }
}

/// The standard deviation of each component's inputs, by the number of its item.
pub(crate) struct Deviations<'w, 'a> {
    recipe: Recipe<'a>,
    leading: Indices<'a>,
    pub of_component: &'w mut [f64],
    /// If the components are made to agree, this replaces what their links give.
    agreed: Option<Variances<'w>>,
}

layout! {
    struct ForEachItem(items: usize) {
        values: [f64; items],
    }
}

/// The standard deviations that one link adds to a term's answers.
pub(crate) struct LinkDeviations {
    pub largest: f64,
    /// The Euclidean length of all of them.
    pub length: f64,
}

/// The variances of one term's answers.
pub(crate) struct TermVariances {
    pub total: f64,
    pub largest: f64,
    pub weighted_total: f64,
    pub weighted_largest: f64,
}

impl<'w, 'a> Deviations<'w, 'a> {
    /// For a recipe of at most this many items.
    pub fn size_for(items: usize) -> Size {
        ForEachItem::size(items)
    }

    pub fn size(plan: &Plan) -> Size {
        let agreeing = Agreement::of(plan).ok().flatten();
        let agreeing = agreeing.map(|agreement| {
            let finding = Variances::finding_size(&plan.workload, agreement.bounds(), &|axis| {
                agreement.coordinates(axis)
            });
            Variances::size(&plan.workload).and(finding)
        });
        ForEachItem::size(plan.recipe.items.len()).and(agreeing.unwrap_or_default())
    }

    /// [`Self::new`], and then what the plan's [`Agreement`] changes.
    pub fn of_answers(
        plan: &Plan<'a>,
        variance: impl Fn(Id, &Block) -> f64,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let own = Self::new(plan, variance, work)?;
        let agreed = Agreement::of(plan)?.map(|agreement| Variances::of(plan, &agreement, &own, work));
        Ok(Self { agreed: agreed.transpose()?, ..own })
    }

    /// `variance` gives [`block_variance`] for a block and its number. With copies, the result is for their median.
    pub fn new(
        plan: &Plan<'a>,
        variance: impl Fn(Id, &Block) -> f64,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let of_component = ForEachItem::take(plan.recipe.items.len(), work)?.values;
        let median = median_variance(plan.summary.copies);
        for (id, component) in plan.recipe.components() {
            let mut sum = 0.0;
            for (source, coefficient) in component.sources() {
                let block = plan.strategy.block(source)?;
                sum += coefficient
                    * coefficient
                    * variance(source, &block)
                    * (block.rows / component.inputs) as f64;
            }
            of_component[id] = libm::sqrt(sum * median);
        }
        Ok(Self {
            recipe: plan.recipe,
            leading: plan.strategy.leading().unwrap_or(Indices(&[])),
            of_component,
            agreed: None,
        })
    }

    pub(crate) fn of_link(&self, link: &Link<'a>) -> LinkDeviations {
        let deviation = self.of_component[link.component];
        let start = LinkDeviations { largest: deviation, length: deviation };
        self.recipe.profiles(link).fold(start, |product, profile| LinkDeviations {
            largest: product.largest * profile.largest,
            length: product.length * profile.length,
        })
    }

    fn varies(&self, link: &Link<'a>) -> bool {
        self.recipe.profiles(link).any(|profile| profile.form != ProfileForm::Constant)
    }

    /// The standard deviation of each of a term's queries, in order.
    pub fn of_queries(&self, term: &Term<'a>, route: &Route<'a>) -> impl Iterator<Item = f64> {
        let largest = |link: Link<'a>| self.of_link(&link).largest;
        // Variances are in this unit, so that their squares neither overflow nor underflow.
        let unit = route.links().map(largest).fold(f64::MIN_POSITIVE, f64::max);
        let steady = route.links().filter(|link| !self.varies(link)).map(|link| largest(link) / unit);
        let steady: f64 = steady.map(|deviation| deviation * deviation).sum();
        let any_varies = route.links().any(|link| self.varies(&link));
        let term = *term;
        let route = *route;
        let batches = (0..term.queries).step_by(BATCH).flat_map(move |first| {
            if let Some(listed) = self.agreed.as_ref().and_then(|agreed| agreed.listed(route.term)) {
                return core::array::from_fn(|k| libm::sqrt(*listed.get(first + k).unwrap_or(&0.0)));
            }
            let mut variances = [steady; BATCH];
            if any_varies {
                self.add_varying(&self.places(&term, first), &route, unit, &mut variances);
            }
            variances.map(|variance| unit * libm::sqrt(variance))
        });
        batches.take(term.queries)
    }

    /// Where a batch of queries lie in the product of a link's profiles, whose factors on leading axes come first.
    fn places(&self, term: &Term, first: usize) -> [usize; BATCH] {
        let queries = core::array::from_fn(|index| first + index);
        if self.leading.len() == 0 {
            return queries;
        }
        let mut places = [0; BATCH];
        for is_leading in [true, false] {
            let mut stride = term.queries;
            for (axis, factor) in term.factors() {
                let rows = factor.rows();
                stride /= rows;
                if self.leading.iter().any(|own| own == axis) == is_leading {
                    places
                        .iter_mut()
                        .zip(queries)
                        .for_each(|(place, query)| *place = *place * rows + query / stride % rows);
                }
            }
        }
        places
    }

    fn add_varying(
        &self,
        places: &[usize; BATCH],
        route: &Route<'a>,
        unit: f64,
        variances: &mut [f64; BATCH],
    ) {
        for link in route.links().filter(|link| self.varies(link)) {
            let mut deviations = [self.of_link(&link).largest / unit; BATCH];
            let mut stride = 1;
            for profile in self.recipe.profiles(&link).rev() {
                if let (ProfileForm::Stored(values), true) = (profile.form, profile.largest > 0.0) {
                    for (deviation, place) in deviations.iter_mut().zip(places) {
                        *deviation *= values.get(place / stride % profile.rows) / profile.largest;
                    }
                }
                stride *= profile.rows;
            }
            variances
                .iter_mut()
                .zip(deviations)
                .for_each(|(variance, deviation)| *variance += deviation * deviation);
        }
    }

    pub(crate) fn of_term(&self, term: &Term<'a>, route: &Route<'a>) -> TermVariances {
        let mut total = 0.0;
        let mut largest = 0.0;
        for link in route.links().map(|link| self.of_link(&link)) {
            total += link.length * link.length;
            largest += link.largest * link.largest;
        }
        if let Some(agreed) = &self.agreed {
            total = agreed.total(route.term);
            largest = agreed.listed(route.term).map_or(largest, max_abs);
        }
        let mut sums = TermVariances {
            total,
            largest,
            weighted_total: term.weight * total,
            weighted_largest: term.weight * largest,
        };
        // Links may peak at different queries, and weights favour others: only then is every query visited.
        let omitted =
            route.links().any(|link| self.recipe.profiles(&link).any(|p| p.form == ProfileForm::Omitted));
        if !omitted
            && (term.query_weights.len() > 0 || route.links().filter(|link| self.varies(link)).count() > 1)
        {
            (sums.largest, sums.weighted_total, sums.weighted_largest) = (0.0, 0.0, 0.0);
            for (query, deviation) in self.of_queries(term, route).enumerate() {
                let variance = deviation * deviation;
                let weight = term.weight_of(query);
                sums.largest = sums.largest.max(variance);
                sums.weighted_total += weight * variance;
                sums.weighted_largest = sums.weighted_largest.max(weight * variance);
            }
        }
        sums
    }

    /// Without a lower bound.
    pub fn accuracy(&self, plan: &Plan<'a>) -> Result<Accuracy> {
        let mut accuracy = Accuracy::default();
        for (index, term) in plan.workload.terms().enumerate() {
            let variances = self.of_term(&term, &self.recipe.route(index)?);
            accuracy.total_variance += variances.total;
            accuracy.max_variance = accuracy.max_variance.max(variances.largest);
            accuracy.objective = match plan.objective() {
                Objective::Total => accuracy.objective + variances.weighted_total,
                Objective::Worst => accuracy.objective.max(variances.weighted_largest),
            };
        }
        Ok(accuracy)
    }
}

impl<'a> Plan<'a> {
    /// The bytes of [`Workspace`] that [`Self::accuracy`] needs.
    pub fn accuracy_size(&self) -> u64 {
        self.predicting_size().for_caller()
    }

    fn predicting_size(&self) -> Size {
        ForEachItem::size(self.strategy.items().len()).and(Deviations::size(self))
    }

    /// The error that a measurement with this budget will have. Fails if the plan's noise cannot meet the budget.
    ///
    /// For a stream, the sum and the largest run over every step.
    pub fn accuracy(
        &self,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        contributions: Contributions,
        work: &mut Workspace,
    ) -> Result<Accuracy> {
        let accuracy = self
            .with_deviations(loss, neighbours, contributions, work, |deviations| deviations.accuracy(self))?;
        let time = self.over_time()?;
        let weight = if self.objective() == Objective::Total { time.total } else { time.largest };
        Ok(Accuracy {
            total_variance: accuracy.total_variance * time.total,
            max_variance: accuracy.max_variance * time.largest,
            objective: accuracy.objective * weight,
            lower_bound: self.lower_bound(loss, neighbours, contributions),
        })
    }

    pub(crate) fn with_deviations<T>(
        &self,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        contributions: Contributions,
        work: &mut Workspace,
        call: impl FnOnce(&Deviations<'_, 'a>) -> Result<T>,
    ) -> Result<T> {
        work.require(self.accuracy_size())?;
        let items = self.strategy.items();
        let mut work = work.scope_within(|_| self.predicting_size());
        let calibration = Calibration::new_any(&self.strategy, loss, neighbours, contributions)?;
        let variances = ForEachItem::take(items.len(), &mut work)?.values;
        for id in items.ids(Strategy::BLOCK) {
            let block = self.strategy.block(id)?;
            variances[id] = block_variance(block.noise, calibration.scale(&block)?);
        }
        call(&Deviations::of_answers(self, |id, _| variances[id], &mut work)?)
    }

    pub(crate) fn lower_bound(
        &self,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        contributions: Contributions,
    ) -> Option<f64> {
        let bound = self.summary.findings.lower_bound;
        let noise = unit_noise(loss, self.strategy.totals.gaussian).ok()? * f64::from(contributions.limit);
        // The calibrated σ of an (ε, δ) budget can be a little above the exact one.
        let exactness =
            if matches!(loss, PrivacyLoss::Approximate { .. }) { 1.0 - 1e-4 } else { 1.0 - 1e-12 };
        let is_one_release = self.summary.copies == 1 && !self.strategy.totals.is_stream;
        let is_known = neighbours == Neighbours::AddRemove && contributions.per_cell().is_none();
        (bound > 0.0 && is_known && is_one_release).then_some(bound * noise * noise * exactness)
    }
}

/// The variance of the median of `copies` standard Gaussians, by integrating over the order statistics.
fn median_variance(copies: usize) -> f64 {
    const STEP: f64 = 1.0 / 1024.0;
    if copies == 1 {
        return 1.0;
    }
    // With `k` copies on either side of the middle one or two, sum the unnormalised densities and their moments.
    let k = ((copies - 1) / 2) as f64;
    let mut mass = 0.0;
    let mut second_moment = 0.0;
    let mut below = [0.0; 3];
    for x in (-7168..=7168).map(|i| f64::from(i) * STEP) {
        let density = libm::exp(-0.5 * x * x);
        let tail = 0.5 * libm::erfc(x * core::f64::consts::FRAC_1_SQRT_2);
        let lower = density * libm::pow(1.0 - tail, k);
        let upper = libm::pow(tail, k);
        if copies % 2 == 1 {
            (mass, second_moment) = (mass + lower * upper, second_moment + x * x * lower * upper);
        } else {
            // `x` is the upper of the middle two, and `below` holds the moments of the lower one, up to `x`.
            let here = [lower, lower * x, lower * x * x];
            let [m0, m1, m2] = [0, 1, 2].map(|power| below[power] + here[power] / 2.0);
            mass += density * upper * m0;
            second_moment += density * upper * (m2 + 2.0 * x * m1 + x * x * m0) / 4.0;
            below = [0, 1, 2].map(|power| below[power] + here[power]);
        }
    }
    second_moment / mass
}
