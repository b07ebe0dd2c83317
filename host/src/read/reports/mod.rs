//! Reports as a fleet leaves them: in files, folders or a pipe, any number to a file, and some of them damaged.

pub(super) mod folders;
mod rejections;
mod scan;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use folders::{Folders, Found};
pub use rejections::{Reason, Rejections};
pub use scan::SHORT;
use scan::{Scanner, Stopped};

use crate::error::{InFile, Result};
use crate::text::decode;

/// One kind of report, and what is done with each.
pub trait Framing {
    /// The bytes that [`Self::length`] looks at.
    const START: usize;

    /// The most bytes that a report which starts so can have; `None` if none starts so, or it would be too long to hold.
    ///
    /// After damage it is asked at every byte, so it must be quick. `start` is shorter than [`Self::START`] only at the end.
    fn length(&self, start: &[u8]) -> Option<usize>;

    /// If `bytes` start with a whole report: uses it or counts it as left out, and gives its length. An error ends the reading.
    ///
    /// There are as many bytes as [`Self::length`] said, unless the file ends sooner.
    fn take(&mut self, bytes: &[u8], file: &Path) -> Result<Option<usize>>;

    /// Takes any number of whole reports from the start of `held`, as [`Self::take`] would, and gives their length in all.
    ///
    /// It is asked after a whole report, with whatever has been read beyond it, and is only for speed. It may check one report
    /// in vain, of up to [`SHORT`] bytes.
    fn take_run(&mut self, _held: &[u8], _file: &Path) -> Result<usize> {
        Ok(0)
    }

    /// What to count where no whole report starts. `bytes` are those that [`Self::take`] would get, or else just the start.
    ///
    /// It is asked at every byte that is passed over; `is_first` says that a whole report, or nothing, came before. By default
    /// each start counts as one report, and so does a stretch that has lost its start.
    fn blame(&self, bytes: &[u8], is_first: bool) -> Option<Reason> {
        (is_first || self.length(bytes).is_some()).then_some(Reason::DAMAGED)
    }

    /// Where the reader counts what is damaged or cannot be read.
    fn rejections(&mut self) -> &mut Rejections;
}

/// Reads reports in an order that depends only on the names and the bytes. It enters no folder twice.
pub struct ReportReader<'a> {
    scanner: Scanner<'a>,
    folders: Folders,
}

impl<'a> ReportReader<'a> {
    /// `proceed` is asked now and then, and can stop the reading with an error.
    pub fn new(proceed: &'a dyn Fn() -> Result<()>) -> Self {
        Self { scanner: Scanner::new(proceed), folders: Folders::default() }
    }

    /// Reads a file, all the files below a folder, or standard input for `-`. Only `path` itself must be readable.
    pub fn read_path(&mut self, path: &Path, framing: &mut impl Framing) -> Result<()> {
        if path == Path::new("-") || !path.is_dir() {
            return self.read(&mut decode::open(path).in_file(path)?, path, framing);
        }
        let mut walk = self.folders.walk(path).in_file(path)?;
        while let Some(found) = walk.next(&mut self.folders) {
            let (Found::File(path) | Found::Unreadable(path)) = &found;
            let file = matches!(found, Found::File(_)).then(|| File::open(path).ok()).flatten();
            match file.map(|mut file| self.scanner.scan(&mut file, path, framing)) {
                Some(Ok(())) => {}
                Some(Err(Stopped::ByCaller(error))) => return Err(error),
                Some(Err(Stopped::Unreadable(_))) | None => {
                    framing.rejections().add(Reason::UNREADABLE, path)
                }
            }
        }
        Ok(())
    }

    /// Reads any source of bytes, such as a slice. `name` is what messages call it.
    pub fn read(&mut self, source: &mut dyn Read, name: &Path, framing: &mut impl Framing) -> Result<()> {
        self.scanner.scan(source, name, framing).or_else(|stopped| match stopped {
            Stopped::ByCaller(error) => Err(error),
            Stopped::Unreadable(error) => Err(error).in_file(name),
        })
    }
}
