//! TRUSTED: keeps at most K records of each person.
//!
//! Each person has their own reservoir (Vitter's Algorithm R), so every set of K of their records is
//! equally likely to be kept, whatever the order of the rows and whatever anyone else's records are.
//! Removing a person therefore changes what is kept by at most K records.

use chacha20::ChaCha20Rng;
use foldhash::HashMap;
use rand_core::{Rng, SeedableRng};

use crate::error::{Error, Result};

/// Holds up to K records for each id, until all records have been seen.
pub struct Limiter {
    most: u64,
    width: usize,
    people: HashMap<Box<[u8]>, Person>,
    generator: ChaCha20Rng,
}

#[derive(Default)]
struct Person {
    seen: u64,
    kept: Vec<u32>,
}

impl Limiter {
    /// For records of `width` bins each, with a generator seeded by the operating system.
    pub fn new(most: u64, width: usize) -> Result<Self> {
        let mut seed = [0; 32];
        getrandom::fill(&mut seed)
            .map_err(|error| Error::failure(format!("the system gave no entropy: {error}")))?;
        Self::seeded(most, width, seed)
    }

    fn seeded(most: u64, width: usize, seed: [u8; 32]) -> Result<Self> {
        if most == 0 {
            return Err(
                Error::input("a limit of 0 records a person keeps nothing").with_fix("give 1 or more")
            );
        }
        Ok(Self { most, width, people: HashMap::default(), generator: ChaCha20Rng::from_seed(seed) })
    }

    /// Offers one record. The caller has already refused a blank id.
    ///
    /// # Panics
    /// If `bins` is not of the stated width.
    pub fn add(&mut self, id: &[u8], bins: &[u32]) {
        assert_eq!(bins.len(), self.width);
        let id = without_zero_fraction(id);
        let person = match self.people.get_mut(id) {
            Some(person) => person,
            None => self.people.entry(id.into()).or_default(),
        };
        person.seen += 1;
        if person.seen <= self.most {
            person.kept.extend_from_slice(bins);
            return;
        }
        let slot = uniform_below(person.seen, &mut self.generator);
        if slot < self.most {
            person.kept[slot as usize * self.width..][..self.width].copy_from_slice(bins);
        }
    }

    /// For each person, the kept records end to end.
    pub fn kept(&self) -> impl Iterator<Item = &[u32]> {
        self.people.values().map(|person| person.kept.as_slice())
    }
}

/// pandas writes the id 17 as `17.0` in any file where some id is blank. It is still one person.
fn without_zero_fraction(id: &[u8]) -> &[u8] {
    let Some(point) = id.iter().position(|&byte| byte == b'.') else { return id };
    let (whole, fraction) = (&id[..point], &id[point + 1..]);
    let digits = whole.strip_prefix(b"-").unwrap_or(whole);
    let is_whole = !digits.is_empty() && digits.iter().all(u8::is_ascii_digit);
    if is_whole && !fraction.is_empty() && fraction.iter().all(|&byte| byte == b'0') { whole } else { id }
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
        let mut tally = HashMap::<_, f64>::default();
        kept.for_each(|[a, b]| *tally.entry((a.min(b), a.max(b))).or_default() += 1.0);
        let expected = tally.values().sum::<f64>() / 10.0;
        let unseen = (10 - tally.len()) as f64 * expected;
        unseen + tally.values().map(|count| (count - expected).powi(2) / expected).sum::<f64>()
    }

    #[test]
    fn every_pair_of_a_persons_records_is_equally_likely_to_be_kept() {
        // Exceeded once in a thousand times, at 9 degrees of freedom.
        const CRITICAL: f64 = 27.88;
        let mut limiter = Limiter::seeded(2, 1, [7; 32]).unwrap();
        for record in 0..5 {
            (0..20_000).for_each(|person| limiter.add(format!("p{person}").as_bytes(), &[record]));
        }
        assert!(chi_squared(limiter.kept().map(|kept| kept.try_into().unwrap())) < CRITICAL);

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
}
