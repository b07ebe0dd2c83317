//! TRUSTED: the file that holds a stream's secret state, for one process at a time.
//!
//! A state is never changed in place. The next one is written whole, synced, locked, and only then given the name. So the name
//! always leads to a whole state, and to one that is locked for as long as its stream is open. Whoever locks a file therefore
//! checks that the name still leads to it. A second name would keep the old state, so a file that has one is refused.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::output::{IfTaken, Staged, folder_of, is_stream, resolve, unwritable};
use super::saved::is_state;
use crate::error::{self, Error, Result, wrong};

const OWNER_ONLY: u32 = 0o600;

pub struct StateFile {
    /// With every link followed.
    place: PathBuf,
    folder: File,
    /// None until there is a state.
    held: Option<Locked>,
}

impl StateFile {
    /// Locks the file and gives its bytes, if it exists. Nothing is written.
    pub fn open(path: &Path) -> Result<(Self, Option<Zeroizing<Vec<u8>>>)> {
        if cfg!(not(unix)) {
            return Err(wrong(
                "only on Unix can a file be kept to one process and one name",
                "leave out --state",
            ));
        }
        if path == Path::new("-") || is_stream(path) {
            return Err(wrong("a stream's state is an ordinary file, and this is not one", "name a file"));
        }
        let place = resolve(path).map_err(|error| unwritable(&error))?;
        let folder = File::open(folder_of(&place)).map_err(|error| unwritable(&error))?;
        let held = match File::options().read(true).write(true).open(&place) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            opened => Some(Locked::new(opened.map_err(|error| unwritable(&error))?)?),
        };
        let file = Self { place, folder, held };
        Staged::create(folder_of(&file.place), OWNER_ONLY).map_err(|error| unwritable(&error))?;
        let bytes = file.held.as_ref().map(|held| file.read(held)).transpose()?;
        Ok((file, bytes))
    }

    fn read(&self, held: &Locked) -> Result<Zeroizing<Vec<u8>>> {
        self.check_only_name(held)?;
        if !is_state(&self.place) {
            let cause = "this is not the state of a geodp stream, or it is damaged";
            let fix = "check the path; a new stream needs a name that no file has";
            return Err(Error::new(error::ErrorKind::Format, cause).with_fix(fix));
        }
        // Whoever named it may have died before syncing the name, and its output is about to be shown.
        self.sync_folder().map_err(|error| not_stored(&error))?;
        let mut bytes = Zeroizing::new(Vec::new());
        bytes.try_reserve_exact(held.0.metadata()?.len() as usize).map_err(io::Error::from)?;
        (&held.0).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// Returns once the parts are on the disk, under the name. After a failure the name may lead to either state.
    pub fn store(&mut self, parts: &[&[u8]]) -> Result<()> {
        let failed = |error: io::Error| not_stored(&error);
        let staged = Staged::create(folder_of(&self.place), OWNER_ONLY).map_err(failed)?;
        let next = Locked::new(staged.file().try_clone().map_err(failed)?)?;
        parts.iter().try_for_each(|part| staged.file().write_all(part)).map_err(failed)?;
        match &self.held {
            Some(held) => self.replace(held, staged)?,
            None => staged.name(&self.place, IfTaken::Fail).map_err(|error| match error.kind() {
                ErrorKind::AlreadyExists => in_use(),
                _ => failed(error),
            })?,
        }
        self.held = Some(next);
        self.sync_folder().map_err(failed)
    }

    fn replace(&self, held: &Locked, staged: Staged) -> Result<()> {
        let failed = |error: io::Error| not_stored(&error);
        // It is always the same name, so the next step clears away what a kill leaves.
        let digest = Sha256::digest(self.place.file_name().unwrap_or_default().as_encoded_bytes());
        let number = digest.iter().take(8).fold(0, |number, &byte| number << 8 | u64::from(byte));
        let waiting = self.place.with_file_name(format!(".geodp-{number:016x}"));
        self.check_only_name(held)?;
        let _ = fs::remove_file(&waiting);
        staged.name(&waiting, IfTaken::Fail).map_err(failed)?;
        fs::rename(&waiting, &self.place).inspect_err(|_| _ = fs::remove_file(&waiting)).map_err(failed)?;
        // A second name that came since the check must not keep a state that works.
        if names_of(&held.0.metadata().map_err(failed)?) > 0 {
            self.sync_folder().and_then(|()| held.0.set_len(0)).map_err(failed)?;
            held.0.sync_all().map_err(failed)?;
        }
        Ok(())
    }

    /// Takes away a state that has taken no step.
    pub fn remove(&mut self) {
        if self.held.as_ref().is_some_and(|held| self.check_only_name(held).is_ok()) {
            let _ = fs::remove_file(&self.place);
        }
        self.held = None;
    }

    fn check_only_name(&self, held: &Locked) -> Result<()> {
        let own = held.0.metadata()?;
        if !fs::symlink_metadata(&self.place).is_ok_and(|named| is_same_file(&named, &own)) {
            let cause = "another process has moved or replaced this stream's state, so no step was taken";
            return Err(wrong(cause, "let one process at a time use it, and try again"));
        }
        if names_of(&own) > 1 {
            let cause = "this state has a second name, a hard link, under which a step could be taken twice";
            return Err(wrong(cause, "remove the other name, or make it a symbolic link"));
        }
        Ok(())
    }

    fn sync_folder(&self) -> io::Result<()> {
        self.folder.sync_all().or_else(|error| match error.kind() {
            // Some file systems have no such call.
            ErrorKind::InvalidInput | ErrorKind::Unsupported => Ok(()),
            _ => Err(error),
        })
    }
}

/// With the process that locked it.
struct Locked(File, u32);

impl Locked {
    fn new(file: File) -> Result<Self> {
        match file.try_lock() {
            Ok(()) => Ok(Self(file, std::process::id())),
            Err(TryLockError::WouldBlock) => Err(in_use()),
            Err(TryLockError::Error(error)) => {
                let cause = format!("the stream's state cannot be locked: {error}");
                Err(Error::failure(cause).with_fix("keep it on a file system that has locks"))
            }
        }
    }
}

impl Drop for Locked {
    /// Closing alone would leave it locked if another thread had forked meanwhile. The fork must not unlock it.
    fn drop(&mut self) {
        if self.1 == std::process::id() {
            let _ = self.0.unlock();
        }
    }
}

fn in_use() -> Error {
    let cause = "another process is using this stream's state, so no step was taken";
    wrong(cause, "try again when it has finished, with --step N so that no data counts twice")
}

fn not_stored(error: &io::Error) -> Error {
    Error::failure(format!("the stream's state could not be stored, so nothing was released: {error}"))
        .with_fix("check the disk and its free space, and try again with --step N, as the step may yet count")
}

#[cfg(unix)]
fn is_same_file(a: &fs::Metadata, b: &fs::Metadata) -> bool {
    use std::os::unix::fs::MetadataExt;
    (a.dev(), a.ino()) == (b.dev(), b.ino())
}

#[cfg(unix)]
fn names_of(file: &fs::Metadata) -> u64 {
    std::os::unix::fs::MetadataExt::nlink(file)
}

#[cfg(not(unix))]
fn is_same_file(_: &fs::Metadata, _: &fs::Metadata) -> bool {
    false
}

#[cfg(not(unix))]
fn names_of(_: &fs::Metadata) -> u64 {
    1
}
