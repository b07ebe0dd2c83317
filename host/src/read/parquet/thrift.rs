//! Walks over Thrift's compact form, in which Parquet writes its headers, to show the sizes that they claim.

/// Parquet's own structures nest half as deep.
const MOST_DEPTH: usize = 16;

#[derive(Clone, Copy)]
pub(super) enum Item {
    Integer(i64),
    /// The start of a list of this length.
    List(u64),
    /// The end of a structure.
    End,
}

/// Shows each item with the numbers of the fields that lead to it. Gives the structure's length, if it is all there.
pub(super) fn walk(bytes: &[u8], visit: &mut dyn FnMut(&[i64], Item)) -> Option<usize> {
    let mut walk = Walk { rest: bytes, path: Vec::new(), visit };
    walk.structure(0)?;
    Some(bytes.len() - walk.rest.len())
}

/// Takes a number that is written seven bits to a byte.
pub(super) fn varint(rest: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = rest.split_off_first()?;
        number |= u64::from(byte & 0x7F) << shift;
        if byte & 0x80 == 0 {
            return Some(number);
        }
    }
    None
}

pub(super) fn skip(rest: &mut &[u8], bytes: u64) -> Option<()> {
    rest.split_off(..usize::try_from(bytes).ok()?).map(drop)
}

struct Walk<'a> {
    rest: &'a [u8],
    path: Vec<i64>,
    visit: &'a mut dyn FnMut(&[i64], Item),
}

impl Walk<'_> {
    fn structure(&mut self, depth: usize) -> Option<()> {
        let mut field: i64 = 0;
        while let &head @ 1.. = self.rest.split_off_first()? {
            field = if head >> 4 == 0 { self.integer()? } else { field.checked_add((head >> 4).into())? };
            self.path.push(field);
            // A field that is true or false has its value in its type.
            if !matches!(head & 15, 1 | 2) {
                self.value(head & 15, depth + 1)?;
            }
            self.path.pop();
        }
        (self.visit)(&self.path, Item::End);
        Some(())
    }

    /// Every value takes at least a byte, so no claim of length can make this run long. Parquet has no maps.
    fn value(&mut self, kind: u8, depth: usize) -> Option<()> {
        match kind {
            _ if depth > MOST_DEPTH => None,
            1..=3 => skip(&mut self.rest, 1),
            4..=6 => self.integer().map(|integer| (self.visit)(&self.path, Item::Integer(integer))),
            7 => skip(&mut self.rest, 8),
            8 => varint(&mut self.rest).and_then(|length| skip(&mut self.rest, length)),
            9 | 10 => {
                let head = *self.rest.split_off_first()?;
                let length = if head >> 4 == 15 { varint(&mut self.rest)? } else { (head >> 4).into() };
                (self.visit)(&self.path, Item::List(length));
                (0..length).try_for_each(|_| self.value(head & 15, depth + 1))
            }
            12 => self.structure(depth),
            _ => None,
        }
    }

    fn integer(&mut self) -> Option<i64> {
        varint(&mut self.rest).map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }
}
