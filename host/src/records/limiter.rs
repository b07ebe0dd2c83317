//! TRUSTED: keeps at most K records of each person.
//!
//! Each person has their own reservoir (Vitter's Algorithm R), so every set of K of their records is
//! equally likely to be kept, whatever the order of the rows and whatever anyone else's records are.
//! Removing a person therefore changes what is kept by at most K records.

use std::hash::BuildHasher;
use std::sync::Mutex;

use chacha20::ChaCha20Rng;
use foldhash::quality::RandomState;
use hashbrown::HashTable;
use rand_core::{Rng, SeedableRng};

use crate::error::{Error, Result};
use crate::threads::lock;

/// People are dealt into this many parts by their key, so that threads seldom wait for each other.
const PARTS: usize = 64;
/// About how many bins are handed on at once.
const HANDFUL: usize = 1 << 15;

/// The longest key that takes no more room than a pointer to one.
const SHORT_KEY: usize = 22;

/// Holds up to K records for each person, until all records have been seen.
pub(super) struct Limiter {
    rule: Rule,
    parts: Vec<Mutex<People>>,
}

struct Rule {
    most: u64,
    /// The bins in a record.
    width: usize,
    hasher: RandomState,
}

struct People {
    table: HashTable<Person>,
    /// Each person's kept records lie together. They move to the end, with twice the room, when they fill theirs.
    bins: Vec<u32>,
    generator: ChaCha20Rng,
}

struct Person {
    key: Key,
    seen: u64,
    first_bin: usize,
}

/// Most keys are short. Held in place, they save a slow trip to memory for each record.
enum Key {
    Short { length: u8, bytes: [u8; SHORT_KEY] },
    Long(Box<[u8]>),
}

impl Key {
    fn new(key: &[u8]) -> Self {
        let mut bytes = [0; SHORT_KEY];
        match bytes.get_mut(..key.len()) {
            Some(start) => start.copy_from_slice(key),
            None => return Self::Long(key.into()),
        }
        Self::Short { length: key.len() as u8, bytes }
    }

    fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Short { length, bytes } => &bytes[..usize::from(*length)],
            Self::Long(bytes) => bytes,
        }
    }
}

impl Limiter {
    /// For records of `width` bins each, with generators seeded by the operating system.
    pub fn new(most: u32, width: usize) -> Result<Self> {
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(Error::no_entropy)?;
        let mut seeds = ChaCha20Rng::from_seed(seed);
        let parts = (0..PARTS).map(|_| Mutex::new(People::new(ChaCha20Rng::from_rng(&mut seeds)))).collect();
        Ok(Self { rule: Rule { most: most.into(), width, hasher: RandomState::default() }, parts })
    }

    /// Offers records, which lie end to end in `bins`.
    pub fn add<'k>(&self, bins: &[u32], key_of: impl Fn(usize) -> &'k [u8]) {
        let width = self.rule.width;
        // The table takes a hash's low bits and its highest, so the part comes from those between.
        let part_of = |hash: u64| (hash >> 40) as usize % PARTS;
        let records = 0..bins.len() / width;
        let hashes: Vec<u64> = records.map(|record| self.rule.hasher.hash_one(key_of(record))).collect();
        let mut next = [0; PARTS];
        hashes.iter().for_each(|&hash| next[part_of(hash)] += 1);
        next.iter_mut().fold(0, |start, next| start + std::mem::replace(next, start));
        let mut hashed = vec![(0, 0); hashes.len()];
        for (record, &hash) in hashes.iter().enumerate() {
            hashed[next[part_of(hash)]] = (hash, record);
            next[part_of(hash)] += 1;
        }
        for run in hashed.chunk_by(|a, b| part_of(a.0) == part_of(b.0)) {
            let mut people = lock(&self.parts[part_of(run[0].0)]);
            for &(hash, record) in run {
                people.add(&self.rule, hash, key_of(record), &bins[record * width..][..width]);
            }
        }
    }

    /// Hands on every kept record, many at a time.
    pub fn visit_kept(self, mut visit: impl FnMut(&[u32]) -> Result<()>) -> Result<()> {
        let mut handful = Vec::new();
        for part in self.parts {
            for records in lock(&part).kept(&self.rule) {
                handful.extend_from_slice(records);
                if handful.len() >= HANDFUL {
                    visit(&handful)?;
                    handful.clear();
                }
            }
        }
        visit(&handful)
    }
}

impl People {
    fn new(generator: ChaCha20Rng) -> Self {
        Self { table: HashTable::new(), bins: Vec::new(), generator }
    }

    fn add(&mut self, rule: &Rule, hash: u64, key: &[u8], record: &[u32]) {
        let is_same = |person: &Person| person.key.as_bytes() == key;
        let hash_again = |person: &Person| rule.hasher.hash_one(person.key.as_bytes());
        let newcomer = || Person { key: Key::new(key), seen: 0, first_bin: 0 };
        let person = self.table.entry(hash, is_same, hash_again).or_insert_with(newcomer).into_mut();
        let earlier = person.seen;
        person.seen += 1;

        let is_full = earlier == 0 || earlier.is_power_of_two();
        if earlier < rule.most && is_full {
            let end = self.bins.len();
            self.bins.extend_from_within(person.first_bin..person.first_bin + earlier as usize * rule.width);
            self.bins.resize(end + (2 * earlier).clamp(1, rule.most) as usize * rule.width, 0);
            person.first_bin = end;
        }
        let slot =
            if earlier < rule.most { earlier } else { uniform_below(person.seen, &mut self.generator) };
        if slot < rule.most {
            self.bins[person.first_bin + slot as usize * rule.width..][..rule.width].copy_from_slice(record);
        }
    }

    /// For each person, the kept records end to end.
    fn kept(&self, rule: &Rule) -> impl Iterator<Item = &[u32]> {
        let length = move |person: &Person| person.seen.min(rule.most) as usize * rule.width;
        self.table.iter().map(move |person| &self.bins[person.first_bin..][..length(person)])
    }
}

/// Exactly uniform: draws from the last, partial run of `bound` values are rejected.
fn uniform_below(bound: u64, generator: &mut ChaCha20Rng) -> u64 {
    loop {
        let draw = generator.next_u64();
        if draw < u64::MAX - u64::MAX % bound {
            return draw % bound;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Pearson's statistic for how often each of the 10 pairs of 5 records is kept.
    fn chi_squared(kept: impl Iterator<Item = [u32; 2]>) -> f64 {
        let mut tally = foldhash::HashMap::<_, f64>::default();
        kept.for_each(|[a, b]| *tally.entry((a.min(b), a.max(b))).or_default() += 1.0);
        let expected = tally.values().sum::<f64>() / 10.0;
        let unseen = (10 - tally.len()) as f64 * expected;
        unseen + tally.values().map(|count| (count - expected).powi(2) / expected).sum::<f64>()
    }

    #[test]
    fn every_pair_of_a_persons_records_is_equally_likely_to_be_kept() {
        // Exceeded once in a thousand times, at 9 degrees of freedom.
        const CRITICAL: f64 = 27.88;
        let mut people = People::new(ChaCha20Rng::from_seed([7; 32]));
        let rule = Rule { most: 2, width: 1, hasher: RandomState::default() };
        for record in 0..5 {
            for key in (0..20_000).map(|person| format!("p{person}").into_bytes()) {
                people.add(&rule, rule.hasher.hash_one(&key[..]), &key, &[record]);
            }
        }
        assert!(chi_squared(people.kept(&rule).map(|kept| kept.try_into().unwrap())) < CRITICAL);

        // The classic slip: the new record is not counted among those seen.
        let mut generator = ChaCha20Rng::from_seed([7; 32]);
        let off_by_one = (0..20_000).map(|_| {
            (2..5).fold([0, 1], |mut kept, record| {
                if let Some(slot) = kept.get_mut(uniform_below(record.into(), &mut generator) as usize) {
                    *slot = record;
                }
                kept
            })
        });
        assert!(chi_squared(off_by_one) > CRITICAL);
    }

    #[test]
    fn each_person_keeps_their_own_records_up_to_the_limit() {
        let limiter = Limiter::new(11, 2).unwrap();
        for round in 0..40 {
            let people: Vec<u32> = (round..40).collect();
            let keys: Vec<Vec<u8>> = people.iter().map(|&person| vec![0; 1 + person as usize]).collect();
            let bins: Vec<u32> = people.iter().flat_map(|&person| [person, round]).collect();
            limiter.add(&bins, |record| &keys[record]);
        }
        let mut rounds = vec![std::collections::HashSet::new(); 40];
        let note = |bins: &[u32]| {
            bins.chunks(2).for_each(|record| assert!(rounds[record[0] as usize].insert(record[1])));
            Ok(())
        };
        limiter.visit_kept(note).unwrap();
        assert!(rounds.iter().enumerate().all(|(person, kept)| kept.len() == (person + 1).min(11)));
    }
}
