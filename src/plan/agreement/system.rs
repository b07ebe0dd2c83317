//! The normal equations for the coordinates that a class shares.
//!
//! A member's parts have uncorrelated errors in its own coordinates. Those that it alone holds tell nothing of the others,
//! and stay as they are.

use core::ops::Range;

use super::{Agreement, Bounds, Class, Classes, MAX_AXES, Reading, bits, submasks};
use crate::error::Result;
use crate::linalg::{Backend, Matrix, Size, Workspace, add_scaled, cholesky, layout};
use crate::plan::recipe::Component;
use crate::wire::{Floats, Id};

/// Some directions are measured by no member, and are in no answer. These parts of a coordinate's own precision, and of
/// its members' largest, make the equations definite, and are clear of their rounding.
const OWN_RIDGE: f64 = 1e-12;
const LARGEST_RIDGE: f64 = 1e-20;

layout! {
    struct Starts(members: usize) {
        starts: [u32; members + 1],
    }
}

pub(crate) struct Members<'w, 'a> {
    agreement: Agreement<'a>,
    /// Where each one's readings start.
    starts: &'w [u32],
}

layout! {
    struct Parts(shared: usize) {
        parts: [[u32; 3]; shared],
        places: [u32; shared],
    }
}

layout! {
    struct Summing(shared: usize) {
        own: Matrix(shared, shared),
        largest: [f64; shared],
    }
}

/// One member of one class. A list of its shared coordinates has them part after part.
pub(crate) struct Member<'w, 'a> {
    pub id: Id,
    pub component: Component<'a>,
    readings: [Reading<'a>; MAX_AXES],
    /// The axes on which the class takes the rest.
    pub rest: u32,
    /// Each part's mask, and where it starts and ends in the list.
    parts: &'w [[u32; 3]],
    /// For each coordinate in the list, its place among all that the class shares.
    pub places: &'w [u32],
}

impl<'w, 'a> Members<'w, 'a> {
    pub fn size(bounds: Bounds) -> Size {
        Starts::size(bounds.members).and(Classes::size(bounds.axes, bounds.members, bounds.subsets))
    }

    pub fn new(agreement: &Agreement<'a>, work: &mut Workspace<'w>) -> Result<(Self, Classes<'w, 'a>)> {
        let tables = &agreement.tables;
        let Starts { starts } = Starts::take(tables.term_count(), work)?;
        let classes = Classes::new(tables, work)?;
        for member in 0..tables.term_count() {
            let axes = tables.term_axes(member);
            starts[member + 1] = starts[member] + axes.len() as u32;
            for (bit, axis) in axes.iter().enumerate() {
                let reading = agreement.reading(axis, starts[member] as usize + bit)?;
                classes.counts[axis] = reading.basis.count as u32;
                classes.with_rest[member] |= u32::from(reading.has_rest) << bit;
            }
        }
        Ok((Self { agreement: *agreement, starts }, classes))
    }

    /// What [`Self::for_each`] holds during a visit.
    pub fn visit_size(shared: usize) -> Size {
        Parts::size(shared)
    }

    pub fn for_each(
        &self,
        class: &Class,
        work: &mut Workspace,
        mut visit: impl FnMut(&Member<'_, 'a>, &mut Workspace) -> Result<()>,
    ) -> Result<()> {
        let mut work = work.scope();
        let Parts { parts, places } = Parts::take(class.shared, &mut work)?;
        for (member, rest) in class.members() {
            let id = self.agreement.first_member + member;
            let component = self.agreement.recipe.component(id)?;
            let mut readings = [Reading::default(); MAX_AXES];
            for ((reading, axis), place) in
                readings.iter_mut().zip(component.axes.iter()).zip(self.starts[member]..)
            {
                *reading = self.agreement.reading(axis, place as usize)?;
            }
            let mut count = 0;
            let mut end = 0;
            for [mask, offset, length] in class.parts(member, rest) {
                (0..length).for_each(|index| places[(end + index) as usize] = offset + index);
                parts[count] = [mask, end, end + length];
                count += 1;
                end += length;
            }
            let member = Member {
                id,
                component,
                readings,
                rest,
                parts: &parts[..count],
                places: &places[..end as usize],
            };
            visit(&member, &mut work.scope())?;
        }
        Ok(())
    }

    pub fn factor_size(shared: usize) -> Size {
        Summing::size(shared).and(Self::visit_size(shared))
    }

    /// Writes the Cholesky factor of the shared coordinates' precisions. `variance` is that of a member's noise.
    pub fn factor(
        &self,
        class: &Class,
        variance: impl Fn(&Member) -> f64,
        lower: &mut Matrix,
        work: &mut Workspace,
    ) -> Result<()> {
        {
            let mut work = work.scope();
            let Summing { mut own, largest } = Summing::take(class.shared, &mut work)?;
            self.for_each(class, &mut work, |member, _| {
                member.write_precisions(variance(member), &mut own);
                let most = (0..own.rows()).map(|j| own[(j, j)]).fold(0.0, f64::max);
                for (j, &place) in member.places.iter().enumerate() {
                    let column = lower.column_mut(place as usize);
                    member
                        .places
                        .iter()
                        .zip(own.column(j))
                        .for_each(|(&row, entry)| column[row as usize] += entry);
                    largest[place as usize] += most;
                }
                Ok(())
            })?;
            for (j, &largest) in largest.iter().enumerate() {
                let ridge =
                    if class.shared > 1 { OWN_RIDGE * lower[(j, j)] + LARGEST_RIDGE * largest } else { 0.0 };
                lower[(j, j)] += if largest > 0.0 { ridge } else { 1.0 };
            }
        }
        // Sizes for estimating are stated for no back end in particular.
        cholesky(lower, &mut work.scope().with_backend(Backend::Portable))
    }
}

impl<'a> Member<'_, 'a> {
    pub fn readings(&self) -> &[Reading<'a>] {
        &self.readings[..self.component.axes.len()]
    }

    pub fn takes_rest(&self, bit: usize) -> bool {
        self.rest >> bit & 1 == 1
    }

    /// Each part's mask, and where it lies in the list.
    pub fn parts(&self) -> impl Iterator<Item = (u32, Range<usize>)> + Clone {
        self.parts.iter().map(|&[mask, start, end]| (mask, start as usize..end as usize))
    }

    /// A subset of a shared part is shared, and the masks are in decreasing order.
    fn span(&self, mask: u32) -> Range<usize> {
        let [_, start, end] = self.parts[self.parts.partition_point(|part| part[0] > mask)];
        start as usize..end as usize
    }

    /// The coordinates of an axis besides the total.
    fn others(&self, bit: usize) -> usize {
        self.readings[bit].basis.count - 1
    }

    /// For each axis of a part, from the last, which coordinate its entry `index` has.
    pub fn digits(&self, mask: u32, mut index: usize) -> impl Iterator<Item = (usize, usize)> {
        bits(mask).rev().map(move |bit| {
            let digit = 1 + index % self.others(bit);
            index /= self.others(bit);
            (bit, digit)
        })
    }

    /// What it tells of its shared coordinates, under noise of this variance.
    pub fn write_precisions(&self, variance: f64, out: &mut Matrix) {
        out.reshape(self.places.len(), self.places.len());
        out.entries_mut().fill(0.0);
        for (source, _) in self.parts() {
            let totalled = (0..self.readings().len()).filter(|&bit| (source | self.rest) >> bit & 1 == 0);
            let variance =
                totalled.fold(variance, |product, bit| product * self.readings[bit].total_variance);
            for (mask, span) in self.parts().filter(|(mask, _)| variance > 0.0 && mask & !source == 0) {
                for (index, j) in span.enumerate() {
                    let mut digits = [0; MAX_AXES];
                    self.digits(mask, index).for_each(|(bit, digit)| digits[bit] = digit);
                    let line =
                        |bit: usize| self.readings[bit].information.line(digits[bit], self.others(bit) + 1);
                    for rows in submasks(source) {
                        let scale = bits(source & !rows)
                            .fold(1.0 / variance, |product, bit| product * line(bit).get(0));
                        let lines = bits(rows).map(|bit| Floats(&line(bit).0[1..]));
                        add_product(&mut out.column_mut(j)[self.span(rows)], scale, lines);
                    }
                }
            }
        }
    }

    /// Turns a list of its shared coordinates into its [own](Reading).
    pub fn make_own(&self, list: &mut [f64]) {
        for bit in bits(self.parts.iter().fold(0, |all, part| all | part[0])) {
            let others = self.others(bit);
            for (mask, span) in self.parts().filter(|(mask, _)| mask >> bit & 1 == 1) {
                let faster =
                    bits(mask).filter(|&later| later > bit).map(|later| self.others(later)).product();
                let totals = self.span(mask ^ 1 << bit);
                // A smaller mask comes later in the list.
                let (front, back) = list.split_at_mut(totals.start);
                for (index, run) in front[span].chunks_exact_mut(faster).enumerate() {
                    let part = self.readings[bit].parts.get(1 + index % others);
                    add_scaled(run, -part, &back[index / others * faster..]);
                }
            }
        }
    }
}

/// `out += scale ·` the Kronecker product of some vectors.
fn add_product<'a>(out: &mut [f64], scale: f64, mut vectors: impl Iterator<Item = Floats<'a>> + Clone) {
    match vectors.next() {
        None => out[0] += scale,
        Some(last) if last.len() == out.len() && vectors.clone().next().is_none() => last.add_to(out, scale),
        Some(first) => {
            for (run, entry) in out.chunks_exact_mut(out.len() / first.len()).zip(first.iter()) {
                add_product(run, scale * entry, vectors.clone());
            }
        }
    }
}
