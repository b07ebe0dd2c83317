//! Pure noise along the paths of a tree. It takes subtraction from Andersson, Pagh, Steiner and Torkamani (2024), but where
//! they bound each digit of a step, this bounds their sum. That holds far more steps at the same depth.
//!
//! **Places.** A place has a signed digit for each level, and the steps take the places in dictionary order, after all zeros.
//! The first digit counts up from 0. The sizes of the others sum to at most its [radius](Tree::radius_at).
//!
//! **Paths.** A place's parent has its last nonzero digit one nearer to zero. Each such edge has independent noise, and a
//! total's noise is the sum along its path from the start.
//!
//! **Proof.** A total less its parent's is the edge's noise, plus or minus the sums of the steps between the two. The totals
//! so far are a function of those differences, taking any steps yet to come as empty. Edges of one level span steps that do
//! not overlap, so a record moves at most one edge of each level. Noise for `levels` times the sensitivity therefore keeps ε.
//!
//! That is for data that is fixed ahead. But given a run of outputs, whoever picks the data has picked two fixed neighbours,
//! and no output reads a later step. So that run is as likely as on those fixed data, and its ratio keeps the same bound.
//!
//! **State.** Each step draws one value. An edge that leads forwards takes it at once, and each level keeps the sum of those, to
//! take back later. Edges that lead backwards are all needed at once, and then leave one at a time. They lie in a stack of
//! `radius` slots, and the one that leaves is replaced. The first `radius` steps lead forwards, and each also fills a slot.

use crate::error::Result;
use crate::privacy::secret::{add_product_to, add_to};
use crate::wire::{Reader, Word, Writer};

/// The shape of the tree that a stream's pure noise is summed along.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tree {
    /// The digits in a place. A record moves one edge for each.
    pub levels: u8,
    /// The most that the sizes of the later digits sum to.
    pub radius: u32,
    /// Past this first digit, that is one less.
    pub last_wide: u32,
    /// Whether the first digit is taken from it too, so that no path is longer than the radius.
    pub tapers: bool,
}

/// Where a stream is in its tree. It is public.
#[derive(Clone, Copy, Default, Debug, PartialEq)]
pub(crate) struct Place {
    pub first: u32,
    pub later: [i16; Tree::MOST_LEVELS - 1],
}

/// How the path changes from one place to the next. It is public.
#[derive(Clone, Copy, Default)]
pub(crate) struct Move {
    /// The level whose digit goes up, from 0.
    level: usize,
    /// That digit was negative, so an edge leaves the path, and none joins it at that level.
    is_return: bool,
    /// The slots that stay in use.
    height: usize,
    /// The slots that join them.
    pushed: usize,
}

impl Tree {
    pub(crate) const MOST_LEVELS: usize = 7;
    pub(crate) const MOST_RADIUS: u32 = 1024;

    pub(super) fn write(&self, fields: &mut Writer) -> Result<()> {
        fields.u8(self.levels)?;
        fields.put(&self.radius.to_le_bytes())?;
        fields.put(&self.last_wide.to_le_bytes())?;
        fields.flag(self.tapers)
    }

    pub(super) fn read(fields: &mut Reader) -> Result<Self> {
        Ok(Self {
            levels: fields.u8()?,
            radius: fields.u32()?,
            last_wide: fields.u32()?,
            tapers: fields.flag()?,
        })
    }

    pub(super) fn is_sound(&self) -> bool {
        let most_radius = if self.levels == 1 { 0 } else { Self::MOST_RADIUS };
        (1..=Self::MOST_LEVELS).contains(&self.levels.into()) && self.radius <= most_radius
    }

    /// For each row: the sums of the later levels, and then the slots.
    pub(crate) fn words(&self) -> usize {
        self.later_levels() + self.radius as usize
    }

    fn later_levels(&self) -> usize {
        usize::from(self.levels).saturating_sub(1)
    }

    pub(crate) fn radius_at(&self, first: u32) -> u32 {
        let taper = if self.tapers { first } else { 0 };
        self.radius.saturating_sub(taper).saturating_sub((first > self.last_wide).into())
    }

    pub(super) fn has(&self, place: &Place) -> bool {
        let size: u32 = place.later.iter().map(|digit| u32::from(digit.unsigned_abs())).sum();
        place.first < u32::MAX && size <= self.radius_at(place.first)
    }

    /// Raises the last digit that can go up. The next then goes as low as it can, which leaves the rest at zero.
    pub(crate) fn advance(&self, place: &mut Place) -> Move {
        let mut change = Move::default();
        let mut room_before = self.radius_at(place.first + 1) as i16;
        let mut room = self.radius_at(place.first) as i16;
        let mut height = 0;
        for (level, &digit) in (1..).zip(place.later.iter().take(self.later_levels())) {
            if digit < room {
                let height = height + (digit + 1).min(0).unsigned_abs() as usize;
                change = Move { level, is_return: digit < 0, height, pushed: 0 };
                room_before = room - (digit + 1).abs();
            }
            room -= digit.abs();
            height += digit.min(0).unsigned_abs() as usize;
        }
        place.first += u32::from(change.level == 0);
        for (level, digit) in (1..).zip(place.later.iter_mut().take(self.later_levels())) {
            if level == change.level {
                *digit += 1;
            } else if level == change.level + 1 {
                *digit = -room_before;
                change.pushed = room_before as usize;
            } else if level > change.level {
                *digit = 0;
            }
        }
        change
    }

    /// Where a row keeps the second value that this step draws, if it draws one. Steps count from 0.
    pub(super) fn slot_filled_at(&self, step: u32) -> Option<usize> {
        (step < self.radius).then(|| self.later_levels() + step as usize)
    }

    /// Turns a fresh value into the change in the path's noise, and moves one row's state on.
    pub(super) fn correlate(&self, change: &Move, noise: &mut Word, state: &mut [Word]) {
        let Some((sums, slots)) = state.split_at_mut_checked(self.later_levels()) else { return };
        if change.is_return {
            if let Some(slot) = slots.get_mut(change.height) {
                let leaving = core::mem::replace(slot, core::mem::take(noise));
                add_product_to(noise, &leaving, -1);
            }
        } else if let Some(sum) = sums.get_mut(change.level.wrapping_sub(1)) {
            add_to(sum, noise);
        }
        // The next level's digit was at its highest, and any after it were zero.
        if let Some(sum) = sums.get_mut(change.level) {
            add_product_to(noise, &core::mem::take(sum), -1);
        }
        slots.iter().skip(change.height).take(change.pushed).for_each(|slot| add_to(noise, slot));
    }
}

impl Place {
    pub(super) fn load(word: &Word) -> Self {
        let [a, b, c, d, rest @ ..] = word;
        let mut place = Self { first: u32::from_le_bytes([*a, *b, *c, *d]), ..Self::default() };
        place
            .later
            .iter_mut()
            .zip(rest.as_chunks().0)
            .for_each(|(digit, bytes)| *digit = i16::from_le_bytes(*bytes));
        place
    }

    pub(super) fn save(&self, word: &mut Word) {
        let [a, b, c, d, rest @ ..] = word;
        [*a, *b, *c, *d] = self.first.to_le_bytes();
        rest.as_chunks_mut()
            .0
            .iter_mut()
            .zip(self.later)
            .for_each(|(bytes, digit)| *bytes = digit.to_le_bytes());
    }
}
