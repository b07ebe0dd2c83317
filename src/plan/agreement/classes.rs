//! Which coordinates the members share.
//!
//! A class takes the rest on some axes, and coordinates on all others. Those coordinates fall into **parts**: one for each set
//! of axes on which they are not the total. A part is shared if two members of the class have all its axes.

use crate::error::{DAMAGED, Result, ensure};
use crate::linalg::{Size, Workspace, layout};
use crate::workload::Workload;
use crate::workload::subsets::{Selection, Subsets};

/// The most coordinates that one class may share. Solving for them takes cubic time.
pub(crate) const MAX_SHARED: usize = 1280;

const NONE: u32 = u32::MAX;

/// The places of a mask's ones, in increasing order.
pub(crate) fn bits(mask: u32) -> impl DoubleEndedIterator<Item = usize> + Clone {
    (0..(u32::BITS - mask.leading_zeros()) as usize).filter(move |bit| mask >> bit & 1 == 1)
}

/// From the mask itself down to zero.
pub(crate) fn submasks(mask: u32) -> impl Iterator<Item = u32> + Clone {
    core::iter::successors(Some(mask), move |submask| Some(submask.checked_sub(1)? & mask))
}

layout! {
    struct Lists(axes: usize, tables: usize, subsets: usize) {
        counts: [u32; axes],
        with_rest: [u32; tables],
        in_class: [u8; tables],
        offsets: [u32; subsets],
        shared: [[u32; 2]; subsets],
    }
}

/// In a member's masks, bit `i` stands for its axis `i`.
pub(crate) struct Classes<'w, 'a> {
    tables: Workload<'a>,
    subsets: Subsets<'w, 'a>,
    /// For each axis, its coordinates. The caller fills in this and the next.
    pub counts: &'w mut [u32],
    /// For each member, the axes on which it measures a rest.
    pub with_rest: &'w mut [u32],
    in_class: &'w mut [u8],
    /// For each subset, where its part starts among the present class's shared coordinates.
    offsets: &'w mut [u32],
    /// Each shared part's subset and length.
    shared: &'w mut [[u32; 2]],
}

/// A class of two or more members.
pub(crate) struct Class<'c, 'w, 'a> {
    classes: &'c Classes<'w, 'a>,
    number: usize,
    /// How many coordinates are shared. Parts with more axes come first, and the total last.
    pub shared: usize,
    /// The subset of the longest part.
    longest: usize,
}

impl<'w, 'a> Classes<'w, 'a> {
    /// For tables with this many subsets, counted with repeats.
    pub fn size(axes: usize, tables: usize, subsets: usize) -> Size {
        Subsets::size_for(tables, subsets).and(Lists::size(axes, tables, subsets))
    }

    /// Every table must be a marginal.
    pub fn new(tables: &Workload<'a>, work: &mut Workspace<'w>) -> Result<Self> {
        let subsets = Subsets::new(tables, Selection::Marginals, work)?;
        let Lists { counts, with_rest, in_class, offsets, shared } =
            Lists::take(tables.sizes.len(), tables.term_count(), subsets.len(), work)?;
        offsets.fill(NONE);
        Ok(Self { tables: *tables, subsets, counts, with_rest, in_class, offsets, shared })
    }

    /// Each member with the axes on which the class takes the rest.
    fn members(&self, number: usize) -> impl Iterator<Item = (usize, u32)> + Clone {
        let all = self.subsets.members(number).iter().map(|&[member, mask]| (member as usize, mask));
        all.filter(|&(member, mask)| mask & !self.with_rest[member] == 0)
    }

    /// Each part that a member holds, with its subset and its length.
    fn parts(&self, member: usize, rest: u32) -> impl Iterator<Item = (u32, usize, usize)> + Clone {
        let axes = self.tables.term_axes(member);
        let others = move |bit| axes.get(bit).map_or(0, |axis| self.counts[axis] as usize - 1);
        let several = (0..axes.len()).fold(0, |mask, bit| mask | u32::from(others(bit) > 0) << bit);
        submasks(several & !rest).map(move |part| {
            let length = bits(part).map(others).fold(1, usize::saturating_mul);
            (part, self.subsets.number(member, rest | part), length)
        })
    }

    pub fn for_each(&mut self, mut visit: impl FnMut(&Class) -> Result<()>) -> Result<()> {
        for number in 0..self.subsets.len() {
            if self.members(number).nth(1).is_none() {
                continue;
            }
            let count = self.list_shared(number);
            let mut shared = 0usize;
            let mut longest = [number as u32, 0];
            let order = |subset: u32| self.subsets.members(subset as usize)[0][1].count_ones();
            let most = self.shared[..count].iter().map(|part| order(part[0])).max().unwrap_or(0);
            for axes in (0..=most).rev() {
                for &part in self.shared[..count].iter().filter(|part| order(part[0]) == axes) {
                    self.offsets[part[0] as usize] = shared.min(MAX_SHARED) as u32;
                    shared = shared.saturating_add(part[1] as usize);
                    longest = if part[1] > longest[1] { part } else { longest };
                }
            }
            let visited = visit(&Class { classes: self, number, shared, longest: longest[0] as usize });
            self.shared[..count].iter().for_each(|part| self.offsets[part[0] as usize] = NONE);
            visited?;
        }
        Ok(())
    }

    /// Returns how many parts are shared.
    fn list_shared(&mut self, number: usize) -> usize {
        let in_class = core::mem::take(&mut self.in_class);
        let offsets = core::mem::take(&mut self.offsets);
        let shared = core::mem::take(&mut self.shared);
        self.members(number).for_each(|(member, _)| in_class[member] = 1);
        let mut count = 0;
        for (_, subset, length) in self.members(number).flat_map(|(member, rest)| self.parts(member, rest)) {
            let mut holders =
                self.subsets.members(subset).iter().filter(|holder| in_class[holder[0] as usize] == 1);
            if offsets[subset] == NONE && holders.nth(1).is_some() {
                offsets[subset] = 0;
                shared[count] = [subset as u32, length.min(u32::MAX as usize) as u32];
                count += 1;
            }
        }
        self.members(number).for_each(|(member, _)| in_class[member] = 0);
        self.in_class = in_class;
        self.offsets = offsets;
        self.shared = shared;
        count
    }
}

impl Class<'_, '_, '_> {
    /// Each member with the axes on which the class takes the rest.
    pub fn members(&self) -> impl Iterator<Item = (usize, u32)> + Clone {
        self.classes.members(self.number)
    }

    /// The axes on which it takes the rest.
    pub fn axes(&self) -> impl Iterator<Item = usize> + Clone {
        self.classes.subsets.axes(self.number)
    }

    /// The axes of the part with the most coordinates.
    pub fn longest_part(&self) -> impl Iterator<Item = usize> {
        self.classes.subsets.axes(self.longest).filter(|&axis| self.axes().all(|own| own != axis))
    }

    /// Each shared part of a member: its mask, where it starts among the shared coordinates, and its length.
    pub(super) fn parts(&self, member: usize, rest: u32) -> impl Iterator<Item = [u32; 3]> {
        let all = self.classes.parts(member, rest);
        let placed = all.map(|(part, subset, length)| [part, self.classes.offsets[subset], length as u32]);
        placed.filter(|part| part[1] != NONE)
    }

    /// A plan states how large its classes are.
    pub fn check(&self, most_shared: usize) -> Result<()> {
        ensure(self.shared <= most_shared, DAMAGED)
    }

    /// How far the classes have come.
    pub fn progress(&self) -> f64 {
        self.number as f64 / self.classes.subsets.len() as f64
    }
}
