//! `--output-dir`: a file for each table, and for its means and quantiles.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::error::{InFile, Result, wrong};
use crate::files::{Content, Files, is_stream};
use crate::report::answers::Answers;
use crate::report::sheets::Sheet;

/// A folder in which every table's file is known to be writable.
pub(super) struct TableFiles {
    folder: PathBuf,
    /// Whether this call made the folder.
    is_new: bool,
    /// As they were before any table claimed its name.
    files: Files,
}

impl TableFiles {
    /// The files are closed again, since a process may not hold thousands open.
    pub fn open(folder: &Path, sheets: &[Sheet], files: &mut Files) -> Result<Self> {
        let opened =
            Self { folder: folder.to_owned(), is_new: create(folder).in_file(folder)?, files: files.clone() };
        for (index, sheet) in sheets.iter().enumerate() {
            let path = opened.path(sheet);
            if is_stream(&path) {
                return Err(
                    wrong("this is not a file that a table can replace", "move it away").in_file(&path)
                );
            }
            let output = files.output(&path, Content::Report)?;
            if index == 0 {
                output.probe()?;
            }
        }
        Ok(opened)
    }

    fn path(&self, sheet: &Sheet) -> PathBuf {
        self.folder.join(format!("{}.csv", sheet.name))
    }

    /// One file's failure does not cost the others.
    pub fn write(mut self, answers: &Answers) -> Result<()> {
        let mut outcome = Ok(());
        for sheet in answers.sheets() {
            let output = self.files.output(&self.path(sheet), Content::Report);
            outcome =
                outcome.and(output.and_then(|output| output.write(|out| sheet.write_csv(answers, out))));
        }
        outcome
    }
}

/// A refusal leaves no folder behind. Only an empty one can be removed.
impl Drop for TableFiles {
    fn drop(&mut self) {
        if self.is_new {
            let _ = fs::remove_dir(&self.folder);
        }
    }
}

/// Whether the folder had to be made.
fn create(folder: &Path) -> Result<bool> {
    if folder == Path::new("-") {
        return Err(wrong("--output-dir needs a folder", "name one, or leave it out to print the answers"));
    }
    match fs::create_dir(folder) {
        Ok(()) => Ok(true),
        Err(_) if folder.is_dir() => Ok(false),
        Err(error) => Err(match error.kind() {
            ErrorKind::AlreadyExists => {
                wrong("this is a file, and --output-dir needs a folder", "give it another name")
            }
            ErrorKind::NotFound => wrong("the folder that would hold it does not exist", "make that first"),
            _ => wrong(format!("the folder cannot be made: {error}"), "choose another place"),
        }),
    }
}
