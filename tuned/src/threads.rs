//! The threads that the kernels run on.
//!
//! rayon's global pool ignores the caller's number of threads, panics if the system refuses one, and hangs in a
//! forked child. So each calling thread keeps a pool of its own.

use std::cell::RefCell;
use std::process;

use faer::Par;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Waking threads costs more than it saves below this many multiplications.
const PARALLEL_WORK: f64 = 2e7;

/// Each thread adds to a kernel's scratch, and the stated sizes allow for this many.
pub const MOST_THREADS: usize = 1024;

struct Pool {
    process: u32,
    size: usize,
    threads: Option<ThreadPool>,
}

impl Drop for Pool {
    fn drop(&mut self) {
        if self.process != process::id() {
            // The threads stayed in the parent, perhaps holding the pool's locks.
            std::mem::forget(self.threads.take());
        }
    }
}

thread_local!(static POOL: RefCell<Option<Pool>> = const { RefCell::new(None) });

/// Whether a kernel of about `a · b · c` multiplications gains from threads.
pub fn are_worthwhile([a, b, c]: [usize; 3]) -> bool {
    a as f64 * b as f64 * c as f64 > PARALLEL_WORK
}

/// Runs a kernel of this shape on up to `size` threads.
pub fn run<T: Send>(size: usize, shape: [usize; 3], kernel: impl FnOnce(Par) -> T + Send) -> T {
    let size = size.min(MOST_THREADS);
    if size < 2 || !are_worthwhile(shape) || POOL.try_with(|_| ()).is_err() {
        return kernel(Par::Seq);
    }
    // Taken out while in use: a caller on a rayon thread may start other work as it waits.
    let pool = POOL.take().filter(|pool| (pool.process, pool.size) == (process::id(), size));
    let pool = pool.unwrap_or_else(|| Pool {
        process: process::id(),
        size,
        threads: ThreadPoolBuilder::new().num_threads(size).build().ok(),
    });
    let result = match &pool.threads {
        Some(threads) => threads.install(|| kernel(Par::rayon(size))),
        None => kernel(Par::Seq),
    };
    POOL.set(Some(pool));
    result
}
