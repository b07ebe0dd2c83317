//! Unpacks a page into exactly the room that its header claims.

use parquet::basic::Compression;

use crate::error::{Result, wrong};
use crate::text::unpack::damaged;

pub(super) enum Codec {
    Snappy,
    Lz4,
    /// With Hadoop's lengths before each block, though some writers leave them out.
    HadoopLz4,
    #[cfg(feature = "gzip")]
    Gzip,
    #[cfg(feature = "zstd")]
    Zstd(zstd::bulk::Decompressor<'static>),
}

impl Codec {
    /// `None` for pages that are not compressed.
    pub fn new(compression: Compression) -> Result<Option<Self>> {
        let unknown = |name| {
            wrong(
                format!("its pages are compressed with {name}, which is not read"),
                "write it with snappy, zstd, gzip or lz4",
            )
        };
        Ok(Some(match compression {
            Compression::UNCOMPRESSED => return Ok(None),
            Compression::SNAPPY => Self::Snappy,
            Compression::LZ4_RAW => Self::Lz4,
            Compression::LZ4 => Self::HadoopLz4,
            #[cfg(feature = "gzip")]
            Compression::GZIP(_) => Self::Gzip,
            #[cfg(not(feature = "gzip"))]
            Compression::GZIP(_) => return Err(crate::text::unpack::Container::Gzip.not_built()),
            #[cfg(feature = "zstd")]
            Compression::ZSTD(_) => Self::Zstd(zstd::bulk::Decompressor::new()?),
            #[cfg(not(feature = "zstd"))]
            Compression::ZSTD(_) => return Err(crate::text::unpack::Container::Zstd.not_built()),
            Compression::BROTLI(_) => return Err(unknown("Brotli")),
            Compression::LZO => return Err(unknown("LZO")),
        }))
    }

    pub fn unpack(&mut self, packed: &[u8], room: &mut [u8]) -> Result<()> {
        let length = match self {
            // A page of only blanks may have no values at all.
            _ if room.is_empty() => Some(0),
            Self::Snappy => snap::raw::Decoder::new().decompress(packed, room).ok(),
            Self::Lz4 => lz4(packed, room),
            Self::HadoopLz4 => hadoop_lz4(packed, room).or_else(|| lz4(packed, room)),
            #[cfg(feature = "gzip")]
            Self::Gzip => gzip(packed, room),
            #[cfg(feature = "zstd")]
            Self::Zstd(decompressor) => decompressor.decompress_to_buffer(packed, room).ok(),
        };
        if length == Some(room.len()) { Ok(()) } else { Err(damaged("a page cannot be unpacked")) }
    }
}

fn lz4(packed: &[u8], room: &mut [u8]) -> Option<usize> {
    lz4_flex::block::decompress_into(packed, room).ok()
}

/// Each run has its unpacked length, and then blocks that each have their packed length.
fn hadoop_lz4(mut packed: &[u8], room: &mut [u8]) -> Option<usize> {
    let length =
        |packed: &mut &[u8]| Some(u32::from_be_bytes(packed.split_off(..4)?.try_into().ok()?) as usize);
    let mut filled: usize = 0;
    while !packed.is_empty() {
        let end = filled.checked_add(length(&mut packed)?)?;
        while filled < end {
            let block = length(&mut packed)?;
            filled += lz4(packed.split_off(..block)?, room.get_mut(filled..end)?)?;
        }
    }
    Some(filled)
}

#[cfg(feature = "gzip")]
fn gzip(packed: &[u8], room: &mut [u8]) -> Option<usize> {
    use std::io::Read;
    let mut decoder = flate2::bufread::MultiGzDecoder::new(packed);
    decoder.read_exact(room).ok()?;
    // Reading on to the end is what checks the checksum.
    Some(room.len() + decoder.read(&mut [0]).ok()?)
}
