//! Glue to the C boards in `examples/firmware/boards`. With a Rust HAL, its runtime and generator replace this file.

use core::ffi::{c_int, c_void};
use core::{fmt, ptr};

use geodp::rand_core::{TryCryptoRng, TryRng, utils};

unsafe extern "C" {
    fn board_entropy(context: *mut c_void, bytes: *mut u8, length: usize) -> i32;
    fn board_send(packet: *const u8, length: usize);
    safe fn board_wait(reading: &mut i32) -> u8;
    safe fn board_wait_for_turn();
    safe fn geodp_panic() -> !;
}

/// The most bytes in a packet.
pub const PAYLOAD: usize = 51;

pub struct Generator;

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
pub fn next_reading() -> Option<i32> {
    const BOARD_EVENT: u8 = 0;
    const BOARD_TICK: u8 = 1;
    let mut reading = 0;
    loop {
        match board_wait(&mut reading) {
            BOARD_EVENT => return Some(reading),
            BOARD_TICK => {}
            _ => return None,
        }
    }
}

/// Sends one packet, when the clock says so.
pub fn send_in_turn<'b>(bytes: impl IntoIterator<Item = &'b u8>) {
    let mut packet = [0; PAYLOAD];
    let mut length = 0;
    for (slot, byte) in packet.iter_mut().zip(bytes) {
        (*slot, length) = (*byte, length + 1);
    }
    board_wait_for_turn();
    // SAFETY: `packet` has at least `length` bytes.
    unsafe { board_send(packet.as_ptr(), length) }
}

// SAFETY: the program has no other `main`.
#[unsafe(no_mangle)]
extern "C" fn main() -> c_int {
    // A product would read its serial number from the chip, and the period from a clock that outlasts a reset.
    const SERIAL: u32 = 1;
    let outcome = (0..=u16::MAX).try_for_each(|period| crate::report(SERIAL, period));
    outcome.map_or_else(|error| error.status() as c_int, |()| 0)
}

/// Nothing defines `geodp_panic` in this program, so it links only if no panic can be reached.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    geodp_panic()
}
