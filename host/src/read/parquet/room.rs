//! Memory for pages. It is used again, since fresh memory costs as much as decoding does.

use std::io;
use std::sync::{Arc, Mutex};

use bytes::Bytes;

use crate::error::Result;
use crate::threads::lock;

/// The allocator already keeps anything smaller at hand.
const KEPT_BYTES: usize = 32 << 10;

/// There are never more than were in use at one time.
#[derive(Clone, Default)]
pub(super) struct Rooms(Arc<Mutex<Vec<Vec<u8>>>>);

/// Goes back when the last reader of its page lets go.
struct Room {
    bytes: Vec<u8>,
    length: usize,
    home: Rooms,
}

impl Rooms {
    /// `fill` must write every byte, or fail. Lack of memory is an error, and no abort.
    pub fn filled(&self, length: usize, fill: impl FnOnce(&mut [u8]) -> Result<()>) -> Result<Bytes> {
        let mut bytes = self.take(length).unwrap_or_default();
        if bytes.is_empty() {
            // A column's next page is likely to be a little longer or shorter.
            let ample = length + length / 16;
            bytes.try_reserve_exact(ample).map_err(io::Error::from)?;
            bytes.resize(ample, 0);
        }
        fill(&mut bytes[..length])?;
        Ok(Bytes::from_owner(Room { bytes, length, home: self.clone() }))
    }

    /// One that fits. If none does, the oldest gives way to the one that will be made.
    fn take(&self, length: usize) -> Option<Vec<u8>> {
        let mut free = lock(&self.0);
        if length < KEPT_BYTES || free.is_empty() {
            return None;
        }
        let fitting = free.iter().position(|room| (length..4 * length).contains(&room.len()));
        Some(free.remove(fitting.unwrap_or(0))).filter(|_| fitting.is_some())
    }
}

impl AsRef<[u8]> for Room {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        if self.length >= KEPT_BYTES {
            lock(&self.home.0).push(std::mem::take(&mut self.bytes));
        }
    }
}
