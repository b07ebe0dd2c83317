//! Gives each level a side of its own.
//!
//! Which labels occur may be private. So a level gets a side because no other pairing is possible, or by its
//! position where further labels could not change that. Anything else is refused.

use super::levels::Level;
use super::sides::Sides;
use crate::error::{Error, Result, listed};

/// The side of each level, or `None` if the levels cannot cover the sides in use one for one.
pub(super) fn pair(levels: &[Level], sides: &Sides) -> Result<Option<Vec<usize>>> {
    let needed: Vec<usize> = (0..sides.all.len()).filter(|&side| sides.all[side].is_needed()).collect();
    if levels.len() < needed.len() {
        return Ok(None);
    }
    let has_spare = levels.len() > needed.len();
    let choices = |level: &Level| {
        level.candidates.iter().copied().filter(|side| has_spare || needed.contains(side)).collect()
    };
    let mut pairing =
        Pairing { choices: levels.iter().map(choices).collect(), paired: vec![None; levels.len()], needed };
    while let Some(pair) = pairing.forced().or_else(|| pairing.added_up()) {
        pairing.settle(pair);
    }
    let is_stuck = pairing.open().any(|level| pairing.choices[level].is_empty())
        || pairing.open().count() < pairing.needed.len()
        || pairing.needed.iter().any(|&side| pairing.takers(side).next().is_none());
    if is_stuck {
        return Ok(None);
    }
    for pair in pairing.in_order(levels, sides)? {
        pairing.settle(pair);
    }
    Ok(pairing.paired.into_iter().collect())
}

#[derive(Clone, Copy)]
struct Pair {
    level: usize,
    side: usize,
}

struct Pairing {
    /// For each level, the sides that it may still get.
    choices: Vec<Vec<usize>>,
    paired: Vec<Option<usize>>,
    /// The sides that still need a level.
    needed: Vec<usize>,
}

impl Pairing {
    fn open(&self) -> impl Iterator<Item = usize> {
        (0..self.paired.len()).filter(|&level| self.paired[level].is_none())
    }

    fn takers(&self, side: usize) -> impl Iterator<Item = usize> {
        self.open().filter(move |&level| self.choices[level].contains(&side))
    }

    fn settle(&mut self, Pair { level, side }: Pair) {
        self.paired[level] = Some(side);
        self.needed.retain(|&other| other != side);
        self.choices.iter_mut().for_each(|choices| choices.retain(|&other| other != side));
    }

    /// A level with one side left, or a needed side with one level left.
    fn forced(&self) -> Option<Pair> {
        let by_level = self.open().find(|&level| self.choices[level].len() == 1);
        by_level.map(|level| Pair { level, side: self.choices[level][0] }).or_else(|| {
            let side = *self.needed.iter().find(|&&side| self.takers(side).count() == 1)?;
            Some(Pair { level: self.takers(side).next()?, side })
        })
    }

    /// Once the sides in use have their levels, it does not matter which unused side another gets.
    fn added_up(&self) -> Option<Pair> {
        let level = self.open().min_by_key(|&level| self.choices[level].len())?;
        Some(Pair { level, side: *self.choices[level].first()? }).filter(|_| self.needed.is_empty())
    }

    /// The open levels take the free sides in the order of counts without labels.
    fn in_order(&self, levels: &[Level], sides: &Sides) -> Result<Vec<Pair>> {
        let is_safe = |&Pair { level, side }: &Pair| {
            let choices = &self.choices[level];
            let own = &sides.all[side];
            let is_alike = |&other: &usize| own.column.has_bins_of(&sides.all[other].column);
            choices.contains(&side) && (levels[level].size == own.size() || choices.iter().all(is_alike))
        };
        let attempt = |order: &Vec<usize>| {
            let is_free = |&side: &usize| sides.all[side].size() > 1 && !self.paired.contains(&Some(side));
            let free: Vec<usize> = order.iter().copied().filter(is_free).collect();
            let pairs: Vec<Pair> =
                self.open().zip(&free).map(|(level, &side)| Pair { level, side }).collect();
            (free.len() == self.open().count() && pairs.iter().all(is_safe)).then_some(pairs)
        };
        sides.orders.iter().find_map(attempt).ok_or_else(|| {
            let (which, fix) = match sides.labels.domain() {
                Some(_) => (
                    listed(self.needed.iter().map(|&side| sides.all[side].column.name())),
                    "name the rows, the columns or each level after the domain's column",
                ),
                None => ("each axis".into(), "list every cell, or name the axes in a domain"),
            };
            Error::input(format!("it is not clear which of the labels are for {which}")).with_fix(fix)
        })
    }
}
