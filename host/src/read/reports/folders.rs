//! The regular files below a folder, in the order of their names' bytes.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use crate::files::Place;

/// The folders that have been entered, under whatever name, so that links make no loop.
#[derive(Default)]
pub struct Folders(HashSet<Place>);

pub enum Found {
    File(PathBuf),
    Unreadable(PathBuf),
}

/// The folders from the top down to the one that is being read.
pub struct Walk(Vec<Listing>);

impl Folders {
    pub fn walk(&mut self, folder: &Path) -> io::Result<Walk> {
        Ok(Walk(self.enter(folder)?.into_iter().collect()))
    }

    fn enter(&mut self, folder: &Path) -> io::Result<Option<Listing>> {
        let is_new = self.0.insert(Place::of(folder, Some(&folder.metadata()?)));
        is_new.then(|| Listing::of(folder)).transpose()
    }
}

impl Walk {
    pub fn next(&mut self, folders: &mut Folders) -> Option<Found> {
        loop {
            let Some((path, is_plain_file)) = self.0.last_mut()?.pop() else {
                self.0.pop();
                continue;
            };
            if is_plain_file {
                return Some(Found::File(path));
            }
            match path.metadata() {
                Ok(target) if target.is_file() => return Some(Found::File(path)),
                Ok(target) if target.is_dir() => match folders.enter(&path) {
                    Ok(listing) => self.0.extend(listing),
                    Err(_) => return Some(Found::Unreadable(path)),
                },
                // Opening a pipe or a device could wait for ever.
                Ok(_) => {}
                Err(_) => return Some(Found::Unreadable(path)),
            }
        }
    }
}

/// The names in one folder. There may be millions, so they share one allocation.
struct Listing {
    folder: PathBuf,
    /// For each: whether it is a regular file and no link, its length in two bytes, and its name.
    entries: Vec<u8>,
    /// Where those start that are still to come, the next one last.
    starts: Vec<u32>,
}

impl Listing {
    fn of(folder: &Path) -> io::Result<Self> {
        let mut entries = Vec::new();
        let mut starts = Vec::new();
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let name = entry.file_name();
            starts.push(u32::try_from(entries.len()).map_err(io::Error::other)?);
            entries.push(entry.file_type().is_ok_and(|kind| kind.is_file()).into());
            entries.extend(u16::try_from(name.len()).map_err(io::Error::other)?.to_le_bytes());
            entries.extend(name.as_encoded_bytes());
        }
        starts.sort_unstable_by_key(|&start| std::cmp::Reverse(name_at(&entries, start)));
        Ok(Self { folder: folder.to_owned(), entries, starts })
    }

    fn pop(&mut self) -> Option<(PathBuf, bool)> {
        let start = self.starts.pop()?;
        let name = name_at(&self.entries, start);
        #[cfg(unix)]
        let path = self.folder.join(<OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(name));
        #[cfg(not(unix))]
        let path = self.folder.join(OsStr::new(&*String::from_utf8_lossy(name)));
        Some((path, self.entries[start as usize] != 0))
    }
}

fn name_at(entries: &[u8], start: u32) -> &[u8] {
    let entry = &entries[start as usize..];
    &entry[3..][..u16::from_le_bytes([entry[1], entry[2]]).into()]
}
