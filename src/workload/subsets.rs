//! Every subset of every chosen term's axes, numbered so that equal subsets of different terms are one.
//!
//! The counts split into orthogonal parts, one for each set of axes: the part that sums to zero along each of those
//! and is constant along the rest. A table holds exactly the parts of its subsets.

use super::{Term, Workload};
use crate::error::{Error, Result, Status};
use crate::linalg::{Size, Workspace, layout};

/// The most subsets of all terms, counted with repeats.
pub(crate) const MAX_SUBSETS: u64 = 1 << 23;

#[derive(Clone, Copy)]
pub(crate) enum Selection {
    /// Plain tables of counts.
    Marginals,
    /// Terms whose answers determine their table.
    FullRank,
    All,
}

impl Selection {
    pub fn includes(self, term: &Term) -> bool {
        match self {
            Self::Marginals => term.is_marginal(),
            Self::All => true,
            Self::FullRank => term.factors().all(|(_, factor)| factor.determines_cells()),
        }
    }
}

/// A subset is a term and a mask: bit `i` stands for the term's axis `i`. An axis of one cell is in no subset.
pub(crate) struct Subsets<'w, 'a> {
    workload: Workload<'a>,
    /// Where each term's masks start in `numbers`.
    starts: &'w mut [u32],
    numbers: &'w mut [u32],
    /// `[term, mask]` for every subset of every term, with equal subsets together.
    members: &'w mut [[u32; 2]],
    /// Where each distinct subset starts in `members`, and then the end.
    firsts: &'w mut [u32],
}

layout! {
    struct Lists(terms: usize, most: usize) {
        starts: [u32; terms],
        numbers: [u32; most],
        members: [[u32; 2]; most],
        firsts: [u32; most + 1],
    }
}

impl<'w, 'a> Subsets<'w, 'a> {
    /// The subsets of all chosen terms, with repeats.
    pub fn most(workload: &Workload, selection: Selection) -> Result<usize> {
        let each = workload
            .terms()
            .filter(|term| selection.includes(term))
            .map(|term| 1u64 << term.axes.len().min(32));
        let message = "the tables have more than the limit of 8 million sub-tables in all: ask for fewer or smaller tables";
        Some(each.sum::<u64>())
            .filter(|&most| most <= MAX_SUBSETS)
            .map(|most| most as usize)
            .ok_or(Error::new(Status::TooLarge, message))
    }

    pub fn size(workload: &Workload, selection: Selection) -> Result<Size> {
        Ok(Lists::size(workload.term_count(), Self::most(workload, selection)?))
    }

    /// For this many terms, whose [`Self::most`] is this.
    pub fn size_for(terms: usize, most: usize) -> Size {
        Lists::size(terms, most)
    }

    pub fn new(workload: &Workload<'a>, selection: Selection, work: &mut Workspace<'w>) -> Result<Self> {
        Self::on_axes(workload, selection, &|_| true, work)
    }

    /// Only the subsets of the axes that are allowed.
    pub fn on_axes(
        workload: &Workload<'a>,
        selection: Selection,
        is_allowed: &dyn Fn(usize) -> bool,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let most = Self::most(workload, selection)?;
        let Lists { starts, numbers, members, firsts } = Lists::take(workload.term_count(), most, work)?;
        let mut start = 0;
        let mut used = 0;
        for (index, term) in workload.terms().enumerate().filter(|(_, term)| selection.includes(term)) {
            starts[index] = start;
            for mask in Self::masks_on(&term, is_allowed) {
                (members[used], used) = ([index as u32, mask], used + 1);
            }
            start += 1 << term.axes.len();
        }
        let members = &mut members[..used];
        let axes = |&[term, mask]: &[u32; 2]| axes_of(workload, term as usize, mask);
        heap_sort(members, |a, b| {
            a[1].count_ones().cmp(&b[1].count_ones()).then_with(|| axes(a).cmp(axes(b))).then(a.cmp(b))
        });
        let mut count = 0;
        for (place, member) in members.iter().enumerate() {
            if place == 0 || !axes(member).eq(axes(&members[place - 1])) {
                (firsts[count], count) = (place as u32, count + 1);
            }
            numbers[(starts[member[0] as usize] + member[1]) as usize] = count as u32 - 1;
        }
        firsts[count] = used as u32;
        Ok(Self { workload: *workload, starts, numbers, members, firsts: &mut firsts[..=count] })
    }

    /// The masks of a term's subsets, in increasing order.
    pub fn masks(term: &Term) -> impl Iterator<Item = u32> + Clone + use<> {
        Self::masks_on(term, &|_| true)
    }

    pub fn masks_on(
        term: &Term,
        is_allowed: &dyn Fn(usize) -> bool,
    ) -> impl Iterator<Item = u32> + Clone + use<> {
        let is_barred = term.factors().map(|(axis, factor)| factor.cells == 1 || !is_allowed(axis));
        let barred =
            is_barred.enumerate().fold(0, |bits, (bit, is_barred)| bits | u32::from(is_barred) << bit);
        (0..1 << term.axes.len()).filter(move |mask| mask & barred == 0)
    }

    /// How many are distinct. They are numbered by size, then in order of their axes.
    pub fn len(&self) -> usize {
        self.firsts.len() - 1
    }

    pub fn number(&self, term: usize, mask: u32) -> usize {
        self.numbers[(self.starts[term] + mask) as usize] as usize
    }

    /// `[term, mask]` for each term that contains the subset.
    pub fn members(&self, number: usize) -> &[[u32; 2]] {
        &self.members[self.firsts[number] as usize..self.firsts[number + 1] as usize]
    }

    pub fn axes(&self, number: usize) -> impl Iterator<Item = usize> + Clone + use<'a> {
        let [term, mask] = self.members(number)[0];
        axes_of(&self.workload, term as usize, mask)
    }

    /// The dimension of all the parts together.
    pub fn rank(&self) -> u64 {
        let freedom = |axis| self.workload.sizes.get(axis).unwrap_or(1) as u64 - 1;
        (0..self.len())
            .map(|number| self.axes(number).map(freedom).fold(1, u64::saturating_mul))
            .fold(0, u64::saturating_add)
    }
}

fn axes_of<'a>(
    workload: &Workload<'a>,
    term: usize,
    mask: u32,
) -> impl Iterator<Item = usize> + Clone + use<'a> {
    workload
        .term_axes(term)
        .iter()
        .enumerate()
        .filter_map(move |(bit, axis)| (mask >> bit & 1 == 1).then_some(axis))
}

/// In place of `sort_unstable_by`, which would add 6 KB to every firmware that plans.
fn heap_sort<T>(items: &mut [T], order: impl Fn(&T, &T) -> core::cmp::Ordering) {
    let sink = |heap: &mut [T], mut parent: usize| {
        while let Some(child) =
            (2 * parent + 1..heap.len()).take(2).max_by(|&a, &b| order(&heap[a], &heap[b]))
            && order(&heap[parent], &heap[child]).is_lt()
        {
            heap.swap(parent, child);
            parent = child;
        }
    };
    (0..items.len() / 2).rev().for_each(|parent| sink(items, parent));
    for end in (1..items.len()).rev() {
        items.swap(0, end);
        sink(&mut items[..end], 0);
    }
}
