//! Takes the limiter's memory so that running out of it is an error, and not the end of the process.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::{Error, ErrorKind, Result};

/// What must stay free for the readers and the tally, which cannot survive a refusal.
const HEADROOM: usize = 64 << 20;
/// The headroom is checked after each growth of this much.
const CHECKED_EVERY: usize = 4 << 20;

pub struct RunOut;

impl From<RunOut> for Error {
    fn from(_: RunOut) -> Self {
        Self::new(ErrorKind::TooLarge, "memory ran out while limiting each person's rows").with_fix(
            "allow more, lower --contributions, or split the records by person, tally each part, \
             and merge the tallies with --disjoint-people",
        )
    }
}

#[derive(Default)]
pub struct Memory {
    /// All the growth so far, in bytes.
    taken: AtomicUsize,
}

impl Memory {
    /// Makes room for exactly so many more items, unless there is that much.
    pub fn reserve<T>(&self, items: &mut Vec<T>, more: usize) -> Result<()> {
        let before = items.capacity();
        items.try_reserve_exact(more).or(Err(RunOut))?;
        let growth = (items.capacity() - before) * size_of::<T>();
        let earlier = self.taken.fetch_add(growth, Ordering::Relaxed);
        let is_due = earlier.wrapping_add(growth) / CHECKED_EVERY != earlier / CHECKED_EVERY;
        if is_due && !has_headroom() { Err(RunOut.into()) } else { Ok(()) }
    }
}

/// For working memory that is soon given back.
#[inline]
pub fn extend<T: Copy>(items: &mut Vec<T>, more: &[T]) -> Result<()> {
    items.try_reserve(more.len()).or(Err(RunOut))?;
    items.extend_from_slice(more);
    Ok(())
}

/// Linux grants memory that it does not have, and kills the process that uses it. So its own figures are asked too.
fn has_headroom() -> bool {
    let is_granted = std::hint::black_box(&mut Vec::<u8>::new()).try_reserve_exact(HEADROOM).is_ok();
    let left = [left_in_machine(), left_in_container()];
    is_granted && left.into_iter().flatten().all(|bytes| bytes >= HEADROOM as u64)
}

fn left_in_machine() -> Option<u64> {
    let figures = std::fs::read_to_string("/proc/meminfo").ok()?;
    Some((figure(&figures, "MemAvailable:")? + figure(&figures, "SwapFree:")?) << 10)
}

/// Cached files count against a container's limit, but give way, so only what programs hold is taken from it.
fn left_in_container() -> Option<u64> {
    let read = |name: &str| std::fs::read_to_string(format!("/sys/fs/cgroup/memory.{name}")).ok();
    let limit: u64 = read("max")?.trim().parse().ok()?;
    Some(limit.saturating_sub(figure(&read("stat")?, "anon ")?))
}

fn figure(figures: &str, name: &str) -> Option<u64> {
    figures.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}
