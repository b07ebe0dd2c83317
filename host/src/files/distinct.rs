//! TRUSTED: a file that is read twice counts everyone in it twice, which the guarantee does not allow for.

use std::collections::HashSet;
use std::fs::Metadata;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::saved::is_ledger;
use crate::error::{InFile, Result, wrong};

/// The files of one data set so far.
#[derive(Default)]
pub struct Distinct {
    seen: HashSet<Identity>,
    pub paths: Vec<PathBuf>,
}

#[derive(PartialEq, Eq, Hash)]
struct Identity {
    place: Place,
    /// Tells a file from a later one that was given its name or its number. Where the system keeps no time of birth, it is
    /// that of the last change.
    born: Option<SystemTime>,
}

#[derive(PartialEq, Eq, Hash)]
pub enum Place {
    /// The same through hard links, symbolic links, mounts and descriptors.
    #[cfg(unix)]
    Node {
        device: u64,
        number: u64,
    },
    Name(PathBuf),
}

impl Distinct {
    /// Refuses a file that does not exist, is a ledger, or was added before under any name.
    pub fn add(&mut self, path: &Path) -> Result<()> {
        let metadata = match super::or_stdin(path).metadata() {
            Err(_) if path == Path::new("-") => None,
            found => Some(found.in_file(path)?),
        };
        let file = metadata.as_ref().filter(|metadata| metadata.is_file());
        let identity = Identity {
            place: Place::of(path, metadata.as_ref()),
            born: file.and_then(|file| file.created().or_else(|_| file.modified()).ok()),
        };
        if !self.seen.insert(identity) {
            return Err(wrong("the file is given twice", "list it once").in_file(path));
        }
        if is_ledger(path) {
            return Err(
                wrong("this is a ledger, and not data", "to charge it, pass --ledger FILE").in_file(path)
            );
        }
        self.paths.push(path.to_owned());
        Ok(())
    }
}

impl Place {
    #[cfg_attr(not(unix), expect(unused_variables))]
    pub fn of(path: &Path, metadata: Option<&Metadata>) -> Self {
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            // Some file systems number no files.
            if let Some(file) = metadata.filter(|file| file.ino() != 0) {
                return Self::Node { device: file.dev(), number: file.ino() };
            }
        }
        Self::Name(path.canonicalize().unwrap_or_else(|_| path.to_owned()))
    }
}
