//! Glue to the C boards in `examples/firmware/boards`. With a Rust HAL, its runtime and generator replace this file.

use core::ffi::{c_int, c_void};
use core::{fmt, ptr};

use geodp::rand_core::{TryCryptoRng, TryRng, utils};
use geodp::{Flash, Status};

unsafe extern "C" {
    fn board_entropy(context: *mut c_void, bytes: *mut u8, length: usize) -> i32;
    fn board_send(packet: *const u8, length: usize);
    fn board_read(context: *mut c_void, page: u32, offset: u32, bytes: *mut u8, size: usize) -> i32;
    fn board_program(context: *mut c_void, page: u32, offset: u32, bytes: *const u8, size: usize) -> i32;
    safe fn board_erase(context: *mut c_void, page: u32) -> i32;
    safe fn board_is_at_factory() -> bool;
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

/// The journal's flash, as in `board.h`.
pub struct Pages;

impl Flash for Pages {
    fn pages(&self) -> u32 {
        4
    }

    fn page_size(&self) -> u32 {
        2048
    }

    fn read(&mut self, page: u32, offset: u32, block: &mut [u8; 32]) -> bool {
        // SAFETY: the board writes that many bytes, and ignores the context.
        unsafe { board_read(ptr::null_mut(), page, offset, block.as_mut_ptr(), block.len()) == 0 }
    }

    fn program(&mut self, page: u32, offset: u32, block: &[u8; 32]) -> bool {
        // SAFETY: the board reads that many bytes, and ignores the context.
        unsafe { board_program(ptr::null_mut(), page, offset, block.as_ptr(), block.len()) == 0 }
    }

    fn erase(&mut self, page: u32) -> bool {
        board_erase(ptr::null_mut(), page) == 0
    }
}

pub enum Signal {
    Event(i32),
    Tick,
    EndOfPeriod,
}

/// Waits for the sensor or the clock.
pub fn wait() -> Signal {
    let mut reading = 0;
    match board_wait(&mut reading) {
        0 => Signal::Event(reading),
        1 => Signal::Tick,
        _ => Signal::EndOfPeriod,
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
    // A product would read its serial number from the chip.
    const SERIAL: u32 = 1;
    let provisioned = if board_is_at_factory() { crate::provision() } else { Ok(()) };
    provisioned.and_then(|()| crate::run(SERIAL)).map_or_else(|error| error.status(), |()| Status::Exhausted)
        as c_int
}

/// Nothing defines `geodp_panic` in this program, so it links only if no panic can be reached.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    geodp_panic()
}
