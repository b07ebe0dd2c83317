//! Cuts a stream into chunks of whole rows, so that threads can read them apart.

use std::io::Read;

use crate::error::{Error, Result};
use crate::limits::RECORD_BYTES;
use crate::text::Delimiter;
use crate::text::split::{self, Dialect};

/// Small enough to stay in cache between being read and being parsed.
const CHUNK_BYTES: usize = 256 << 10;

pub(super) struct Chunks<'a> {
    reader: Box<dyn Read + Send + 'a>,
    /// Read, but not handed out. It starts at the start of a row.
    pending: Vec<u8>,
    at_end: bool,
    lines_before: u64,
    dialect: Dialect,
    /// Set once the header has shown that lines end with LF or CRLF.
    lone_returns_are_text: bool,
}

impl<'a> Chunks<'a> {
    /// Reads enough to hold the header.
    pub fn new(reader: Box<dyn Read + Send + 'a>) -> Result<Self> {
        let mut chunks = Self {
            reader,
            pending: Vec::new(),
            at_end: false,
            lines_before: 0,
            dialect: Delimiter::None.into(),
            lone_returns_are_text: false,
        };
        chunks.read_more(RECORD_BYTES)?;
        Ok(chunks)
    }

    pub fn head(&self) -> &[u8] {
        &self.pending
    }

    /// Whether the whole file is white space.
    pub fn is_blank(&self) -> bool {
        self.at_end && self.pending.trim_ascii().is_empty()
    }

    /// Drops the head up to the first record.
    pub fn start_at(&mut self, body: usize, dialect: Dialect) {
        self.lines_before = split::count_lines(&self.pending[..body]);
        self.lone_returns_are_text = !self.pending[..body].ends_with(b"\r");
        self.pending.drain(..body);
        self.disarm_lone_returns(0);
        self.dialect = dialect;
    }

    /// Hands out no more.
    pub fn stop(&mut self) {
        self.pending.clear();
        self.at_end = true;
    }

    /// Puts the next rows in `chunk`, and returns the number of lines before them.
    pub fn take(&mut self, chunk: &mut Vec<u8>) -> Result<Option<u64>> {
        let end = loop {
            self.read_more(CHUNK_BYTES)?;
            match if self.at_end {
                self.pending.len()
            } else {
                split::whole_rows(&self.pending, self.dialect)
            } {
                0 if self.at_end => return Ok(None),
                0 if self.pending.len() > 2 * RECORD_BYTES + 1 => return self.take_overlong(chunk).map(Some),
                0 => {}
                end => break end,
            }
        };
        std::mem::swap(chunk, &mut self.pending);
        self.pending.clear();
        self.pending.extend_from_slice(&chunk[end..]);
        chunk.truncate(end);
        let lines_before = self.lines_before;
        self.lines_before += split::count_lines(chunk);
        Ok(Some(lines_before))
    }

    /// Drops a row that is over the limit, and gives in its place a plain one that is just over.
    ///
    /// If it has a quote, its end is unknown, and a wrong guess would read one person's text as many people's rows.
    fn take_overlong(&mut self, chunk: &mut Vec<u8>) -> Result<u64> {
        loop {
            let line_end =
                memchr::memchr2(b'\n', b'\r', self.pending.strip_suffix(b"\r").unwrap_or(&self.pending));
            if self.pending[..line_end.unwrap_or(self.pending.len())].contains(&b'"') {
                let cause =
                    format!("a record with a quote runs on for over {} MiB", (2 * RECORD_BYTES) >> 20);
                return Err(Error::input(cause)
                    .with_fix(r#"close the quote, drop the long column, or pass --escape backslash if quotes are written \""#)
                    .at_line(self.lines_before + 1));
            } else if line_end.is_some() || self.at_end {
                break;
            }
            // A last CR is kept, since the next byte says what it is.
            self.pending.drain(..self.pending.len() - 1);
            self.read_more(CHUNK_BYTES)?;
        }
        self.pending.drain(..split::next_line(&self.pending, 0));
        *chunk = vec![b'x'; RECORD_BYTES + 1];
        self.lines_before += 1;
        Ok(self.lines_before - 1)
    }

    fn read_more(&mut self, bytes: usize) -> Result<()> {
        if !self.at_end {
            let unsettled = self.pending.len().saturating_sub(1);
            self.pending.reserve(bytes);
            self.at_end = self.reader.by_ref().take(bytes as u64).read_to_end(&mut self.pending)? < bytes;
            self.disarm_lone_returns(unsettled);
        }
        Ok(())
    }

    /// Some writers leave a lone CR unquoted inside a value, where it would cut one record into several. It becomes a
    /// form feed: white space that ends nothing.
    fn disarm_lone_returns(&mut self, mut from: usize) {
        while let Some(offset) =
            memchr::memchr(b'\r', &self.pending[from..]).filter(|_| self.lone_returns_are_text)
        {
            from += offset + 1;
            if self.pending.get(from).is_some_and(|&next| next != b'\n') {
                self.pending[from - 1] = 0x0C;
            }
        }
    }
}
