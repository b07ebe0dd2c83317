//! From a file's bytes to text.
//!
//! UTF-16 is recognised from the first line. UTF-8 and Windows-1252 agree on every byte that structures
//! a file, so they are told apart field by field, and no record bears on how another is decoded.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::atomic::AtomicU64;

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::{Error, Result};
use crate::text::Format;
use crate::text::unpack::{Container, unpacked};

pub(crate) const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Opens a file, or standard input for `-`.
pub(crate) fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    Ok(if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })
}

/// All the bytes of a file that may hold up to `limit`, unpacked if it is compressed.
pub(crate) fn read_all(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let too_large = || {
        Error::input(format!("the file is over the limit of {} MiB", limit >> 20))
            .with_fix("check that it is the right file")
    };
    if path.metadata().is_ok_and(|metadata| metadata.len() > limit) {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    open(path)?.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        return Err(too_large());
    }
    let Some(container @ (Container::Gzip | Container::Zstd)) = Container::of(&bytes) else {
        return Ok(bytes);
    };
    // It is unpacked twice, so that no memory is taken for a file that is then refused.
    let length =
        io::copy(&mut unpacked(container, &bytes[..], &AtomicU64::new(0))?.take(limit + 1), &mut io::sink())?;
    let mut plain = Vec::new();
    if length > limit {
        return Err(too_large());
    }
    plain.try_reserve_exact(length as usize).map_err(io::Error::from)?;
    unpacked(container, &bytes[..], &AtomicU64::new(0))?.read_to_end(&mut plain)?;
    Ok(plain)
}

/// A stream of text in which ASCII stands for itself, without its byte-order mark.
pub(crate) fn stream<'a>(
    mut raw: impl Read + Send + 'a,
    format: &Format,
) -> Result<Box<dyn Read + Send + 'a>> {
    let mut start = Vec::new();
    raw.by_ref().take(512).read_to_end(&mut start)?;
    refuse_other_formats(&start)?;
    let marked = encoding_rs::Encoding::for_bom(&start);
    let encoding = match marked {
        Some((encoding, _)) => Some(encoding),
        None => format.encoding.map(|encoding| encoding.0).or_else(|| unmarked_utf16(&start)),
    };
    start.drain(..marked.map_or(0, |(_, length)| length));
    let bytes = Cursor::new(start).chain(raw);
    Ok(match encoding.filter(|&encoding| encoding != encoding_rs::UTF_8) {
        None => Box::new(bytes),
        encoding => {
            Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).bom_sniffing(false).build(bytes))
        }
    })
}

/// What [`stream`] gives, for a file that is in memory.
pub(crate) fn whole(raw: Vec<u8>, format: &Format) -> Result<Vec<u8>> {
    let mut text = Vec::with_capacity(raw.len());
    stream(raw.as_slice(), format)?.read_to_end(&mut text)?;
    Ok(text)
}

/// Reads UTF-8, or else Windows-1252.
pub(crate) fn to_str(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

/// ASCII in UTF-16 has a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let first_line = memchr::memchr2(b'\n', b'\r', start).unwrap_or(start.len()).max(2);
    let zeros =
        |offset| start.iter().take(first_line).skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match zeros(0).cmp(&zeros(1)) {
        std::cmp::Ordering::Less => Some(UTF_16LE),
        std::cmp::Ordering::Greater => Some(UTF_16BE),
        std::cmp::Ordering::Equal => None,
    }
}

fn refuse_other_formats(start: &[u8]) -> Result<()> {
    const UNPACK: &str = "unpack it first, or pipe it in and give - as the file";
    const KNOWN: [(&[u8], &str, &str); 12] = [
        (b"PK\x03\x04", "a zip archive, such as .xlsx or .npz", UNPACK),
        (
            b"\xD0\xCF\x11\xE0",
            "an Excel workbook that is old or has a password",
            "save it as plain .xlsx, or as CSV",
        ),
        (
            b"PAR1\x15",
            "Parquet",
            "give text here, or for records the Parquet file with no compression around it",
        ),
        (b"ARROW1\0", "in Arrow's format", "save it as Parquet, or read it from Python"),
        (b"\x93NUMPY", "a NumPy array", "only a matrix or counts can be .npy"),
        (b"\x1F\x8B", "compressed with gzip", UNPACK),
        (b"\x28\xB5\x2F\xFD", "compressed with zstd", UNPACK),
        (b"\xFD7zXZ", "compressed with xz", UNPACK),
        (b"BZh91AY&SY", "compressed with bzip2", UNPACK),
        (b"\x04\x22\x4D\x18", "compressed with lz4", UNPACK),
        (b"\xFF\xFE\0\0", "in UTF-32", "save it as UTF-8"),
        (b"\0\0\xFE\xFF", "in UTF-32", "save it as UTF-8"),
    ];
    match KNOWN.iter().find(|(magic, ..)| start.starts_with(magic)) {
        Some((_, what, fix)) => Err(Error::input(format!("the file is {what}")).with_fix(*fix)),
        None => Ok(()),
    }
}
