//! TRUSTED: the files that one path of records stands for: itself, or the parts in a folder. Each is read once.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use super::reports::folders::{Folders, Found};
use super::{Reading, file};
use crate::error::{InFile, Result, quoted, wrong};
use crate::text::Format;
use crate::threads::on_threads;

/// Beside one of these lie old copies of rows too, and only the log says which files are current.
const LOGS: [&str; 3] = ["_delta_log", "_spark_metadata", ".hoodie"];

pub struct Parts {
    path: PathBuf,
    /// `None` if the path is no folder.
    listed: Option<Vec<PathBuf>>,
}

impl Parts {
    pub fn of(path: &Path) -> Result<Self> {
        let is_folder = path != Path::new("-") && path.is_dir();
        Ok(Self { path: path.to_owned(), listed: is_folder.then(|| list(path).in_file(path)).transpose()? })
    }

    /// The path itself, and any files below it.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.path].into_iter().chain(self.listed.iter().flatten())
    }

    /// Where the progress of reading ends, if that is known.
    pub fn bytes(&self) -> Option<u64> {
        self.listed
            .as_ref()
            .map_or_else(|| length(&self.path), |parts| parts.iter().map(|part| length(part)).sum())
    }

    /// Progress is in bytes. After an error, discard what the sink was given.
    pub fn read(&self, format: &Format, reading: &Reading) -> Result<()> {
        let Some(parts) = &self.listed else { return file::read(&self.path, false, format, reading) };
        // A job that had no rows to write leaves only its mark of success.
        if parts.is_empty() && !format.may_be_empty && !self.path.join("_SUCCESS").exists() {
            return Err(wrong("the folder has no files of records", "check the path").in_file(&self.path));
        }
        let format = Format { may_be_empty: true, ..format.clone() };
        // With many parts, each thread takes whole ones. With few, the threads share each.
        let (outer, inner) =
            if parts.len() >= 2 * reading.threads { (reading.threads, 1) } else { (1, reading.threads) };
        let next = AtomicUsize::new(0);
        let finished = AtomicU64::new(0);
        let work = |is_caller: bool| {
            let progress = |bytes: u64| match is_caller {
                true => (reading.progress)(finished.load(Ordering::Relaxed) + bytes),
                false => Ok(()),
            };
            let reading = Reading { threads: inner, progress: &progress, ..*reading };
            while let place = next.fetch_add(1, Ordering::Relaxed)
                && let Some(part) = parts.get(place)
            {
                if let Err(error) = file::read(part, true, &format, &reading) {
                    next.store(parts.len(), Ordering::Relaxed);
                    return Some((place, error));
                }
                finished.fetch_add(length(part).unwrap_or(0), Ordering::Relaxed);
            }
            None
        };
        // Parts are handed out in order and always finished, so this is the first fault in the folder.
        let first = on_threads(outer, work).into_iter().flatten().min_by_key(|&(place, _)| place);
        first.map_or(Ok(()), |(_, error)| Err(error))
    }
}

fn length(path: &Path) -> Option<u64> {
    path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len())
}

fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut folders = Folders::default();
    let mut walk = folders.walk(folder)?;
    let mut parts = Vec::new();
    while let Some(found) = walk.next(&mut folders) {
        let (Found::File(path) | Found::Unreadable(path)) = &found;
        let mut names = path.strip_prefix(folder).unwrap_or(path).iter().map(|name| name.to_string_lossy());
        match (names.find(|name| is_no_part(name)), &found) {
            (Some(name), _) if LOGS.contains(&&*name) => {
                let cause =
                    format!("the folder has {}, so its files may hold a row more than once", quoted(&name));
                return Err(wrong(cause, "export the table to a plain folder of Parquet"));
            }
            (Some(name), _) if name == "_temporary" && !folder.join("_SUCCESS").exists() => {
                let cause =
                    "the folder has parts in \"_temporary\" and no \"_SUCCESS\", so its job has not finished";
                return Err(wrong(cause, "wait for the job, or run it again"));
            }
            (Some(_), _) => {}
            (None, Found::File(_)) => parts.push(path.clone()),
            (None, Found::Unreadable(_)) => {
                return Err(wrong("it cannot be read", "check its owner, or where it links to").in_file(path));
            }
        }
    }
    Ok(parts)
}

/// Hidden files, and what writers and spreadsheets leave beside the data. A key's name may start with `_`.
fn is_no_part(name: &str) -> bool {
    name.starts_with('.')
        || (name.starts_with('_') && !name.contains('='))
        || name.starts_with("~$")
        || (name.ends_with(".crc") && !name.contains('='))
        || matches!(name, "Thumbs.db" | "desktop.ini")
}
