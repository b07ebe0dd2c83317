//! The exact variances once the members agree.
//!
//! A query's variance starts as that of its own member's estimate. In each class, the shared parts' share of that is then
//! replaced by their variance under least squares.

use super::{Agreement, Bounds, MAX_AXES, Member, Members, Reading, bits, submasks};
use crate::error::{DAMAGED, Result};
use crate::linalg::{
    Backend, Matrix, Size, Workspace, accumulate, add_scaled, dot, invert_lower, kronecker, kronecker_size,
    layout,
};
use crate::plan::recipe::Profile;
use crate::plan::{Deviations, MAX_ANSWERS, Plan};
use crate::workload::{AxisKind, AxisQueries, Term, Workload};

const NONE: u32 = u32::MAX;

/// With too many queries to list, only each term's sum is found.
fn is_summed(workload: &Workload) -> bool {
    workload.queries() > MAX_ANSWERS
}

layout! {
    pub(crate) struct Variances(workload: &Workload) {
        /// Where each term's values start, and then the end.
        starts: [u32; workload.term_count() + 1],
        values: [f64; if is_summed(workload) { workload.term_count() } else { workload.queries() }],
        summed: bool = false,
    }
}

layout! {
    /// Each member's terms, as linked lists.
    struct Homes(members: usize, terms: usize) {
        first: [u32; members],
        next: [u32; terms],
    }
}

layout! {
    struct Root(shared: usize) {
        root: Matrix(shared, shared),
    }
}

layout! {
    /// For a member, each column of the root in its own coordinates.
    struct Columns(length: usize, shared: usize) {
        columns: Matrix(length, shared),
    }
}

/// The lengths of a term's lists.
#[derive(Clone, Copy)]
struct Extent {
    /// Of all its factors together, with a row for each total.
    rows: usize,
    cells: usize,
    /// Over the axes with several coordinates.
    coordinates: usize,
    answers: usize,
}

layout! {
    struct Lists(extent: Extent, shared: usize) {
        /// For each row of each factor: its squared weight on the total, and its own variance in the other coordinates and
        /// in the rest.
        on_total: [f64; extent.rows],
        in_others: [f64; extent.rows],
        in_rest: [f64; extent.rows],
        counts: [f64; extent.cells],
        coordinates: [f64; extent.coordinates],
        answers: [f64; extent.answers.max(extent.rows)],
        squares: [f64; extent.answers],
        /// For each column of the root, the axes on which it is more than a total.
        supports: [u32; shared],
    }
}

/// A factor, or fewer queries with the same sum of variances.
#[derive(Clone, Copy)]
struct Rows<'a> {
    factor: AxisQueries<'a>,
    summed: bool,
}

impl Rows<'_> {
    fn is_shortened(&self) -> bool {
        self.summed && self.factor.kind == AxisKind::Ranges
    }

    fn len(&self) -> usize {
        if self.is_shortened() { self.factor.cells + 1 } else { self.factor.rows() }
    }

    /// Ranges are the differences of all pairs of prefixes, the empty one included, so they scatter as the prefixes do.
    fn apply(&self, counts: &[f64], answers: &mut [f64]) {
        if !self.is_shortened() {
            return self.factor.apply(counts, answers);
        }
        answers[0] = 0.0;
        answers[1..].copy_from_slice(counts);
        accumulate(&mut *answers);
        let prefixes = answers.len() as f64;
        let mean = answers.iter().sum::<f64>() / prefixes;
        answers.iter_mut().for_each(|answer| *answer = (*answer - mean) * libm::sqrt(prefixes));
    }
}

impl Extent {
    /// Also the scratch for taking coordinates to answers.
    fn of(count: &dyn Fn(usize) -> usize, term: &Term, summed: bool) -> (Self, Size) {
        let factors = term.factors().map(|(axis, factor)| (Rows { factor, summed }, count(axis)));
        let shapes = factors.clone().filter(|(_, count)| *count > 1).map(|(rows, count)| (rows.len(), count));
        let extent = Self {
            rows: factors.clone().map(|(rows, _)| rows.len()).fold(MAX_AXES, usize::saturating_add),
            cells: factors.map(|(rows, _)| rows.factor.cells).max().unwrap_or(0),
            coordinates: shapes.clone().map(|shape| shape.1).fold(1, usize::saturating_mul),
            answers: shapes.clone().map(|shape| shape.0).fold(1, usize::saturating_mul),
        };
        (extent, kronecker_size(shapes.chain([(1, 1); 2])))
    }
}

impl<'w> Variances<'w> {
    /// What [`Self::of`] takes besides its result, and gives back. `coordinates` bounds those of each axis.
    pub fn finding_size(workload: &Workload, bounds: Bounds, coordinates: &dyn Fn(usize) -> usize) -> Size {
        let shared = bounds.shared;
        let of_term = |term: Term| {
            let (extent, applying) = Extent::of(coordinates, &term, is_summed(workload));
            Lists::size(extent, shared).and(applying)
        };
        let terms = workload.terms().map(of_term).fold(Size::ZERO, Size::or);
        let members = Members::visit_size(shared).and(Columns::size(shared, shared)).and(terms);
        let steps = Root::size(shared).and(Members::factor_size(shared)).or(members);
        Homes::size(bounds.members, workload.term_count())
            .and(Members::size(bounds))
            .and(Root::size(shared))
            .and(steps)
    }

    /// `own` has the deviations of each member's own estimate.
    pub fn of<'a>(
        plan: &Plan<'a>,
        agreement: &Agreement<'a>,
        own: &Deviations<'_, 'a>,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let summed = is_summed(&plan.workload);
        let coordinates = |axis| agreement.coordinates(axis);
        let all = Self { summed, ..Self::take(&plan.workload, work)? };
        let work =
            &mut work.scope_within(|_| Self::finding_size(&plan.workload, agreement.bounds(), &coordinates));
        let Homes { first, next } =
            Homes::take(agreement.tables.term_count(), plan.workload.term_count(), work)?;
        first.fill(NONE);
        for (index, term) in plan.workload.terms().enumerate() {
            let route = plan.recipe.route(index)?;
            let member = route.links().next().ok_or(DAMAGED)?.component - agreement.first_member;
            next[index] = core::mem::replace(&mut first[member], index as u32);
            all.starts[index + 1] = all.starts[index] + if summed { 1 } else { term.queries as u32 };
            let values = &mut all.values[all.starts[index] as usize..];
            if summed {
                values[0] = own.of_term(&term, &route).total;
            } else {
                values
                    .iter_mut()
                    .zip(own.of_queries(&term, &route))
                    .for_each(|(slot, value)| *slot = value * value);
            }
        }

        let variance = |member: &Member| own.of_component[member.id] * own.of_component[member.id];
        let (members, mut classes) = Members::new(agreement, work)?;
        classes.for_each(|class| {
            class.check(agreement.most_shared)?;
            work.report("predicting each query's error", class.progress())?;
            let mut work = work.scope();
            let Root { mut root } = Root::take(class.shared, &mut work)?;
            {
                let mut work = work.scope();
                let mut lower = Root::take(class.shared, &mut work)?.root;
                members.factor(class, variance, &mut lower, &mut work)?;
                invert_lower(&mut root, &lower, Backend::Portable);
            }
            members.for_each(class, &mut work, |member, work| {
                let Columns { mut columns } = Columns::take(member.places.len(), class.shared, work)?;
                columns.fill_with(|i, j| root[(j, member.places[i] as usize)]);
                (0..class.shared).for_each(|j| member.make_own(columns.column_mut(j)));
                let mut index = first[member.id - agreement.first_member];
                while index != NONE {
                    let term = plan.workload.term(index as usize)?;
                    let link = plan.recipe.route(index as usize)?.links().next().ok_or(DAMAGED)?;
                    let change = Change::new(member, &term, summed);
                    // The rest on an axis sums to zero, so it is in no total.
                    if member.rest & !change.listed == 0 {
                        let span =
                            all.starts[index as usize] as usize..all.starts[index as usize + 1] as usize;
                        let mut work = work.scope();
                        let extent = Extent::of(&coordinates, &term, summed).0;
                        let mut lists = Lists::take(extent, class.shared, &mut work)?;
                        change.split_rows(plan.recipe.profiles(&link), &mut lists);
                        change.remove_own(variance(member), &lists, &mut all.values[span.clone()]);
                        change.add_shared(&columns, &mut lists, &mut all.values[span], &mut work)?;
                    }
                    index = next[index as usize];
                }
                Ok(())
            })
        })?;
        all.values.iter_mut().for_each(|value| *value = value.max(0.0));
        Ok(all)
    }

    fn of_term(&self, index: usize) -> &[f64] {
        &self.values[self.starts[index] as usize..self.starts[index + 1] as usize]
    }

    /// The sum of a term's variances.
    pub fn total(&self, term: usize) -> f64 {
        self.of_term(term).iter().sum()
    }

    /// Those of a term's queries, unless the plan has too many answers to give.
    pub fn listed(&self, term: usize) -> Option<&[f64]> {
        (!self.summed).then(|| self.of_term(term))
    }
}

/// What one class changes in one term's variances.
struct Change<'m, 'a> {
    member: &'m Member<'m, 'a>,
    /// For each of the member's axes, and where they start in the lists.
    rows: [(Rows<'a>, usize); MAX_AXES],
    /// The axes that the term lists.
    listed: u32,
    summed: bool,
}

impl<'m, 'a> Change<'m, 'a> {
    fn new(member: &'m Member<'m, 'a>, term: &Term<'a>, summed: bool) -> Self {
        let total = Rows { factor: AxisQueries { cells: 1, kind: AxisKind::Total }, summed };
        let mut change = Self { member, rows: [(total, 0); MAX_AXES], listed: 0, summed };
        let mut start = 0;
        for (bit, axis) in member.component.axes.iter().enumerate() {
            let rows = Rows { factor: term.factor_on(axis), summed };
            change.rows[bit] = (rows, start);
            change.listed |= u32::from(rows.factor.kind != AxisKind::Total) << bit;
            start += rows.len();
        }
        change
    }

    /// How many values the factor on an axis has in each of the three lists of [`Self::split_rows`].
    fn width(&self, bit: usize) -> usize {
        if self.summed { 1 } else { self.rows[bit].0.len() }
    }

    fn parts(&self) -> impl Iterator<Item = (u32, core::ops::Range<usize>)> + Clone {
        self.member.parts().filter(|(mask, _)| mask & !self.listed == 0)
    }

    /// Divides each row's own variance among the total, the other coordinates and the rest.
    fn split_rows<'p>(&self, profiles: impl Iterator<Item = Profile<'p>>, lists: &mut Lists) {
        for (bit, (reading, profile)) in self.member.readings().iter().zip(profiles).enumerate() {
            let (rows, start) = self.rows[bit];
            let span = start..start + self.width(bit);
            let is_measured = reading.total_variance > 0.0;
            if self.listed >> bit & 1 == 0 {
                lists.on_total[start] = 1.0;
                continue;
            }
            let counts = &mut lists.counts[..reading.basis.cells];
            let answers = &mut lists.answers[..rows.len()];
            if is_measured {
                reading.lift(&[1.0], counts);
                rows.apply(counts, answers);
                add_squares(&mut lists.on_total[span.clone()], 1.0, answers);
            }
            for coordinate in (1..reading.basis.count).filter(|_| reading.has_rest) {
                counts.fill(0.0);
                reading.basis.add_lift(coordinate, 1.0, counts);
                rows.apply(counts, answers);
                add_squares(&mut lists.in_others[span.clone()], reading.total_variance, answers);
            }
            for (row, place) in span.enumerate() {
                let deviation = if self.summed { profile.length } else { profile.get(row) };
                let known = lists.on_total[place] * reading.total_variance + lists.in_others[place];
                let remainder = if reading.has_rest { &mut lists.in_rest } else { &mut lists.in_others };
                remainder[place] = (deviation * deviation - known).max(0.0);
            }
        }
    }

    /// For each axis, the list that multiplies a part with this mask.
    fn factors<'l>(&'l self, mask: u32, lists: [&'l [f64]; 3]) -> impl Iterator<Item = &'l [f64]> + Clone {
        let [on_total, in_others, in_rest] = lists;
        (0..self.member.readings().len()).map(move |bit| {
            let list = match (self.member.takes_rest(bit), mask >> bit & 1) {
                (true, _) => in_rest,
                (false, 0) => on_total,
                (false, _) => in_others,
            };
            &list[self.rows[bit].1..][..self.width(bit)]
        })
    }

    fn remove_own(&self, variance: f64, lists: &Lists, variances: &mut [f64]) {
        for (mask, _) in self.parts() {
            let readings = self.member.readings().iter().enumerate();
            let totalled = readings.filter(|(bit, _)| (mask | self.member.rest) >> bit & 1 == 0);
            let variance = totalled.fold(variance, |product, (_, reading)| product * reading.total_variance);
            let factors = self.factors(mask, [lists.on_total, lists.in_others, lists.in_rest]);
            add_outer(variances, -variance, &[1.0], factors.map(Along::Vector));
        }
    }

    /// Each column of the root is an independent source of error. Most are a bare total on all but a few axes, and so are
    /// worked out on those alone.
    fn add_shared(
        &self,
        columns: &Matrix,
        lists: &mut Lists,
        variances: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let Lists { on_total, in_others, in_rest, counts, coordinates, answers, squares, supports } = lists;
        for (j, support) in supports.iter_mut().enumerate() {
            let used =
                self.parts().filter(|(_, span)| columns.column(j)[span.clone()].iter().any(|x| *x != 0.0));
            *support = used.map(|(mask, _)| mask).reduce(|all, mask| all | mask).unwrap_or(NONE);
        }
        let readings = self.member.readings();
        let widest = self.parts().fold(0, |all, (mask, _)| all | mask);
        for support in submasks(widest).filter(|support| supports.contains(support)) {
            let factors = bits(support).map(|bit| (&readings[bit], self.rows[bit].0));
            let coordinates =
                &mut coordinates[..factors.clone().map(|(reading, _)| reading.basis.count).product()];
            let answers = &mut answers[..factors.clone().map(|(_, rows)| rows.len()).product()];
            let squares = &mut squares[..if self.summed { 1 } else { answers.len() }];
            squares.fill(0.0);
            for j in (0..columns.cols()).filter(|&j| supports[j] == support) {
                work.report("predicting each query's error", j as f64 / columns.cols() as f64)?;
                self.write_coordinates(columns.column(j), support, coordinates);
                let apply = |(reading, rows): &(&Reading, Rows), own: &[f64], answers: &mut [f64]| {
                    let counts = &mut counts[..reading.basis.cells];
                    reading.lift(own, counts);
                    rows.apply(counts, answers);
                };
                let shape = |(reading, rows): &(&Reading, Rows)| (rows.len(), reading.basis.count);
                kronecker(factors.clone(), shape, apply, coordinates, answers, work)?;
                add_squares(squares, 1.0, answers);
            }
            let along = self.factors(0, [on_total, in_others, in_rest]).enumerate().map(|(bit, list)| {
                if support >> bit & 1 == 1 { Along::Table(list.len()) } else { Along::Vector(list) }
            });
            add_outer(variances, 1.0, squares, along);
        }
        Ok(())
    }

    /// Lays out a list as a table of coordinates on the axes of `support`.
    fn write_coordinates(&self, list: &[f64], support: u32, table: &mut [f64]) {
        let readings = self.member.readings();
        let mut strides = [0; MAX_AXES];
        bits(support).rev().fold(1, |stride, bit| {
            strides[bit] = stride;
            stride * readings[bit].basis.count
        });
        // The term has no weight on a total that its member does not measure, but for rounding.
        let is_weighed = |mask: u32| bits(support & !mask).all(|bit| readings[bit].total_variance > 0.0);
        table.fill(0.0);
        for (mask, span) in self.parts().filter(|&(mask, _)| mask & !support == 0 && is_weighed(mask)) {
            for (index, &value) in list[span].iter().enumerate().filter(|(_, value)| **value != 0.0) {
                table[self
                    .member
                    .digits(mask, index)
                    .map(|(bit, digit)| digit * strides[bit])
                    .sum::<usize>()] = value;
            }
        }
    }
}

/// Adds the squares one by one, or all to a single sum.
fn add_squares(sums: &mut [f64], scale: f64, values: &[f64]) {
    if let [sum] = sums {
        *sum += scale * dot(values, values);
    } else {
        sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += scale * value * value);
    }
}

/// How a product varies along one axis.
#[derive(Clone, Copy)]
enum Along<'l> {
    Vector(&'l [f64]),
    /// As the table does, over this many rows.
    Table(usize),
}

/// `out += scale ·` the product of a table on some axes and a vector on each of the others.
fn add_outer<'l>(
    out: &mut [f64],
    scale: f64,
    table: &[f64],
    mut axes: impl Iterator<Item = Along<'l>> + Clone,
) {
    let Some(first) = axes.next() else { return out[0] += scale * table[0] };
    let rows = match first {
        Along::Vector(vector) => vector.len(),
        Along::Table(rows) => rows,
    };
    if rows == out.len() {
        let scale = axes
            .fold(scale, |scale, axis| if let Along::Vector(one) = axis { scale * one[0] } else { scale });
        return match first {
            Along::Vector(vector) => add_scaled(out, scale * table[0], vector),
            Along::Table(_) => add_scaled(out, scale, table),
        };
    }
    for (row, out) in out.chunks_exact_mut(out.len() / rows).enumerate() {
        match first {
            Along::Vector(vector) => add_outer(out, scale * vector[row], table, axes.clone()),
            Along::Table(_) => add_outer(
                out,
                scale,
                &table[row * (table.len() / rows)..][..table.len() / rows],
                axes.clone(),
            ),
        }
    }
}
