//! From files, folders, pipes and buffers to one sum.
//!
//! A source that holds one report was named for its own sake, so a fault in it is an error. A folder, or a source that holds
//! several, is a fleet's: what is wrong there is left out and counted.

mod groups;
mod rules;
mod shapes;
mod sieve;

use std::borrow::Cow;
use std::io::Read;
use std::path::{Path, PathBuf};

use self::rules::Rules;
use self::sieve::Sieve;
use super::sum::Sum;
use crate::error::{InFile, Result, wrong};
use crate::files::{is_stream, read_saved};
use crate::options::{Level, Options, Remark, Step};
use crate::plan::Plan;
use crate::read::ReportReader;
use crate::text::decode;

#[derive(Clone, Copy)]
pub(super) enum Source<'s> {
    /// A file, a folder, or `-`.
    Path(&'s Path),
    Bytes(&'s [u8]),
}

impl Source<'_> {
    pub fn path(&self) -> Option<&Path> {
        if let Self::Path(path) = self { Some(path) } else { None }
    }
}

/// A report that came by itself.
struct Lone<'s> {
    name: PathBuf,
    /// `None` for a file that can be read again, so that only one at a time is in memory.
    bytes: Option<Cow<'s, [u8]>>,
}

/// The sum of the sources' reports, and what there is to warn of.
pub(super) fn gather<'p>(
    plan: &'p Plan,
    sources: &[Source],
    options: &'p Options,
) -> Result<(Sum<'p>, Vec<Remark>)> {
    let progress =
        |fraction| options.proceed(Step { stage: "reading measurements", fraction, is_private: false });
    let proceed = || progress(None);
    let mut reader = ReportReader::new(&proceed);
    let rules = Rules::of(plan, options)?;
    let mut sieve = Sieve::new(&rules);
    let mut lone = Vec::new();
    for (index, &source) in sources.iter().enumerate() {
        lone.extend(match source {
            Source::Path(path) => {
                proceed().and_then(|()| sift_path(path, &mut reader, &mut sieve).in_file(path))?
            }
            Source::Bytes(bytes) => {
                sift_bytes(bytes, format!("measurement {index}").into(), &mut reader, &mut sieve)?
            }
        });
    }
    let mut warnings = Vec::new();
    let mut sum = sieve.finish(lone.is_empty() && !sources.is_empty(), &mut warnings)?;
    for (index, Lone { name, bytes }) in lone.iter().enumerate() {
        let saved = match bytes {
            Some(bytes) => Cow::Borrowed(&**bytes),
            None => progress(Some(index as f64 / lone.len() as f64)).and_then(|()| read_saved(name))?.into(),
        };
        sum.add(&saved, name.display().to_string(), options).in_file(name)?;
        warnings.extend(rules.check_lone(&saved, name, &mut sum.estimator).in_file(name)?);
    }
    if rules.has_cap() && sum.halves.pairs() > 0 {
        return Err(wrong(
            "nobody can see a share's values, so no cap can be checked",
            "leave out --max-per-report",
        ));
    }
    let mut remarks = Vec::new();
    warnings.into_iter().for_each(|text| options.remark(Remark::new(Level::Warning, text), &mut remarks));
    Ok((sum, remarks))
}

/// Reads a fleet's reports, or else gives back the one that is there.
fn sift_path(path: &Path, reader: &mut ReportReader, sieve: &mut Sieve) -> Result<Option<Lone<'static>>> {
    let is_stdin = path == Path::new("-");
    if !is_stdin && path.is_dir() {
        return reader.read_path(path, sieve).map(|()| None);
    }
    let mut file = decode::open(path)?;
    let mut head = Vec::new();
    file.by_ref().take(sieve.head() as u64).read_to_end(&mut head)?;
    if sieve.finds_several(&head)? {
        return reader.read(&mut head.as_slice().chain(file), path, sieve).map(|()| None);
    }
    Ok(Some(Lone { name: path.to_owned(), bytes: (is_stdin || is_stream(path)).then_some(head.into()) }))
}

fn sift_bytes<'s>(
    bytes: &'s [u8],
    name: PathBuf,
    reader: &mut ReportReader,
    sieve: &mut Sieve,
) -> Result<Option<Lone<'s>>> {
    if sieve.finds_several(bytes.get(..sieve.head()).unwrap_or(bytes))? {
        return reader.read(&mut &*bytes, &name, sieve).map(|()| None);
    }
    Ok(Some(Lone { name, bytes: Some(bytes.into()) }))
}
