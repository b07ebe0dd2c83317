//! Glue to the C boards in `examples/firmware/boards`. With a Rust HAL, its runtime and generator replace this file.

use core::ffi::{c_char, c_int, c_void};
use core::{fmt, iter, ptr};

use geodp::rand_core::{TryCryptoRng, TryRng, utils};

unsafe extern "C" {
    fn board_entropy(context: *mut c_void, bytes: *mut u8, length: usize) -> i32;
    fn print_line(label: *const c_char, bytes: *const u8, length: usize);
    safe fn board_wait(bin: &mut u32) -> u8;
    safe fn geodp_panic() -> !;
}

struct Generator;

impl TryRng for Generator {
    type Error = fmt::Error;

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> fmt::Result {
        // SAFETY: the board writes `length` bytes, and ignores the context.
        let status = unsafe { board_entropy(ptr::null_mut(), bytes.as_mut_ptr(), bytes.len()) };
        if status == 0 { Ok(()) } else { Err(fmt::Error) }
    }

    fn try_next_u32(&mut self) -> Result<u32, fmt::Error> {
        utils::next_word_via_fill(self)
    }

    fn try_next_u64(&mut self) -> Result<u64, fmt::Error> {
        utils::next_word_via_fill(self)
    }
}

/// A promise that nobody can predict the board's bytes.
impl TryCryptoRng for Generator {}

/// The next reading, until the period ends. Nothing is stored here, so the clock's ticks are passed over.
fn next_event() -> Option<u32> {
    const BOARD_EVENT: u8 = 0;
    const BOARD_TICK: u8 = 1;
    let mut bin = 0;
    loop {
        match board_wait(&mut bin) {
            BOARD_EVENT => return Some(bin),
            BOARD_TICK => {}
            _ => return None,
        }
    }
}

// SAFETY: the program has no other `main`.
#[unsafe(no_mangle)]
extern "C" fn main() -> c_int {
    match crate::measure(iter::from_fn(next_event), &mut Generator, &mut [0; crate::MEASUREMENT_SIZE]) {
        Ok(measurement) => {
            // SAFETY: the label ends in a zero, and the pointer and length are those of a slice.
            unsafe { print_line(c"measurement".as_ptr(), measurement.as_ptr(), measurement.len()) };
            0
        }
        Err(error) => error.status() as c_int,
    }
}

/// Nothing defines `geodp_panic` in this program, so it links only if no panic can be reached.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    geodp_panic()
}
