//! TRUSTED: a table of hashed 64-bit values, by linear probing.
//!
//! A server's time per report must not grow with the fleet, and with a general table it does: adding a value takes two cache
//! misses, and growing scatters them all. Here it takes one, which [`Slots::fetch`] can take early. A value's place follows
//! from its high half, so growing goes through both tables in order.

/// No value is zero, and a quarter of the slots or more are empty.
pub struct Slots {
    slots: Vec<u64>,
    filled: usize,
}

impl Default for Slots {
    fn default() -> Self {
        Self::with_room(0)
    }
}

impl Slots {
    pub fn with_room(values: usize) -> Self {
        Self { slots: vec![0; (values + values / 2).max(16)], filled: 0 }
    }

    pub fn filled(&self) -> usize {
        self.filled
    }

    fn home(&self, value: u64) -> usize {
        (((value >> 32) * self.slots.len() as u64) >> 32) as usize
    }

    /// Brings a value's place into the cache. In a tight loop, many such misses overlap.
    pub fn fetch(&self, value: u64) {
        std::hint::black_box(self.slots[self.home(value)]);
    }

    /// Every value with the same high half as this one, among a few others.
    pub fn near(&self, value: u64) -> impl Iterator<Item = u64> {
        let (before, after) = self.slots.split_at(self.home(value));
        after.iter().chain(before).copied().take_while(|&slot| slot != 0)
    }

    pub fn has(&self, value: u64) -> bool {
        self.near(value).any(|slot| slot == value)
    }

    pub fn insert(&mut self, value: u64) {
        if 4 * self.filled >= 3 * self.slots.len() {
            let larger = Self { slots: vec![0; 2 * self.slots.len()], filled: 0 };
            let old = std::mem::replace(self, larger);
            old.slots.into_iter().filter(|&slot| slot != 0).for_each(|slot| self.insert(slot));
        }
        let mut place = self.home(value);
        while self.slots[place] != 0 {
            place = if place + 1 == self.slots.len() { 0 } else { place + 1 };
        }
        self.slots[place] = value;
        self.filled += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_that_crowd_either_end_are_found_after_every_growth() {
        let value = |number: u64| {
            [0, u64::MAX << 32, number.wrapping_mul(0x9e37_79b9 << 32)][number as usize % 3] | number
        };
        let mut slots = Slots::default();
        for last in 1..200 {
            slots.insert(value(last));
            for number in 1..=last + 1 {
                let copies = slots.near(value(number)).filter(|&slot| slot == value(number)).count();
                assert_eq!(copies, usize::from(number <= last));
            }
        }
    }
}
