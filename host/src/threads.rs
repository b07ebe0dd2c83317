//! Locks and worker threads.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Each reader holds a piece of its input, and one at a time fetches more, so further threads would only cost memory.
const MOST_WORKERS: usize = 64;

/// A panic in one thread reaches its caller; the others need not add to it.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn into_inner<T>(mutex: Mutex<T>) -> T {
    mutex.into_inner().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `work` on up to this many threads, and tells it whether it is on the caller's own.
pub fn on_threads<T: Send>(threads: usize, work: impl Fn(bool) -> T + Sync) -> Vec<T> {
    if threads <= 1 {
        return vec![work(true)];
    }
    std::thread::scope(|scope| {
        // If the system refuses a thread, the rest do its share.
        let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, || work(false)).ok();
        let others: Vec<_> = (1..threads.min(MOST_WORKERS)).filter_map(spawn).collect();
        let own = work(true);
        let join = |other: std::thread::ScopedJoinHandle<T>| {
            other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        };
        [own].into_iter().chain(others.into_iter().map(join)).collect()
    })
}
