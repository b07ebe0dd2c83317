//! One Parquet file, which several threads read.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;

use super::room::Rooms;
use crate::error::Result;
use crate::text::unpack::{check_expansion, damaged};

pub(super) struct Source {
    file: File,
    pub length: u64,
    pub rooms: Rooms,
    unpacked: AtomicU64,
}

impl Source {
    pub fn new(file: File) -> Result<Self> {
        Ok(Self {
            length: file.metadata()?.len(),
            file,
            rooms: Rooms::default(),
            unpacked: AtomicU64::new(0),
        })
    }

    /// The caller has checked `length` against a limit.
    pub fn bytes(&self, start: u64, length: u64) -> Result<Bytes> {
        if start.checked_add(length).is_none_or(|end| end > self.length) {
            return Err(damaged("it points past its own end"));
        }
        self.rooms.filled(length as usize, |room| Ok(read_at(&self.file, start, room)?))
    }

    /// Notes that this many more bytes are about to be unpacked.
    pub fn expand(&self, bytes: u64) -> Result<()> {
        let unpacked = self.unpacked.fetch_add(bytes, Ordering::Relaxed) + bytes;
        check_expansion(
            self.length,
            unpacked,
            "if it is the right file, write it with dictionaries, or with snappy",
        )
    }
}

#[cfg(unix)]
fn read_at(file: &File, start: u64, room: &mut [u8]) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, room, start)
}

#[cfg(not(unix))]
fn read_at(mut file: &File, start: u64, room: &mut [u8]) -> io::Result<()> {
    use std::io::{Read, Seek, SeekFrom};
    // The threads share the file's position.
    static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _turn = crate::threads::lock(&TURN);
    file.seek(SeekFrom::Start(start))?;
    file.read_exact(room)
}
