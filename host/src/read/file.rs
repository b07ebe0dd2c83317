//! TRUSTED: gives one file to the reader of its format, which its first bytes tell.

use std::io::{Cursor, Read};
use std::path::Path;
use std::sync::atomic::AtomicU64;

use super::keys::Keys;
use super::{Reading, csv};
use crate::error::{InFile, Result, wrong};
use crate::text::unpack::{Container, Metered, damaged, unpacked};
use crate::text::{BlankRows, Format, decode};

/// Each format has a byte among so many that text does not.
const LOOKED_AT: u64 = 16;

/// Reads the records in one file; `-` is standard input. `is_part` says that it was found in a folder.
pub(super) fn read(path: &Path, is_part: bool, format: &Format, reading: &Reading) -> Result<()> {
    read_as_found(path, is_part, format, reading).in_file(path)
}

fn read_as_found(path: &Path, is_part: bool, format: &Format, reading: &Reading) -> Result<()> {
    let mut rest = decode::open(path)?;
    let mut start = Vec::new();
    rest.by_ref().take(LOOKED_AT).read_to_end(&mut start)?;
    let container = Container::of(&start);
    if container.is_none() && is_named_binary(path) && !looks_like_text(&start) {
        return Err(damaged("it does not start as its name says, and is no text"));
    }
    let raw = Cursor::new(start).chain(rest);
    // Keys change where a header is, so text that was named by itself takes none from whatever folders it lies in.
    let keys =
        if is_part || container == Some(Container::Parquet) { Keys::of(path) } else { Keys::default() };
    let bytes = AtomicU64::new(0);
    match container {
        None => csv::read(Box::new(Metered { reader: raw, bytes: &bytes }), &bytes, &keys, format, reading),
        Some(packed @ (Container::Gzip | Container::Zstd)) => {
            csv::read(Box::new(unpacked(packed, raw, &bytes)?), &bytes, &keys, format, reading)
        }
        #[cfg(feature = "parquet")]
        Some(Container::Parquet) => {
            check_takes_every_row(format)?;
            super::parquet::read(seekable(path, raw)?, &keys, reading)
        }
        #[cfg(feature = "xlsx")]
        Some(Container::Zip) => super::xlsx::read(seekable(path, raw)?, &keys, format, reading),
        #[cfg(not(all(feature = "parquet", feature = "xlsx")))]
        Some(other) => Err(other.not_built()),
    }
}

fn looks_like_text(start: &[u8]) -> bool {
    let has_controls = start.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace());
    start.len() >= Container::MARK_BYTES && (!has_controls || encoding_rs::Encoding::for_bom(start).is_some())
}

/// A file that has lost its first bytes has only its name to tell it from text with no valid records.
fn is_named_binary(path: &Path) -> bool {
    let endings = ["parquet", "gz", "zst", "xlsx"];
    path.extension().is_some_and(|own| endings.iter().any(|ending| own.eq_ignore_ascii_case(ending)))
}

/// These formats have their index at the end. So a pipe is copied to a file, which has no name and ends with the process.
#[cfg(any(feature = "parquet", feature = "xlsx"))]
fn seekable(path: &Path, mut raw: impl Read) -> Result<std::fs::File> {
    if path != Path::new("-") && path.is_file() {
        return Ok(std::fs::File::open(path)?);
    }
    let copied = tempfile::tempfile().and_then(|mut copy| std::io::copy(&mut raw, &mut copy).map(|_| copy));
    copied.map_err(|error| {
        crate::error::Error::failure(format!(
            "this format is read from its end, and copying the pipe failed: {error}"
        ))
        .with_fix("give a file, or set TMPDIR")
    })
}

/// Frames and Parquet have no padding, and their unused columns are never looked at, so a blank row cannot be told.
pub fn check_takes_every_row(format: &Format) -> Result<()> {
    match format.blank_rows {
        Some(BlankRows::Skip) => Err(wrong(
            "--blank-rows skip is for text and workbooks, and here every row is a record",
            "drop the blank rows first: in pandas, with dropna(how='all')",
        )),
        _ => Ok(()),
    }
}

/// A file of counts or a matrix as it is, or if it is a workbook or Parquet, as delimited text.
#[cfg_attr(not(feature = "parquet"), expect(unused_variables))]
pub(super) fn as_text(path: &Path, raw: Vec<u8>, format: &Format) -> Result<Vec<u8>> {
    let text = match Container::of(&raw) {
        None | Some(Container::Gzip | Container::Zstd) => return Ok(raw),
        #[cfg(feature = "parquet")]
        Some(Container::Parquet) => super::parquet::as_text(seekable(path, &raw[..])?, format),
        #[cfg(feature = "xlsx")]
        Some(Container::Zip) => super::xlsx::as_text(raw, format),
        #[cfg(not(all(feature = "parquet", feature = "xlsx")))]
        Some(other) => Err(other.not_built()),
    };
    // The mark says that it is UTF-8, whatever encoding the options give to other files.
    text.map(|mut text: Vec<u8>| {
        text.splice(..0, decode::BYTE_ORDER_MARK.iter().copied());
        text
    })
}
