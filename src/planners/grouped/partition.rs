//! Divides the terms into the groups that cost least, if each has a block and a share of the budget to itself.
//!
//! Least squares over the blocks can only lower that cost.

use super::NONE;
use super::pool::Pool;
use super::products::Fitter;
use crate::error::Result;
use crate::linalg::{Workspace, layout};
use crate::plan::agreement::{bits, submasks};
use crate::workload::Workload;

/// Up to this many terms, every division is tried.
pub(super) const MAX_EXHAUSTED: usize = 10;
/// Past this many, only terms that are [close](are_close) are tried together.
const MAX_PAIRED: usize = 512;
const MAX_PASSES: usize = 4;
const STAGE: &str = "grouping the terms";

layout! {
    pub(super) struct Partition(workload: &Workload) {
        /// The terms, group after group; where each group ends; and its [share](Pool::share).
        terms: [u32; workload.term_count()],
        ends: [u32; workload.term_count()],
        shares: [f64; workload.term_count()],
        count: usize = 0,
        /// While merging: the terms from the dearest, the groups as linked lists of places among them, and one group.
        order: [u32; workload.term_count()],
        next: [u32; workload.term_count()],
        trial: [u32; workload.term_count()],
        /// For each set of terms: its least sum of shares, its share as one group, and the group of its first term.
        least: [f64; 1 << workload.term_count().min(MAX_EXHAUSTED)],
        alone: [f64; 1 << workload.term_count().min(MAX_EXHAUSTED)],
        first_group: [u32; 1 << workload.term_count().min(MAX_EXHAUSTED)],
    }
}

/// Groups of a few terms, as sets of their places from the dearest; and then empty sets.
#[derive(Clone, Copy, PartialEq, Default)]
pub(super) struct Division([u32; MAX_EXHAUSTED]);

impl Division {
    pub fn whole(terms: usize) -> Self {
        Self(core::array::from_fn(|place| if place == 0 { (1 << terms) - 1 } else { 0 }))
    }

    pub fn groups(&self) -> impl Iterator<Item = u32> {
        self.0.into_iter().filter(|&group| group != 0)
    }
}

impl Partition<'_> {
    /// Each group's terms and share.
    pub fn groups(&self) -> impl Iterator<Item = (&[u32], f64)> + Clone {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        let spans = starts
            .zip(&self.ends[..self.count])
            .map(|(start, &end)| &self.terms[start as usize..end as usize]);
        spans.zip(self.shares.iter().copied())
    }

    pub fn sum_of_shares(&self) -> f64 {
        self.shares[..self.count].iter().sum()
    }

    /// Divides the terms that `include` accepts.
    pub fn choose(
        &mut self,
        pool: &Pool,
        fitter: &mut Fitter,
        include: impl Fn(u32) -> bool,
        work: &Workspace,
    ) -> Result<()> {
        let mut count = 0;
        for term in (0..self.terms.len() as u32).filter(|&term| include(term)) {
            self.order[count] = term;
            self.shares[term as usize] = fitter.fit(pool, &[term]).cost;
            count += 1;
        }
        let cost = |term: &u32| self.shares[*term as usize];
        self.order[..count].sort_unstable_by(|a, b| cost(b).total_cmp(&cost(a)).then(a.cmp(b)));
        self.count = 0;
        if count <= MAX_EXHAUSTED {
            self.exhaust(pool, fitter, count, work)
        } else {
            self.merge(pool, fitter, count, work)
        }
    }

    /// Keeps the groups, after a change in what the axes may have.
    pub fn refit(&mut self, pool: &Pool, fitter: &mut Fitter, work: &Workspace) -> Result<()> {
        let mut start = 0;
        for (share, &end) in self.shares.iter_mut().zip(&self.ends[..self.count]) {
            *share = pool.share(fitter.fit(pool, &self.terms[start..end as usize]).cost);
            start = end as usize;
        }
        if start <= 64 || !self.sum_of_shares().is_finite() {
            self.choose(pool, fitter, |_| true, work)
        } else {
            Ok(())
        }
    }

    /// Adds the first terms of `trial` as a group.
    fn push(&mut self, length: usize, share: f64) {
        let start = self.count.checked_sub(1).map_or(0, |last| self.ends[last] as usize);
        self.terms[start..][..length].copy_from_slice(&self.trial[..length]);
        self.ends[self.count] = (start + length) as u32;
        self.shares[self.count] = share;
        self.count += 1;
    }

    fn list_set(&mut self, set: u32) -> usize {
        let places = bits(set);
        self.trial.iter_mut().zip(places).for_each(|(slot, place)| *slot = self.order[place]);
        set.count_ones() as usize
    }

    fn exhaust(&mut self, pool: &Pool, fitter: &mut Fitter, count: usize, work: &Workspace) -> Result<()> {
        work.report(STAGE, 0.0)?;
        for set in 1..1u32 << count {
            let length = self.list_set(set);
            self.alone[set as usize] = pool.share(fitter.fit(pool, &self.trial[..length]).cost);
            let first = 1 << set.trailing_zeros();
            let with = |group: &u32| self.alone[*group as usize] + self.least[(set ^ group) as usize];
            let groups = submasks(set ^ first).map(|others| others | first);
            let best = groups.min_by(|a, b| with(a).total_cmp(&with(b))).unwrap_or(first);
            self.least[set as usize] = with(&best);
            self.first_group[set as usize] = best;
        }
        self.adopt(&self.cut(&Division::whole(count), 0));
        Ok(())
    }

    /// Cuts each group into what is in `side` and what is not, and divides each part as best it can. This and the next two are
    /// for terms few enough that [`Self::choose`] has tried every division.
    pub fn cut(&self, division: &Division, side: u32) -> Division {
        let parts = division.groups().flat_map(|group| [group & side, group & !side]);
        let groups = parts.flat_map(|mut left| {
            core::iter::from_fn(move || {
                let group = (left != 0).then(|| self.first_group[left as usize])?;
                left ^= group;
                Some(group)
            })
        });
        let mut cut = Division::default();
        cut.0.iter_mut().zip(groups).for_each(|(slot, group)| *slot = group);
        cut
    }

    pub fn sum_of(&self, division: &Division) -> f64 {
        division.groups().map(|group| self.alone[group as usize]).sum()
    }

    pub fn adopt(&mut self, division: &Division) {
        self.count = 0;
        for group in division.groups() {
            let length = self.list_set(group);
            self.push(length, self.alone[group as usize]);
        }
    }

    /// Appends the terms of the group that starts at `place` to the first `length` of `trial`.
    fn list_group(&mut self, mut place: u32, mut length: usize) -> usize {
        while place != NONE {
            self.trial[length] = self.order[place as usize];
            place = self.next[place as usize];
            length += 1;
        }
        length
    }

    /// Each group in turn joins the dearer one with which it saves most. Only a group's first place has a share.
    fn merge(&mut self, pool: &Pool, fitter: &mut Fitter, count: usize, work: &Workspace) -> Result<()> {
        self.next.fill(NONE);
        (0..count).for_each(|place| {
            self.shares[place] = pool.share(fitter.fit(pool, &self.order[place..=place]).cost)
        });
        for _ in 0..MAX_PASSES {
            let mut merged = false;
            for joining in 1..count {
                work.report(STAGE, joining as f64 / count as f64)?;
                merged |=
                    self.shares[joining] >= 0.0 && self.join_best(pool, fitter, joining, count > MAX_PAIRED);
            }
            if !merged {
                break;
            }
        }
        for place in 0..count {
            // No more groups are pushed than places are passed, so none overwrites a share that is yet to be read.
            let share = self.shares[place];
            if share >= 0.0 {
                let length = self.list_group(place as u32, 0);
                self.push(length, share);
            }
        }
        // Merging two at a time can miss one table for them all.
        let together = pool.share(fitter.fit(pool, &self.order[..count]).cost);
        if together < self.sum_of_shares() {
            self.trial[..count].copy_from_slice(&self.order[..count]);
            self.count = 0;
            self.push(count, together);
        }
        Ok(())
    }

    fn join_best(&mut self, pool: &Pool, fitter: &mut Fitter, joining: usize, only_close: bool) -> bool {
        let mut best = None;
        let mut most_saved = 0.0;
        for host in 0..joining {
            if self.shares[host] < 0.0
                || (only_close && !are_close(pool, self.order[host], self.order[joining]))
            {
                continue;
            }
            let length = self.list_group(host as u32, 0);
            let length = self.list_group(joining as u32, length);
            let share = pool.share(fitter.fit(pool, &self.trial[..length]).cost);
            let saved = self.shares[host] + self.shares[joining] - share;
            if saved > most_saved {
                best = Some((host, share));
                most_saved = saved;
            }
        }
        let Some((host, share)) = best else { return false };
        let after =
            |&place: &usize| Some(self.next[place]).filter(|&next| next != NONE).map(|next| next as usize);
        let last = core::iter::successors(Some(host), after).last().unwrap_or(host);
        self.next[last] = joining as u32;
        self.shares[host] = share;
        self.shares[joining] = -1.0;
        true
    }
}

/// Whether the second term adds at most one axis to the first, and only a short one.
fn are_close(pool: &Pool, first: u32, second: u32) -> bool {
    let added =
        pool.kinds.factors(second).iter().filter(|factor| pool.kinds.listed(first, factor[0]).is_none());
    added.map(|factor| pool.kinds.cells(factor[0]).max(3)).fold(1, usize::saturating_mul) <= 8
}
