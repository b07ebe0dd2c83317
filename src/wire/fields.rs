//! Little-endian fields, read in place at any alignment.

use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, NEWER, Result, Status, ensure};

pub(crate) fn part<T>(items: &[T], start: usize, length: usize) -> Result<&[T]> {
    items.get(start..).and_then(|rest| rest.get(..length)).ok_or(DAMAGED)
}

pub(crate) fn part_mut<T>(items: &mut [T], start: usize, length: usize) -> Result<&mut [T]> {
    items.get_mut(start..).and_then(|rest| rest.get_mut(..length)).ok_or(BUFFER_TOO_SMALL)
}

/// Takes fields from the front of a slice.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn bytes(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or(DAMAGED)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.bytes(N)?.try_into().or(Err(DAMAGED))
    }

    pub fn u8(&mut self) -> Result<u8> {
        self.array().map(u8::from_le_bytes)
    }

    /// The choice at the position that a byte gives. Later versions add choices at the end.
    pub fn code<T: Copy>(&mut self, choices: &[T]) -> Result<T> {
        choices.get(usize::from(self.u8()?)).copied().ok_or(NEWER)
    }

    pub fn flag(&mut self) -> Result<bool> {
        self.u8().and_then(|byte| ensure(byte <= 1, NEWER).map(|()| byte == 1))
    }

    pub fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_le_bytes)
    }

    /// A size or an index, stored in 32 bits.
    pub fn index(&mut self) -> Result<usize> {
        self.u32().map(|value| value as usize)
    }

    pub fn u64(&mut self) -> Result<u64> {
        self.array().map(u64::from_le_bytes)
    }

    pub fn f64(&mut self) -> Result<f64> {
        self.array().map(f64::from_le_bytes)
    }

    /// A count, then that many indices.
    pub fn indices(&mut self) -> Result<Indices<'a>> {
        Ok(Indices(self.list(4)?.as_chunks().0))
    }

    /// A count, then that many entries of `size` bytes.
    pub fn list(&mut self, size: usize) -> Result<&'a [u8]> {
        let length = self.index()?.checked_mul(size).ok_or(DAMAGED)?;
        self.bytes(length)
    }

    /// Refuses bytes that no field accounts for.
    pub fn end(self) -> Result<()> {
        ensure(self.0.is_empty(), DAMAGED)
    }
}

/// A stored list of 32-bit sizes or indices.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Indices<'a>(pub &'a [[u8; 4]]);

impl<'a> Indices<'a> {
    pub fn len(self) -> usize {
        self.0.len()
    }

    pub fn get(self, position: usize) -> Result<usize> {
        self.0.get(position).map(|bytes| u32::from_le_bytes(*bytes) as usize).ok_or(DAMAGED)
    }

    pub fn iter(self) -> impl DoubleEndedIterator<Item = usize> + Clone + 'a {
        self.0.iter().map(|bytes| u32::from_le_bytes(*bytes) as usize)
    }
}

/// Puts fields at the front of a slice.
pub(crate) struct Writer<'a>(pub &'a mut [u8]);

impl<'a> Writer<'a> {
    /// Room for fields that can be worked out only from the ones after them.
    pub fn reserve(&mut self, length: usize) -> Result<Self> {
        self.0.split_off_mut(..length).map(Self).ok_or(BUFFER_TOO_SMALL)
    }

    /// Lets `write` put fields, and returns them to be read back.
    pub fn written(&mut self, write: impl FnOnce(&mut Writer) -> Result<()>) -> Result<Reader<'a>> {
        let mut fields = Writer(self.0);
        write(&mut fields)?;
        let left = fields.0.len();
        Ok(Reader(self.reserve(self.0.len() - left)?.0))
    }

    #[cfg_attr(target_os = "none", inline(never))]
    pub fn put(&mut self, bytes: &[u8]) -> Result<()> {
        let place = self.0.split_off_mut(..bytes.len()).ok_or(BUFFER_TOO_SMALL)?;
        place.iter_mut().zip(bytes).for_each(|(slot, byte)| *slot = *byte);
        Ok(())
    }

    pub fn u8(&mut self, value: u8) -> Result<()> {
        self.put(&[value])
    }

    pub fn flag(&mut self, value: bool) -> Result<()> {
        self.u8(value.into())
    }

    pub fn index(&mut self, value: usize) -> Result<()> {
        let too_large = Error::new(
            Status::TooLarge,
            "a plan or workload passes the limit of 4 GiB: ask for fewer queries",
        );
        self.put(&u32::try_from(value).or(Err(too_large))?.to_le_bytes())
    }

    /// A count, then the indices.
    pub fn indices(&mut self, values: impl IntoIterator<Item = usize>) -> Result<()> {
        self.counted(values, Self::index)
    }

    /// A length in bytes, then what `write` puts.
    pub fn sized(&mut self, write: impl FnOnce(&mut Writer) -> Result<()>) -> Result<()> {
        let mut length_field = self.reserve(4)?;
        length_field.index(self.written(write)?.0.len())
    }

    /// A count, then what `write` puts for each item.
    pub fn counted<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T) -> Result<()>,
    ) -> Result<()> {
        let mut count_field = self.reserve(4)?;
        let count = items.into_iter().try_fold(0, |count, item| write(self, item).map(|()| count + 1))?;
        count_field.index(count)
    }

    pub fn u64(&mut self, value: u64) -> Result<()> {
        self.put(&value.to_le_bytes())
    }

    pub fn f64(&mut self, value: f64) -> Result<()> {
        self.put(&value.to_le_bytes())
    }

    pub fn floats(&mut self, values: impl IntoIterator<Item = f64>) -> Result<()> {
        values.into_iter().try_for_each(|value| self.f64(value))
    }
}
