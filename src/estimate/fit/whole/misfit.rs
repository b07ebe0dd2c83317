//! How far a data set's answers are from the unbiased ones, and what a change to one record would do to that.
//!
//! The misfit is half the sum of the squared differences, each over the mean variance of its term. So a table that was measured
//! well is not given up for the noise in another. A change costs time in the terms that list its axis, and none in the cells.

use super::columns::Columns;
use super::index::{Change, Effect, Extent, Index};
use super::rows::Rows;
use super::view::View;
use crate::error::Result;
use crate::estimate::Estimator;
use crate::linalg::{Size, Workspace, add_scaled, dot, kronecker, kronecker_size, layout};
use crate::plan::{Deviations, Plan};
use crate::workload::Counts;

/// The rise in the misfit, by how many records take a step.
#[derive(Clone, Copy, Default)]
pub(super) struct Parabola {
    pub slope: f64,
    /// It is also about the variance that the noise gives the slope.
    pub curvature: f64,
}

impl Parabola {
    pub fn rise(self, records: f64) -> f64 {
        records * (self.slope + 0.5 * records * self.curvature)
    }

    /// The whole number of records at which it is lowest. Zero if it is flat.
    pub fn best(self) -> i64 {
        libm::round(-self.slope / self.curvature) as i64
    }

    fn add(&mut self, effect: &Effect, precision: f64, residual: &[f64]) {
        let along_own = |first: u32| {
            effect.own.iter().map(|(place, value)| value * residual[(first + place) as usize]).sum::<f64>()
        };
        self.slope +=
            precision * effect.others.iter().map(|(first, value)| value * along_own(first)).sum::<f64>();
        self.curvature += precision * effect.own.squared_length() * effect.others.squared_length();
    }
}

fn apply(effect: &Effect, records: f64, residual: &mut [f64]) {
    for (first, scale) in effect.others.iter() {
        effect
            .own
            .iter()
            .for_each(|(place, value)| residual[(first + place) as usize] += records * scale * value);
    }
}

layout! {
    pub(super) struct Misfit(extent: &Extent) {
        index: Index(extent),
        /// The data set's coordinates, less those of the unbiased answers.
        residual: [f64; extent.coordinates],
        /// For each term: the number of its answers.
        answers: [f64; extent.terms],
        /// Its [grain](View::grain), and the root of their mean variance in grains.
        grains: [f64; extent.terms],
        noises: [f64; extent.terms],
        precisions: [f64; extent.terms],
        effect: Effect(extent),
    }
}

fn shape(columns: &Columns) -> (usize, usize) {
    (columns.coordinates(), columns.queries.rows())
}

impl<'w> Misfit<'w> {
    /// What [`Self::new`] takes for a while, beside its [`Self::size`].
    pub fn making_size(plan: &Plan) -> Size {
        let each = |view: View| {
            let transforming = kronecker_size(view.columns().map(|columns| shape(&columns)));
            Counts::size(view.term.queries).and(view.term.table_size().or(transforming))
        };
        View::all(&plan.workload).map(each).fold(Deviations::size(plan), Size::or)
    }

    pub fn new(
        estimator: &Estimator,
        extent: &Extent,
        rows: &Rows,
        unbiased: &[f64],
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let workload = &estimator.plan.workload;
        let mut misfit = Self::take(extent, work)?;
        misfit.index.fill(workload);
        misfit.find_noises(estimator, &mut work.scope())?;
        for (number, view) in View::all(workload).enumerate() {
            let work = &mut work.scope();
            let difference = Counts::take(view.term.queries, work)?.counts;
            rows.answer(workload, &view.term, difference, work)?;
            add_scaled(difference, -1.0, &unbiased[view.queries.clone()]);
            let residual = &mut misfit.residual[misfit.index.coordinates(number)];
            kronecker(view.columns(), shape, Columns::transform, difference, residual, work)?;
        }
        Ok(misfit)
    }

    fn find_noises(&mut self, estimator: &Estimator, work: &mut Workspace) -> Result<()> {
        let plan = &estimator.plan;
        let deviations = estimator.deviations(work)?;
        for (number, view) in View::all(&plan.workload).enumerate() {
            let route = plan.recipe.route(view.number)?;
            let unit = view.term.largest_entry();
            let in_units = deviations.of_queries(&view.term, &route).map(|deviation| deviation / unit);
            let variance =
                in_units.map(|deviation| deviation * deviation).sum::<f64>() / view.term.queries as f64;
            self.answers[number] = view.values() as f64;
            self.grains[number] = view.grain();
            // A product of tiny entries can be zero, and its noise then is not a number.
            self.noises[number] = libm::sqrt(variance.max(0.0) * view.variance_ratio()) / view.grain();
        }
        Ok(())
    }

    /// The noise of the term that was measured best, in records.
    pub fn least_noise(&self) -> f64 {
        self.noises.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// Weighs the terms as if each had the noise of so many records more.
    pub fn blur(&mut self, records: f64) {
        for (term, precision) in self.precisions.iter_mut().enumerate() {
            let deviation = self.grains[term] * libm::hypot(self.noises[term], records);
            *precision = 1.0 / (deviation * deviation);
        }
    }

    pub fn value(&self) -> f64 {
        let of_term = |(term, precision): (usize, &f64)| {
            let residual = &self.residual[self.index.coordinates(term)];
            0.5 * precision * dot(residual, residual)
        };
        self.precisions.iter().enumerate().map(of_term).sum()
    }

    /// The mean [value](Self::value) of the true data set.
    pub fn expected(&self) -> f64 {
        let of_term = |(term, precision): (usize, &f64)| {
            let deviation = self.grains[term] * self.noises[term];
            0.5 * precision * deviation * deviation * self.answers[term]
        };
        self.precisions.iter().enumerate().map(of_term).sum()
    }

    /// For records with these bins.
    pub fn of_change(&mut self, bins: &[u32], change: Change) -> Parabola {
        let mut sum = Parabola::default();
        for used in self.index.uses(change.axis) {
            let precision = self.precisions[used.term];
            if let Some([before, after]) = self.index.cells(used, bins, change) {
                sum.slope += precision * (self.residual[after] - self.residual[before]);
                sum.curvature += precision * f64::from(2 * u8::from(before != after));
            } else {
                self.index.write_change(used, bins, change, &mut self.effect);
                sum.add(&self.effect, precision, self.residual);
            }
        }
        sum
    }

    pub fn change(&mut self, bins: &[u32], change: Change, records: f64) {
        for used in self.index.uses(change.axis) {
            if let Some([before, after]) = self.index.cells(used, bins, change) {
                self.residual[before] -= records;
                self.residual[after] += records;
            } else {
                self.index.write_change(used, bins, change, &mut self.effect);
                apply(&self.effect, records, self.residual);
            }
        }
    }

    /// For more records with these bins.
    pub fn of_adding(&mut self, bins: &[u32]) -> Parabola {
        let mut sum = Parabola::default();
        for (term, &precision) in self.precisions.iter().enumerate() {
            if let Some(cell) = self.index.cell(term, bins) {
                sum.slope += precision * self.residual[cell];
                sum.curvature += precision;
            } else {
                self.index.write_record(term, bins, &mut self.effect);
                sum.add(&self.effect, precision, self.residual);
            }
        }
        sum
    }

    pub fn add(&mut self, bins: &[u32], records: f64) {
        for term in 0..self.precisions.len() {
            if let Some(cell) = self.index.cell(term, bins) {
                self.residual[cell] += records;
            } else {
                self.index.write_record(term, bins, &mut self.effect);
                apply(&self.effect, records, self.residual);
            }
        }
    }
}
