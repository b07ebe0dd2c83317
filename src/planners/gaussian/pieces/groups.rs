//! Each group's kinds, kept as a small workload over the group's own axes.

use core::ops::Range;

use super::roles::{Extent, Group, Roles};
use crate::error::Result;
use crate::linalg::{Size, Workspace, layout};
use crate::workload::Workload;

layout! {
    /// For each group. The lists of starts have the end too.
    struct Lists(extent: &Extent) {
        bytes: Bytes(extent.bytes),
        first_byte: [u64; extent.groups + 1],
        first_kind: [u32; extent.groups + 1],
        cells: [u32; extent.groups],
        variants: [u32; extent.groups],
        /// For each kind, a term that has it, and where its rows end among its group's.
        examples: [u32; extent.kinds],
        row_ends: [u32; extent.kinds],
    }
}

/// Groups are numbered as [`Roles::groups`] lists them, so the whole axes are group zero.
pub(super) struct Groups<'w>(Lists<'w>);

pub(super) const WHOLE: usize = 0;

impl<'w> Groups<'w> {
    pub fn size(extent: &Extent) -> Size {
        Lists::size(extent)
    }

    pub fn new(roles: &Roles, extent: &Extent, work: &mut Workspace<'w>) -> Result<Self> {
        let mut groups = Self(Lists::take(extent, work)?);
        let workload = &roles.workload;
        for (number, group) in roles.groups().enumerate() {
            let first = groups.0.first_kind[number];
            groups.0.first_kind[number + 1] = first;
            let mut rows = 0;
            for (index, term) in workload.terms().enumerate() {
                if (group == Group::Whole || roles.touches(&term, group))
                    && groups.kind_of(roles, number, group, index).is_none()
                {
                    let kind = groups.0.first_kind[number + 1] as usize;
                    rows += roles.factors(&term, group).map(|factor| factor.rows()).product::<usize>();
                    groups.0.examples[kind] = index as u32;
                    groups.0.row_ends[kind] = rows as u32;
                    groups.0.first_kind[number + 1] += 1;
                }
            }
            let lists = &mut groups.0;
            let examples = &lists.examples[first as usize..lists.first_kind[number + 1] as usize];
            let out = &mut lists.bytes[lists.first_byte[number] as usize..];
            let kinds =
                workload.restricted(roles.axes(group), examples.iter().map(|&term| term as usize), out)?;
            lists.first_byte[number + 1] = lists.first_byte[number] + kinds.as_bytes().len() as u64;
            lists.cells[number] = roles.cells(group) as u32;
            lists.variants[number] = roles.extent_of(group).variants as u32;
        }
        Ok(groups)
    }

    pub fn len(&self) -> usize {
        self.0.cells.len()
    }

    pub fn cells(&self, group: usize) -> usize {
        self.0.cells[group] as usize
    }

    /// The most that it may have, until they are chosen.
    pub fn variants(&self, group: usize) -> usize {
        self.0.variants[group] as usize
    }

    pub fn set_variants(&mut self, group: usize, count: usize) {
        self.0.variants[group] = count as u32;
    }

    /// A term for each kind.
    pub fn kinds(&self, group: usize) -> Result<Workload<'_>> {
        Workload::open(
            &self.0.bytes[self.0.first_byte[group] as usize..self.0.first_byte[group + 1] as usize],
        )
    }

    pub fn kind_count(&self, group: usize) -> usize {
        self.places(group).len()
    }

    fn places(&self, group: usize) -> Range<usize> {
        self.0.first_kind[group] as usize..self.0.first_kind[group + 1] as usize
    }

    pub fn kind_of(&self, roles: &Roles, number: usize, group: Group, term: usize) -> Option<usize> {
        let term = roles.workload.term(term).ok()?;
        self.0.examples[self.places(number)].iter().position(|&example| {
            roles.workload.term(example as usize).is_ok_and(|example| roles.same_kind(&term, &example, group))
        })
    }

    /// A kind's rows, among those of its group.
    pub fn rows_of(&self, group: usize, kind: usize) -> Range<usize> {
        let ends = &self.0.row_ends[self.places(group)];
        kind.checked_sub(1).map_or(0, |before| ends[before] as usize)..ends[kind] as usize
    }

    pub fn rows(&self, group: usize) -> usize {
        self.rows_of(group, self.kind_count(group) - 1).end
    }
}
