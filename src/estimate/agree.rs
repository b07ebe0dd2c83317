//! Moves each block's own estimate to the least-squares estimate from them all, as the plan's [`Agreement`] describes.
//!
//! The step is a projection that is orthogonal in the noise's metric. So it takes the covariance of the blocks' own estimates
//! with any one answer to the covariance that they have afterwards, with no need of its transpose.

use crate::error::Result;
use crate::linalg::{
    Backend, Matrix, Size, Workspace, add_scaled, kronecker, kronecker_size, layout, multiply_vector,
    solve_lower,
};
use crate::plan::Plan;
use crate::plan::agreement::{Agreement, Class, MAX_AXES, Member, Members, Reading, bits};
use crate::workload::{Counts, Term, table_cells};

/// Each pass solves for what the last one's ridge and rounding left.
const PASSES: usize = 3;

layout! {
    /// A class has the same equations in each fibre: each cell of the axes on which it takes the rest.
    struct Solving(shared: usize, values: usize) {
        lower: Matrix(shared, shared),
        solution: [f64; values],
        step: [f64; values],
    }
}

layout! {
    struct Lists(shared: usize, cells: usize) {
        precisions: Matrix(shared, shared),
        gaps: [f64; shared],
        pulls: [f64; shared],
        places: [u32; shared],
        coordinates: [f64; cells],
    }
}

pub(super) fn size(plan: &Plan) -> Size {
    let Ok(Some(agreement)) = Agreement::of(plan) else { return Size::ZERO };
    let shared = agreement.most_shared;
    let of_member = |table: Term| {
        let shapes = table.factors().map(|(_, factor)| (factor.cells, factor.cells));
        let moving = Counts::size(table.cells()).and(kronecker_size(shapes));
        Lists::size(shared, table.cells()).and(moving)
    };
    let members = agreement.tables.terms().map(of_member).fold(Size::ZERO, Size::or);
    let steps = Members::factor_size(shared).or(Members::visit_size(shared).and(members));
    // Each shared value is in two tables.
    Members::size(agreement.bounds()).and(Solving::size(shared, plan.outputs / 2)).and(steps)
}

/// `values` are laid out like a measurement, and give each block's variance.
pub(super) fn agree(plan: &Plan, values: &[f64], outputs: &mut [f64], work: &mut Workspace) -> Result<()> {
    let Some(agreement) = Agreement::of(plan)? else { return Ok(()) };
    let work = &mut work.scope_within(|_| size(plan));
    let variance = |member: &Member| {
        let blocks =
            member.component.sources().filter_map(|(id, by)| Some((plan.strategy.block(id).ok()?, by)));
        blocks.map(|(block, by)| by * by * values[block.first_word]).sum::<f64>()
    };
    let (members, mut classes) = Members::new(&agreement, work)?;
    classes.for_each(|class| {
        class.check(agreement.most_shared)?;
        work.report("making the tables agree", class.progress())?;
        let work = &mut work.scope();
        let fibres = table_cells(plan.strategy.sizes, class.axes());
        let Solving { mut lower, solution, step } =
            Solving::take(class.shared, class.shared.saturating_mul(fibres), work)?;
        members.factor(class, variance, &mut lower, work)?;
        let mut step = Matrix::new(step, class.shared, fibres);
        for _ in 0..if class.shared > 1 { PASSES } else { 1 } {
            step.entries_mut().fill(0.0);
            members.for_each(class, work, |member, work| {
                let mut table = Table::read(member, class, outputs, work)?;
                member.write_precisions(variance(member), &mut table.lists.precisions);
                (0..fibres).for_each(|fibre| table.add_pulls(fibre, solution, step.column_mut(fibre)));
                Ok(())
            })?;
            solve_lower(lower.view(), &mut step, Backend::Portable);
            solve_lower(lower.t(), &mut step, Backend::Portable);
            add_scaled(solution, -1.0, step.entries());
        }
        members.for_each(class, work, |member, work| {
            Table::read(member, class, outputs, work)?.move_to(solution, fibres, outputs, work)
        })
    })
}

/// A member's table, with cells on the class's axes and coordinates on the others.
struct Table<'m, 'w, 'a> {
    member: &'m Member<'m, 'a>,
    shared: usize,
    strides: [usize; MAX_AXES],
    /// Its `places` say where each shared coordinate is in the first fibre.
    lists: Lists<'w>,
}

fn width(member: &Member, bit: usize, reading: &Reading) -> usize {
    if member.takes_rest(bit) { reading.basis.cells } else { reading.basis.count }
}

impl<'m, 'w, 'a> Table<'m, 'w, 'a> {
    fn read(
        member: &'m Member<'m, 'a>,
        class: &Class,
        outputs: &[f64],
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let readings = member.readings().iter().enumerate();
        let mut strides = [0; MAX_AXES];
        let length = readings.clone().rev().fold(1, |stride, (bit, reading)| {
            strides[bit] = stride;
            stride * width(member, bit, reading)
        });
        let lists = Lists::take(member.places.len(), length, work)?;
        for (mask, span) in member.parts() {
            for (index, place) in lists.places[span].iter_mut().enumerate() {
                *place = member.digits(mask, index).map(|(bit, digit)| (digit * strides[bit]) as u32).sum();
            }
        }
        let apply = |&(bit, reading): &(usize, &Reading), counts: &[f64], out: &mut [f64]| {
            if member.takes_rest(bit) {
                out.copy_from_slice(counts)
            } else {
                reading.basis.write_coordinates(counts, out)
            }
        };
        let shape = |&(bit, reading): &(usize, &Reading)| (width(member, bit, reading), reading.basis.cells);
        let counts = &outputs[member.component.first_output..][..member.component.outputs];
        kronecker(readings, shape, apply, counts, lists.coordinates, work)?;
        Ok(Self { member, shared: class.shared, strides, lists })
    }

    fn start_of(&self, mut fibre: usize) -> usize {
        let each = bits(self.member.rest).rev().map(|bit| {
            let cells = self.member.readings()[bit].basis.cells;
            let cell = fibre % cells;
            fibre /= cells;
            cell * self.strides[bit]
        });
        each.sum()
    }

    /// How far the solution is from its own values.
    fn write_gaps(&mut self, fibre: usize, solution: &[f64]) {
        let own = &self.lists.coordinates[self.start_of(fibre)..];
        let solution = &solution[fibre * self.shared..];
        for ((gap, &place), &shared) in
            self.lists.gaps.iter_mut().zip(&*self.lists.places).zip(self.member.places)
        {
            *gap = solution[shared as usize] - own[place as usize];
        }
    }

    fn add_pulls(&mut self, fibre: usize, solution: &[f64], sums: &mut [f64]) {
        self.write_gaps(fibre, solution);
        multiply_vector(self.lists.pulls, self.lists.precisions.view(), self.lists.gaps);
        self.member
            .places
            .iter()
            .zip(&*self.lists.pulls)
            .for_each(|(&place, pull)| sums[place as usize] += pull);
    }

    fn move_to(
        mut self,
        solution: &[f64],
        fibres: usize,
        outputs: &mut [f64],
        work: &mut Workspace,
    ) -> Result<()> {
        let member = self.member;
        let Counts { counts } = Counts::take(member.component.outputs, work)?;
        let changes = &mut counts[..self.lists.coordinates.len()];
        for fibre in 0..fibres {
            self.write_gaps(fibre, solution);
            member.make_own(self.lists.gaps);
            let changes = &mut changes[self.start_of(fibre)..];
            self.lists
                .places
                .iter()
                .zip(&*self.lists.gaps)
                .for_each(|(&place, &gap)| changes[place as usize] = gap);
        }
        self.lists.coordinates.copy_from_slice(changes);
        let apply = |&(bit, reading): &(usize, &Reading), change: &[f64], out: &mut [f64]| {
            if member.takes_rest(bit) {
                reading.basis.write_rest(change, out)
            } else {
                reading.lift(change, out)
            }
        };
        let shape = |&(bit, reading): &(usize, &Reading)| (reading.basis.cells, width(member, bit, reading));
        kronecker(member.readings().iter().enumerate(), shape, apply, self.lists.coordinates, counts, work)?;
        add_scaled(&mut outputs[member.component.first_output..], 1.0, counts);
        Ok(())
    }
}
