//! A reader or a writer that keeps the SHA-256 of the bytes that pass through it.

use std::io::{self, Read, Write};

use sha2::{Digest, Sha256};

pub struct Hashed<T> {
    pub inner: T,
    pub hash: Sha256,
}

impl<R: Read> Read for Hashed<R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.inner.read(bytes).inspect(|&length| self.hash.update(&bytes[..length]))
    }
}

impl<W: Write> Write for Hashed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.inner.write(bytes).inspect(|&length| self.hash.update(&bytes[..length]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}
