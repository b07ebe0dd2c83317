//! TRUSTED: counts the records of one data set, from any number of threads, and limits each person across them all.

use std::sync::Mutex;

use geodp::owned::Tally;
use geodp::{Contributions, People, Strategy};
use zeroize::Zeroizing;

use super::Records;
use super::limiter::{Limiter, Rule};
use crate::error::Result;
use crate::threads::{into_inner, lock};

/// Threads count into shards of their own while those fit in this much, and share them beyond it.
const SHARD_BYTES: usize = 40 << 20;
/// Up to this many cells, a plain histogram is several times faster to count into than a tally.
const MOST_LISTED_CELLS: usize = 1 << 17;
/// Adding a count to a tally costs about as much as adding this many records among others.
const FEW: u64 = 4;

/// How many bins wait for a tally.
const WAITING: usize = 1 << 16;

pub struct Counter<'p> {
    strategy: Strategy<'p>,
    contributions: Contributions,
    sizes: Vec<u32>,
    limiter: Option<Limiter>,
    /// Each is made when a thread first needs it.
    shards: Vec<Mutex<Option<Shard<'p>>>>,
}

enum Shard<'p> {
    Histogram(Zeroizing<Vec<u64>>),
    /// With records that wait to be counted together, since each call of a tally goes through all its tables.
    Tally(Tally<'p>, Zeroizing<Vec<u32>>),
}

impl<'p> Counter<'p> {
    /// If the limit says that it is enforced, every record must come with its person.
    ///
    /// `per_cell` is as the user gave it. The limit may have rounded it up.
    pub fn new(
        strategy: &Strategy<'p>,
        contributions: Contributions,
        per_cell: Option<u32>,
        threads: usize,
    ) -> Result<Self> {
        let rule = Rule::new(contributions.limit(), per_cell);
        let sizes: Vec<u32> = strategy.axis_sizes().collect();
        let limiter = contributions.is_enforced().then(|| Limiter::new(rule, &sizes, threads));
        let bytes = listed_cells(&sizes).map_or(strategy.tally_size(), |cells| cells * size_of::<u64>());
        let shards = (0..(SHARD_BYTES / bytes).clamp(1, threads.max(1))).map(|_| Mutex::new(None)).collect();
        Ok(Self { strategy: *strategy, contributions, sizes, limiter: limiter.transpose()?, shards })
    }

    pub fn add(&self, records: &Records) -> Result<()> {
        match &self.limiter {
            Some(limiter) => limiter.add(records.worker, &records.bins, |record| records.key(record)),
            None => self.count(records.worker, &records.bins),
        }
    }

    fn count(&self, worker: usize, bins: &[u32]) -> Result<()> {
        let mut slot = lock(&self.shards[worker % self.shards.len()]);
        let shard = match &mut *slot {
            Some(shard) => shard,
            empty => empty.insert(match listed_cells(&self.sizes) {
                Some(cells) => Shard::Histogram(Zeroizing::new(vec![0; cells])),
                None => Shard::Tally(Tally::new(&self.strategy, self.contributions)?, Vec::new().into()),
            }),
        };
        match shard {
            // With the number of axes known, the loop over them is unrolled.
            Shard::Histogram(counts) => match self.sizes[..] {
                [a] => count_cells(counts, &[a], bins),
                [a, b] => count_cells(counts, &[a, b], bins),
                [a, b, c] => count_cells(counts, &[a, b, c], bins),
                _ => count_cells(counts, &self.sizes, bins),
            },
            Shard::Tally(tally, waiting) => {
                waiting.extend_from_slice(bins);
                if waiting.len() >= WAITING {
                    tally.add_records(waiting)?;
                    waiting.clear();
                }
            }
        }
        Ok(())
    }

    /// The tally of all that was added. Only now is it known which of a person's records are kept.
    pub fn finish(mut self) -> Result<Tally<'p>> {
        if let Some(limiter) = self.limiter.take() {
            limiter.visit_kept(|worker, bins| self.count(worker, bins))?;
        }
        let mut total: Option<Tally> = None;
        let empty = || Tally::new(&self.strategy, self.contributions);
        for shard in self.shards.into_iter().filter_map(into_inner) {
            let mut tally = match shard {
                Shard::Histogram(counts) => {
                    let mut tally = total.take().map_or_else(empty, Ok)?;
                    add_histogram(&mut tally, &self.sizes, &counts).map(|()| tally)?
                }
                Shard::Tally(mut tally, waiting) => tally.add_records(&waiting).map(|()| tally)?,
            };
            if let Some(mut earlier) = total {
                tally.merge(earlier.save()?, People::Shards)?;
            }
            total = Some(tally);
        }
        Ok(total.map_or_else(empty, Ok)?)
    }
}

fn listed_cells(sizes: &[u32]) -> Option<usize> {
    let cells = sizes.iter().try_fold(1usize, |cells, &size| cells.checked_mul(size as usize));
    cells.filter(|&cells| cells <= MOST_LISTED_CELLS)
}

#[inline(always)]
fn count_cells(counts: &mut [u64], sizes: &[u32], bins: &[u32]) {
    let along = |cell: usize, (&bin, &size): (&u32, &u32)| cell * size as usize + bin as usize;
    for record in bins.chunks_exact(sizes.len()) {
        counts[record.iter().zip(sizes).fold(0, along)] += 1;
    }
}

fn add_histogram(tally: &mut Tally, sizes: &[u32], counts: &[u64]) -> Result<()> {
    let mut bins = vec![0; sizes.len()];
    let mut singly = Zeroizing::new(Vec::new());
    for (mut cell, &count) in counts.iter().enumerate().filter(|&(_, &count)| count > 0) {
        for (bin, &size) in bins.iter_mut().zip(sizes).rev() {
            *bin = (cell % size as usize) as u32;
            cell /= size as usize;
        }
        if count > FEW {
            tally.add(&bins, count)?;
        } else {
            (0..count).for_each(|_| singly.extend_from_slice(&bins));
        }
    }
    Ok(tally.add_records(&singly)?)
}
