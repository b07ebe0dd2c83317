//! One least-squares estimate from blocks that are Kronecker products on overlapping tables.
//!
//! Each **member** is a component: one block's own estimate of its table. On each axis, a [`Basis`] picks a few
//! **coordinates** of the counts, the first being their total, and what they leave is the **rest**. Members may measure the
//! coordinates in any way, which is their [`Reading`]. All that measure the rest do so alike, and independently of the
//! coordinates. An axis with one strategy needs only the total; one with two of full rank has no rest.
//!
//! Least squares then falls into one [class](classes) for each set of axes on which the rest is taken. Within a class, it is
//! a small dense [system](system) on the coordinates that two or more members hold. With only totals, that is a weighted mean.

mod classes;
mod system;
mod variances;

pub(crate) use classes::{Class, Classes, MAX_SHARED, bits, submasks};
pub(crate) use system::{Member, Members};
pub(crate) use variances::Variances;

use super::Plan;
use super::recipe::{Recipe, Route, kind};
use crate::error::{DAMAGED, Result, ensure};
use crate::linalg::{View, scale};
use crate::wire::{Floats, Id, Indices, Reader, Writer};
use crate::workload::subsets::{Selection, Subsets};
use crate::workload::{Term, Workload, is_subset};

/// The most axes of a member.
pub(crate) const MAX_AXES: usize = 20;

/// The coordinates on one axis.
#[derive(Clone, Copy, Default)]
pub(crate) struct Basis<'a> {
    pub cells: usize,
    pub count: usize,
    /// A line of weights on the cells for each coordinate after the total.
    rows: Floats<'a>,
    /// For each coordinate, the counts with no rest in which it alone is one. None for a total that is spread evenly.
    lifts: Floats<'a>,
}

impl<'a> Basis<'a> {
    /// Each matrix has a column for every coordinate.
    pub fn write(rows: View, lifts: View, fields: &mut Writer) -> Result<()> {
        let columns = |matrix: View<'_>, first, fields: &mut Writer| {
            (first..matrix.cols()).try_for_each(|j| fields.floats(matrix.stored_column(j).iter().copied()))
        };
        fields.index(rows.rows())?;
        fields.index(rows.cols())?;
        columns(rows, 1, fields)?;
        columns(lifts, 0, fields)
    }

    /// The total alone, spread evenly.
    pub fn write_even(cells: usize, fields: &mut Writer) -> Result<()> {
        fields.index(cells)?;
        fields.index(1)
    }

    fn read(mut fields: Reader<'a>) -> Result<Self> {
        let cells = fields.index()?;
        let count = fields.index()?;
        ensure((1..=cells.min(MAX_SHARED)).contains(&count), DAMAGED)?;
        let entries = count.checked_mul(cells).ok_or(DAMAGED)?;
        let rows = fields.floats(entries - cells)?;
        let lifts = fields.floats(if count == 1 && fields.0.is_empty() { 0 } else { entries })?;
        Ok(Self { cells, count, rows, lifts })
    }

    pub fn write_coordinates(&self, counts: &[f64], coordinates: &mut [f64]) {
        coordinates[0] = counts.iter().sum();
        (1..self.count).for_each(|j| coordinates[j] = self.rows.line(j - 1, self.cells).dot(counts));
    }

    /// Adds `amount` of one coordinate to `counts`.
    pub fn add_lift(&self, coordinate: usize, amount: f64, counts: &mut [f64]) {
        if self.lifts.len() == 0 {
            let each = amount / self.cells as f64;
            counts.iter_mut().for_each(|count| *count += each);
        } else if amount != 0.0 {
            self.lifts.line(coordinate, self.cells).add_to(counts, amount);
        }
    }

    pub fn write_rest(&self, counts: &[f64], rest: &mut [f64]) {
        rest.copy_from_slice(counts);
        self.add_lift(0, -counts.iter().sum::<f64>(), rest);
        (1..self.count).for_each(|j| self.add_lift(j, -self.rows.line(j - 1, self.cells).dot(counts), rest));
    }
}

/// How one strategy measures the coordinates of an axis, under noise of variance one.
///
/// Its **own** coordinates are the total, and each other coordinate less its part of the total. The errors of the two are
/// uncorrelated. Where there is a rest, those of all coordinates are uncorrelated and equally large.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reading<'a> {
    pub basis: Basis<'a>,
    pub has_rest: bool,
    /// Zero if it does not measure the total.
    total_variance: f64,
    /// Each coordinate's part of the total; the first is one.
    parts: Floats<'a>,
    /// What it tells of the coordinates besides their total: a symmetric matrix of precisions.
    information: Floats<'a>,
}

impl<'a> Reading<'a> {
    pub fn write(
        has_rest: bool,
        total_variance: f64,
        parts: &[f64],
        information: &[f64],
        fields: &mut Writer,
    ) -> Result<()> {
        fields.flag(has_rest)?;
        fields.f64(total_variance)?;
        fields.floats(parts.iter().chain(information).copied())
    }

    fn read(basis: Basis<'a>, mut fields: Reader<'a>) -> Result<Self> {
        Ok(Self {
            basis,
            has_rest: fields.flag()?,
            total_variance: fields.f64()?,
            parts: fields.floats(basis.count)?,
            information: fields.floats(basis.count * basis.count)?,
        })
    }

    /// The counts with these own coordinates, and no rest. Any that are left off the end are zero.
    pub fn lift(&self, own: &[f64], counts: &mut [f64]) {
        counts.fill(0.0);
        self.basis.add_lift(0, 1.0, counts);
        scale(counts, own[0]);
        for j in 1..self.basis.count {
            self.basis.add_lift(j, own[0] * self.parts.get(j) + own.get(j).unwrap_or(&0.0), counts);
        }
    }
}

/// What the scratch for an agreement depends on.
#[derive(Clone, Copy)]
pub(crate) struct Bounds {
    pub axes: usize,
    pub members: usize,
    /// Of the members' axes, counted with repeats.
    pub subsets: usize,
    /// The coordinates that any one class shares.
    pub shared: usize,
}

/// The item that makes a plan's components agree. It comes last but one.
#[derive(Clone, Copy)]
pub(crate) struct Agreement<'a> {
    recipe: Recipe<'a>,
    /// The members are consecutive items.
    first_member: Id,
    /// No class shares more coordinates.
    pub most_shared: usize,
    /// For each axis that a member has.
    bases: Indices<'a>,
    /// For each axis of each member.
    readings: Indices<'a>,
    /// Each member's table, as a marginal.
    pub tables: Workload<'a>,
}

impl<'a> Agreement<'a> {
    pub fn write(
        first_member: Id,
        most_shared: usize,
        bases: impl Iterator<Item = Id>,
        readings: impl Iterator<Item = Id>,
        tables: &Workload,
        fields: &mut Writer,
    ) -> Result<()> {
        fields.index(first_member)?;
        fields.index(most_shared)?;
        fields.indices(bases)?;
        fields.indices(readings)?;
        fields.put(tables.as_bytes())
    }

    /// `None` if the plan has none.
    pub fn of(plan: &Plan<'a>) -> Result<Option<Self>> {
        let recipe = plan.recipe;
        let Ok(mut fields) = recipe.items.of_kind(recipe.items.len() - 2, kind::AGREEMENT) else {
            return Ok(None);
        };
        let agreement = Self {
            recipe,
            first_member: fields.index()?,
            most_shared: fields.index()?,
            bases: fields.indices()?,
            readings: fields.indices()?,
            tables: Workload::open(fields.0).or(Err(DAMAGED))?,
        };
        Ok(Some(agreement))
    }

    pub(super) fn check(&self, plan: &Plan) -> Result<()> {
        let sizes = plan.strategy.sizes;
        let is_plain = plan.strategy.leading().is_none();
        ensure(is_plain && self.tables.sizes == sizes && self.most_shared <= MAX_SHARED, DAMAGED)?;
        Subsets::most(&self.tables, Selection::Marginals).or(Err(DAMAGED))?;
        let mut place = 0;
        for (member, table) in self.tables.terms().enumerate() {
            let component = self.recipe.component(self.first_member.saturating_add(member))?;
            let is_its_table = component.axes == table.axes && component.outputs == table.cells();
            ensure(is_its_table && table.is_marginal() && table.axes.len() <= MAX_AXES, DAMAGED)?;
            for axis in table.axes.iter() {
                ensure(self.reading(axis, place)?.basis.cells == sizes.get(axis)?, DAMAGED)?;
                place += 1;
            }
        }
        for (index, term) in plan.workload.terms().enumerate() {
            self.check_route(&self.recipe.route(index)?, &term)?;
        }
        Ok(())
    }

    /// A term links to one member, which holds its table, with a profile for each of the member's axes.
    fn check_route(&self, route: &Route, term: &Term) -> Result<()> {
        let link = route.links().next().ok_or(DAMAGED)?;
        let member = link.component.wrapping_sub(self.first_member);
        ensure(!route.direct && route.link_count == 1 && member < self.tables.term_count(), DAMAGED)?;
        let axes = self.tables.term_axes(member);
        let rows = axes.iter().map(|axis| term.factor_on(axis).rows());
        let fits = rows.eq(self.recipe.profiles(&link).map(|profile| profile.rows));
        ensure(fits && is_subset(term.axes.iter(), axes.iter()), DAMAGED)
    }

    pub fn bounds(&self) -> Bounds {
        Bounds {
            axes: self.tables.sizes.len(),
            members: self.tables.term_count(),
            subsets: Subsets::most(&self.tables, Selection::Marginals).unwrap_or_default(),
            shared: self.most_shared,
        }
    }

    /// How many an axis has.
    pub fn coordinates(&self, axis: usize) -> usize {
        self.basis(axis).map_or(1, |basis| basis.count)
    }

    fn basis(&self, axis: usize) -> Result<Basis<'a>> {
        Basis::read(self.recipe.items.of_kind(self.bases.get(axis)?, kind::BASIS)?)
    }

    fn reading(&self, axis: usize, place: usize) -> Result<Reading<'a>> {
        Reading::read(self.basis(axis)?, self.recipe.items.of_kind(self.readings.get(place)?, kind::READING)?)
    }
}
