//! TRUSTED: keeps at most K records of each person, and at most L of them in one cell.
//!
//! What is kept of a person follows from their own records and from chance, by the [`Rule`]. So removing a person takes
//! away their kept records, and changes nobody else's.
//!
//! People are dealt into parts by their key. A part is one run of bytes, to which records are appended. When it is full,
//! each person's entries in it are joined into one. That work stays in the cache however many people there are.

mod entry;
mod memory;
mod rule;

use std::hash::BuildHasher;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use chacha20::ChaCha20Rng;
use foldhash::quality::RandomState;
use hashbrown::HashTable;
use rand_core::SeedableRng;

use crate::error::{Error, Result};
use crate::threads::{lock, on_threads};
use entry::{Entry, Layout};
use memory::{Memory, RunOut};
pub(super) use rule::Rule;

const PARTS: usize = 1024;
/// A thread gathers about this many bytes for a part before it takes that part's lock.
const GATHERED: usize = 512;
/// Once people come again, a part has at least this much room, so that several of their records are joined at once.
const ROOM_FOR_REPEATS: usize = 32 << 10;
/// Further threads share what these gather in.
const MOST_DESKS: usize = 16;
/// About how many bins are handed on at once.
const HANDFUL: usize = 1 << 15;

/// Holds up to K records for each person, until all records have been seen.
pub(super) struct Limiter {
    rule: Rule,
    layout: Layout,
    hasher: RandomState,
    memory: Memory,
    parts: Vec<Mutex<Vec<u8>>>,
    desks: Vec<Mutex<Desk>>,
}

/// One thread's working memory.
struct Desk {
    /// For each part, entries that are not yet in it.
    gathered: Vec<Vec<u8>>,
    joiner: Joiner,
}

struct Joiner {
    generator: ChaCha20Rng,
    /// For each person, the number of their latest entry.
    latest: HashTable<u32>,
    links: Vec<Link>,
    kept: Vec<u8>,
    joined: Vec<u8>,
}

/// One entry of a part, in the chain of its person's.
#[derive(Clone, Copy)]
struct Link {
    start: usize,
    /// The number of that person's next entry, or 0.
    next: u32,
    is_first: bool,
}

impl Limiter {
    /// For records with a bin on axes of these sizes. The generators are seeded by the operating system.
    pub fn new(rule: Rule, sizes: &[u32], threads: usize) -> Result<Self> {
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(Error::no_entropy)?;
        Ok(Self::seeded(rule, sizes, threads, ChaCha20Rng::from_seed(seed)))
    }

    fn seeded(rule: Rule, sizes: &[u32], threads: usize, mut seeds: ChaCha20Rng) -> Self {
        let desk = |_| {
            let joiner = Joiner {
                generator: ChaCha20Rng::from_rng(&mut seeds),
                latest: HashTable::new(),
                links: Vec::new(),
                kept: Vec::new(),
                joined: Vec::new(),
            };
            Mutex::new(Desk { gathered: Vec::new(), joiner })
        };
        Self {
            layout: Layout::new(sizes, rule.most),
            rule,
            hasher: RandomState::default(),
            memory: Memory::default(),
            parts: (0..PARTS).map(|_| Mutex::default()).collect(),
            desks: (0..threads.clamp(1, MOST_DESKS)).map(desk).collect(),
        }
    }

    /// Offers records, which lie end to end in `bins`. It fails only if memory runs out.
    pub fn add<'k>(&self, worker: usize, bins: &[u32], key_of: impl Fn(usize) -> &'k [u8]) -> Result<()> {
        let Desk { gathered, joiner } = &mut *lock(&self.desks[worker % self.desks.len()]);
        gathered.resize_with(PARTS, Vec::new);
        let mut digest = [0; entry::DIGEST_KEY];
        for (record, bins) in bins.chunks_exact(self.layout.axes()).enumerate() {
            let key = entry::short_key(key_of(record), &mut digest);
            // The table takes a hash's low bits and its highest, so the part comes from those between.
            let part = (self.hasher.hash_one(key) >> 40) as usize % PARTS;
            self.layout.write_one(key, bins, &mut gathered[part]);
            if gathered[part].len() >= GATHERED - entry::USUAL_BYTES {
                self.append(part, &gathered[part], joiner)?;
                gathered[part].clear();
            }
        }
        Ok(())
    }

    fn append(&self, number: usize, entries: &[u8], joiner: &mut Joiner) -> Result<()> {
        let part = &mut *lock(&self.parts[number]);
        if part.capacity() - part.len() < entries.len() {
            let before = part.len();
            self.join(part, joiner)?;
            // A third more room bounds both the waste and how often a person is moved. Parts start at different sizes,
            // so that they do not all grow at once.
            let length = part.len();
            let least = match length {
                0 => number,
                _ if length < before => ROOM_FOR_REPEATS,
                _ => 0,
            };
            if part.capacity() - length < entries.len() + (length / 4).max(least / 2) {
                self.memory.reserve(part, entries.len() + (length / 3).max(least))?;
            }
        }
        part.extend_from_slice(entries);
        Ok(())
    }

    /// Leaves one entry for each person in the part.
    fn join(&self, part: &mut Vec<u8>, joiner: &mut Joiner) -> Result<()> {
        if !self.link(part, joiner)? {
            return Ok(());
        }
        let Joiner { generator, links, kept, joined, .. } = joiner;
        let entry_of = |link: &Link| self.layout.read(&part[link.start..]);
        joined.clear();
        // Joined entries are no longer than they were apart.
        self.memory.reserve(joined, part.len())?;
        for link in links.iter().filter(|link| link.is_first) {
            let first = entry_of(link);
            if link.next == 0 {
                joined.extend_from_slice(&part[link.start..][..first.length]);
                continue;
            }
            let after = |link: &Link| (link.next > 0).then(|| &links[link.next as usize]);
            // Only a person's first entry can have been joined before, so the others have one record each.
            let later =
                std::iter::successors(after(link), |link| after(link)).map(|link| entry_of(link).records);
            let seen = self.rule.keep(&first, later, kept, generator)?;
            Entry::write(first.key, seen, kept, joined);
        }
        part.clear();
        part.extend_from_slice(joined);
        Ok(())
    }

    /// Chains each person's entries, and says whether anyone has several.
    fn link(&self, part: &[u8], Joiner { latest, links, .. }: &mut Joiner) -> Result<bool> {
        latest.clear();
        links.clear();
        let mut start = 0;
        while start < part.len() {
            if links.len() == links.capacity() {
                self.memory.reserve(links, links.len().max(64))?;
            }
            let key_at = |links: &[Link], number: u32| entry::key(&part[links[number as usize].start..]);
            let hash_again = |&number: &u32| self.hasher.hash_one(key_at(links, number));
            latest.try_reserve(1, hash_again).or(Err(RunOut))?;
            let Entry { key, length, .. } = self.layout.read(&part[start..]);
            let own = u32::try_from(links.len()).or(Err(RunOut))?;
            let hash = self.hasher.hash_one(key);
            let earlier = match latest.find_mut(hash, |&number| key_at(links, number) == key) {
                Some(number) => Some(std::mem::replace(number, own)),
                None => {
                    latest.insert_unique(hash, own, hash_again);
                    None
                }
            };
            earlier.inspect(|&earlier| links[earlier as usize].next = own);
            links.push(Link { start, next: 0, is_first: earlier.is_none() });
            start += length;
        }
        Ok(latest.len() < links.len())
    }

    /// Hands on every kept record, many at a time, with a number for the thread that does it.
    pub fn visit_kept(mut self, visit: impl Fn(usize, &[u32]) -> Result<()> + Sync) -> Result<()> {
        let gathered: Vec<Vec<Vec<u8>>> =
            self.desks.iter_mut().map(|desk| std::mem::take(&mut lock(desk).gathered)).collect();
        let next_part = AtomicUsize::new(0);
        let next_worker = AtomicUsize::new(0);
        let work = |_| {
            let worker = next_worker.fetch_add(1, Ordering::Relaxed);
            let joiner = &mut lock(&self.desks[worker]).joiner;
            let mut handful = Vec::new();
            while let number @ ..PARTS = next_part.fetch_add(1, Ordering::Relaxed) {
                let mut part = std::mem::take(&mut *lock(&self.parts[number]));
                for entries in gathered.iter().filter_map(|gathered| gathered.get(number)) {
                    self.memory.reserve(&mut part, entries.len())?;
                    part.extend_from_slice(entries);
                }
                self.join(&mut part, joiner)?;
                for record in self.layout.records(&part) {
                    self.layout.unpack(record, &mut handful);
                    if handful.len() >= HANDFUL {
                        visit(worker, &handful)?;
                        handful.clear();
                    }
                }
            }
            visit(worker, &handful)
        };
        // Few records do not repay starting a thread.
        let is_large = !lock(&self.parts[0]).is_empty();
        on_threads(if is_large { self.desks.len() } else { 1 }, work).into_iter().collect()
    }
}

#[cfg(test)]
mod tests;
