//! TRUSTED: a ledger's file, under its lock.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;
use std::time::Duration;

use super::{Access, Waiting};
use crate::error::{Error, Result, wrong};

pub struct Locked(pub File);

impl Locked {
    pub fn open(path: &Path, access: Access, waiting: Waiting) -> Result<Self> {
        let mut pause = Duration::from_micros(250);
        loop {
            // Anew each time: whoever has the lock may move the ledger, and a charge to the old file would be lost.
            let file = open_ordinary(path, access)?;
            match if access == Access::Charge { file.try_lock() } else { file.try_lock_shared() } {
                Ok(()) => return Ok(Self(file)),
                // Waiting in the system's call could not be cancelled.
                Err(TryLockError::WouldBlock) => waiting()?,
                Err(TryLockError::Error(error)) => {
                    let cause = format!("the ledger cannot be locked: {error}");
                    return Err(Error::failure(cause).with_fix("keep it on a file system that has locks"));
                }
            }
            std::thread::sleep(pause);
            pause = (2 * pause).min(Duration::from_millis(16));
        }
    }

    /// Returns once the parts are on the disk.
    pub fn store(&self, place: u64, parts: &[&[u8]]) -> io::Result<()> {
        let mut file = &self.0;
        file.seek(SeekFrom::Start(place))?;
        parts.iter().try_for_each(|part| file.write_all(part))?;
        file.sync_data()
    }
}

impl Drop for Locked {
    /// Closing alone would leave it locked if another thread had forked meanwhile.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

fn open_ordinary(path: &Path, access: Access) -> Result<File> {
    let unopened = |error: io::Error| {
        let fix = match error.kind() {
            io::ErrorKind::NotFound => {
                let fix = "check the path; only for a total that was never spent from, start one with `geodp ledger FILE BUDGET`";
                return wrong("there is no ledger of this name", fix);
            }
            io::ErrorKind::PermissionDenied => {
                "check its owner and its folder's; to spend, you must be able to write it"
            }
            _ => "check the path",
        };
        wrong(format!("the ledger cannot be opened: {error}"), fix)
    };
    if !path.metadata().map_err(unopened)?.is_file() {
        return Err(wrong("a ledger is an ordinary file, and this is not one", "check the path"));
    }
    OpenOptions::new().read(true).write(access == Access::Charge).open(path).map_err(unopened)
}
