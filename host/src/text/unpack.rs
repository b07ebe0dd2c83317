//! Tells what a file is by its first bytes, and unpacks gzip and zstd within a limit.

use std::fmt::Display;
use std::io::{self, Cursor, Read};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::{Error, ErrorKind, Result};
use crate::limits::{EXPANSION_FLOOR, EXPANSION_RATIO, ZSTD_WINDOW_LOG};

/// A format that is not plain text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Container {
    Gzip,
    Zstd,
    Parquet,
    Zip,
}

impl Container {
    /// This many bytes tell them apart.
    pub const MARK_BYTES: usize = 5;

    /// Each mark has a byte that no heading has.
    pub fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1F, 0x8B, ..] => Some(Self::Gzip),
            // A frame of data, or one that is to be skipped.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            [b'P', b'A', b'R', b'1', 0x15, ..] => Some(Self::Parquet),
            [b'P', b'K', 3, 4, ..] => Some(Self::Zip),
            _ => None,
        }
    }

    /// The refusal of a format that was left out of the build.
    pub fn not_built(self) -> Error {
        let (what, feature) = match self {
            Self::Gzip => ("compressed with gzip", "gzip"),
            Self::Zstd => ("compressed with zstd", "zstd"),
            Self::Parquet => ("Parquet", "parquet"),
            Self::Zip => ("a zip archive, such as .xlsx", "xlsx"),
        };
        Error::input(format!("the file is {what}, which this build does not read")).with_fix(format!(
            "build geodp with the cargo feature `{feature}`, or save the file as plain CSV"
        ))
    }
}

/// No rule for invalid records passes over this: whose records were lost is not known.
pub(crate) fn damaged(how: impl Display) -> Error {
    // A library's words may quote the file.
    let how: String = how.to_string().chars().filter(|c| !c.is_control()).take(120).collect();
    Error::input(format!("the file is damaged or cut short ({how})")).with_fix("copy or write it again")
}

pub(crate) fn over_limit(cause: impl Into<String>, fix: &str) -> Error {
    Error::new(ErrorKind::TooLarge, cause).with_fix(fix)
}

/// Refuses what has grown from `packed` bytes to more than any honest data do.
pub(crate) fn check_expansion(packed: u64, unpacked: u64, fix: &str) -> Result<()> {
    if unpacked <= packed.saturating_mul(EXPANSION_RATIO).saturating_add(EXPANSION_FLOOR) {
        return Ok(());
    }
    let floor = EXPANSION_FLOOR >> 20;
    Err(over_limit(
        format!("the file expands past the limit of {floor} MiB plus {EXPANSION_RATIO} times its size"),
        fix,
    ))
}

/// What is inside gzip or zstd, through every member or frame. The packed bytes that are read are added to `bytes`.
pub(crate) fn unpacked<'a>(
    container: Container,
    reader: impl Read + Send + 'a,
    bytes: &'a AtomicU64,
) -> Result<impl Read + Send + 'a> {
    let decoder = decoder(container, Box::new(Metered { reader, bytes }))?;
    let mut inside = Unpacking { decoder, packed: bytes, unpacked: 0 };
    let mut start = Vec::new();
    inside.by_ref().take(512).read_to_end(&mut start)?;
    if matches!(start.get(257..265), Some(b"ustar\x0000" | b"ustar  \0")) {
        return Err(Error::input("the file is a tar archive").with_fix("unpack it, and give the folder"));
    }
    Ok(Cursor::new(start).chain(inside))
}

#[cfg_attr(not(any(feature = "gzip", feature = "zstd")), expect(unused_variables))]
fn decoder<'a>(container: Container, packed: Box<dyn Read + Send + 'a>) -> Result<Box<dyn Read + Send + 'a>> {
    match container {
        #[cfg(feature = "gzip")]
        Container::Gzip => Ok(Box::new(flate2::read::MultiGzDecoder::new(packed))),
        #[cfg(feature = "zstd")]
        Container::Zstd => {
            let mut decoder = zstd::Decoder::new(packed)?;
            decoder.window_log_max(ZSTD_WINDOW_LOG)?;
            Ok(Box::new(decoder))
        }
        other => Err(other.not_built()),
    }
}

struct Unpacking<'a> {
    decoder: Box<dyn Read + Send + 'a>,
    packed: &'a AtomicU64,
    unpacked: u64,
}

impl Read for Unpacking<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        const FIX: &str =
            "if it is the right file, unpack it first, or pipe it in unpacked and give - as the file";
        let read = self.decoder.read(buffer).map_err(|error| match error.to_string() {
            _ if error.raw_os_error().is_some() => error,
            // The zstd crate tells its faults apart only by their words.
            words if words.contains("too much memory") => {
                let window = 1 << (ZSTD_WINDOW_LOG - 20);
                io::Error::other(over_limit(
                    format!("its zstd window is over the limit of {window} MiB"),
                    FIX,
                ))
            }
            words => io::Error::other(damaged(words)),
        })?;
        self.unpacked += read as u64;
        check_expansion(self.packed.load(Ordering::Relaxed), self.unpacked, FIX).map_err(io::Error::other)?;
        Ok(read)
    }
}

/// Adds up the bytes that are read.
pub(crate) struct Metered<'a, R> {
    pub reader: R,
    pub bytes: &'a AtomicU64,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer).inspect(|&bytes| _ = self.bytes.fetch_add(bytes as u64, Ordering::Relaxed))
    }
}
