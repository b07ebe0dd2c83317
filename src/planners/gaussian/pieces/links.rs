//! What each piece costs each term.
//!
//! A term has a **slot** for each of its axes, and a last one for the whole axes. A piece makes a **choice** for each slot:
//! zero where it measures only the total, and otherwise the number of a variant, from one. A term's variance from a piece
//! is the product of its slots' costs under those choices.

use core::ops::Range;

use super::groups::{Groups, WHOLE};
use super::roles::{Extent, Group, Roles, rough_cost};
use crate::error::{DAMAGED, Result};
use crate::linalg::{Size, Workspace, layout};
use crate::workload::subsets::{Selection, Subsets};

const NONE: u32 = u32::MAX;

fn listed(number: u32) -> Option<usize> {
    (number != NONE).then_some(number as usize)
}

layout! {
    struct Lists(terms: usize, extent: &Extent) {
        first_slot: [u32; terms + 1],
        group: [u32; extent.slots],
        kind: [u32; extent.slots],
        /// Chains the slots of each group.
        next_in_group: [u32; extent.slots],
        first_in_group: [u32; extent.groups],
        first_cost: [u32; extent.slots + 1],
        first_choice: [u32; extent.pieces + 1],
        /// For each axis of each piece, and then for its whole axes.
        choices: [u8; extent.piece_slots],
    }
}

layout! {
    pub(super) struct Prices(extent: &Extent) {
        /// For each choice of each slot.
        pub costs: [f64; extent.slot_choices],
        /// Twice the slope of the sum of the roots in each of those costs.
        pub pulls: [f64; extent.slot_choices],
        /// The root of each piece's cost.
        pub roots: [f64; extent.pieces],
    }
}

pub(super) struct Links<'w, 'a> {
    pub pieces: Subsets<'w, 'a>,
    lists: Lists<'w>,
    pub prices: Prices<'w>,
}

impl<'w, 'a> Links<'w, 'a> {
    pub fn size(roles: &Roles, extent: &Extent) -> Result<Size> {
        let lists = Lists::size(roles.workload.term_count(), extent);
        Ok(Subsets::size(&roles.workload, Selection::All)?.and(lists).and(Prices::size(extent)))
    }

    /// With rough costs, and the first variant wherever one is needed.
    pub fn new(
        roles: &Roles<'a>,
        extent: &Extent,
        groups: &Groups,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let workload = &roles.workload;
        let pieces = Subsets::on_axes(workload, Selection::All, &|axis| roles.has_rest(axis), work)?;
        let lists = Lists::take(workload.term_count(), extent, work)?;
        let mut links = Self { pieces, lists, prices: Prices::take(extent, work)? };
        links.lists.first_in_group.fill(NONE);
        for (index, term) in workload.terms().enumerate() {
            let first = links.lists.first_slot[index] as usize;
            links.lists.first_slot[index + 1] = (first + term.axes.len() + 1) as u32;
            let in_group = |group: Group| {
                let number = roles.groups().position(|own| own == group)?;
                Some((number, groups.kind_of(roles, number, group, index)?))
            };
            for (slot, (axis, factor)) in (first..).zip(term.factors()) {
                let bins = factor.cells as f64;
                match roles.group_of(axis) {
                    None => links.add_slot(slot, None, 2, [1.0 / bins, (bins - 1.0) * (bins - 1.0) / bins]),
                    Some(Group::Whole) => links.add_slot(slot, None, 1, [1.0; 2]),
                    Some(split) => {
                        let place = in_group(split).ok_or(DAMAGED)?;
                        let costs = [factor.magnitudes().squares / (bins * bins), rough_cost(&factor)];
                        links.add_slot(slot, Some(place), groups.variants(place.0) + 1, costs);
                    }
                }
            }
            let cost = roles
                .factors(&term, Group::Whole)
                .fold(term.weight, |cost, factor| cost * rough_cost(&factor));
            links.add_slot(
                first + term.axes.len(),
                in_group(Group::Whole),
                groups.variants(WHOLE) + 1,
                [cost; 2],
            );
        }
        for piece in 0..links.pieces.len() {
            let members = links.pieces.members(piece);
            let is_whole = |&[term, _]: &[u32; 2]| {
                workload
                    .term_axes(term as usize)
                    .iter()
                    .any(|axis| roles.group_of(axis) == Some(Group::Whole))
            };
            let first = links.lists.first_choice[piece] as usize;
            let last = first + members[0][1].count_ones() as usize;
            links.lists.choices[first..last].fill(1);
            links.lists.choices[last] = members.iter().any(is_whole).into();
            links.lists.first_choice[piece + 1] = last as u32 + 1;
        }
        Ok(links)
    }

    /// `costs` are for the total, and for every other choice.
    fn add_slot(&mut self, slot: usize, place: Option<(usize, usize)>, choices: usize, costs: [f64; 2]) {
        let lists = &mut self.lists;
        lists.first_cost[slot + 1] = lists.first_cost[slot] + choices as u32;
        lists.group[slot] = NONE;
        if let Some((group, kind)) = place {
            lists.group[slot] = group as u32;
            lists.kind[slot] = kind as u32;
            lists.next_in_group[slot] = core::mem::replace(&mut lists.first_in_group[group], slot as u32);
        }
        let own = self.costs_of(slot);
        self.prices.costs[own.clone()].fill(costs[1]);
        self.prices.costs[own.start] = costs[0];
    }

    pub fn slots(&self, term: usize) -> Range<usize> {
        self.lists.first_slot[term] as usize..self.lists.first_slot[term + 1] as usize
    }

    /// `None` for a symmetric axis, and for the place of a whole one.
    pub fn group(&self, slot: usize) -> Option<usize> {
        listed(self.lists.group[slot])
    }

    pub fn kind(&self, slot: usize) -> usize {
        self.lists.kind[slot] as usize
    }

    pub fn slots_in(&self, group: usize) -> impl Iterator<Item = usize> {
        core::iter::successors(listed(self.lists.first_in_group[group]), |&slot| self.next_in_group(slot))
    }

    pub fn next_in_group(&self, slot: usize) -> Option<usize> {
        listed(self.lists.next_in_group[slot])
    }

    /// Where a slot's choices lie in the costs and the pulls.
    pub fn costs_of(&self, slot: usize) -> Range<usize> {
        self.lists.first_cost[slot] as usize..self.lists.first_cost[slot + 1] as usize
    }

    pub fn pull(&self, slot: usize, choice: usize) -> f64 {
        self.prices.pulls[self.costs_of(slot).start + choice]
    }

    /// Each slot of a term, with the choice that a piece makes for it. `mask` is the piece's among the term's axes.
    pub fn choices(&self, piece: usize, member: [u32; 2]) -> impl Iterator<Item = (usize, usize)> + Clone {
        self.lists.choices(piece, member)
    }

    /// A piece's choice for a group, unless that is an axis which it lacks.
    pub fn choice_for(&mut self, piece: usize, group: usize) -> Option<&mut u8> {
        let member = self.pieces.members(piece)[0];
        let inside = self
            .lists
            .choices(piece, member)
            .filter(|&(slot, choice)| choice > 0 || self.group(slot) == Some(WHOLE));
        let place = inside.into_iter().position(|(slot, _)| self.group(slot) == Some(group))?;
        Some(&mut self.lists.choices[self.lists.first_choice[piece] as usize + place])
    }

    pub fn cost(&self, piece: usize, member: [u32; 2]) -> f64 {
        self.lists.cost(self.prices.costs, piece, member)
    }

    /// Works out the roots and the pulls from the costs, and returns the sum of the roots.
    pub fn settle(&mut self) -> f64 {
        let Prices { costs, pulls, roots } = &mut self.prices;
        let lists = &self.lists;
        pulls.fill(0.0);
        for (piece, root) in roots.iter_mut().enumerate().take(self.pieces.len()) {
            let members = self.pieces.members(piece);
            let cost: f64 = members.iter().map(|&member| lists.cost(costs, piece, member)).sum();
            *root = libm::sqrt(cost.max(f64::MIN_POSITIVE));
            for &member in members {
                let part = lists.cost(costs, piece, member) / *root;
                for place in lists.places(piece, member) {
                    pulls[place] += part / costs[place];
                }
            }
        }
        roots.iter().sum()
    }
}

impl Lists<'_> {
    fn choices(&self, piece: usize, [term, mask]: [u32; 2]) -> impl Iterator<Item = (usize, usize)> + Clone {
        let slots = self.first_slot[term as usize] as usize..self.first_slot[term as usize + 1] as usize;
        let inside = mask | 1 << (slots.len() - 1);
        let own = &self.choices[self.first_choice[piece] as usize..];
        slots.enumerate().map(move |(bit, slot)| {
            let before = (inside & ((1 << bit) - 1)).count_ones() as usize;
            (slot, if inside >> bit & 1 == 1 { own[before].into() } else { 0 })
        })
    }

    fn places(&self, piece: usize, member: [u32; 2]) -> impl Iterator<Item = usize> {
        self.choices(piece, member).map(|(slot, choice)| self.first_cost[slot] as usize + choice)
    }

    fn cost(&self, costs: &[f64], piece: usize, member: [u32; 2]) -> f64 {
        self.places(piece, member).map(|place| costs[place]).product()
    }
}
