//! TRUSTED: Arrow's C stream, read one column at a time, so that one of an unknown type stops nothing unless it is used.

mod column;
mod structs;

use std::ffi::{CStr, c_int, c_void};

use geodp_host::internal::{Frame, Kind, Piece};
use geodp_host::{Error, ErrorKind, Result};

use crate::call::{invalid, required};
use structs::{ArrowArray, ArrowSchema, ArrowStream, Owned};

/// Releases all that it holds when it is dropped.
pub struct Stream {
    /// The latest, which a piece borrows from.
    batch: Owned<ArrowArray>,
    schema: Owned<ArrowSchema>,
    stream: Owned<ArrowStream>,
}

fn malformed(cause: &str) -> Error {
    invalid(format!(
        "the Arrow stream is not a table ({cause}); give record batches that have not been read yet"
    ))
}

impl Stream {
    /// Moves the stream out of the caller's struct, as Arrow's interface allows.
    pub unsafe fn take(stream: *mut c_void) -> Result<Self> {
        // SAFETY: the caller vouches that it is null or an `ArrowArrayStream`.
        let mut stream = Owned::take(required(unsafe { stream.cast::<ArrowStream>().as_mut() }, "stream")?);
        let get_schema =
            stream.0.release.and(stream.0.get_schema).ok_or_else(|| malformed("it was released"))?;
        let mut schema = Owned::<ArrowSchema>::default();
        // SAFETY: the stream's own callback, on a stream that is not released.
        let code = unsafe { get_schema(&raw mut stream.0, &raw mut schema.0) };
        check(&mut stream.0, code)?;
        if schema.0.format() != "+s" {
            return Err(malformed("it has one column and no names"));
        }
        Ok(Self { batch: Owned::default(), schema, stream })
    }
}

impl Frame for Stream {
    fn names(&self) -> Vec<String> {
        self.schema.0.children().iter().map(|child| child.name().into_owned()).collect()
    }

    fn kind(&self, field: usize) -> Result<Kind> {
        column::kind(self.schema.0.children()[field])
    }

    fn next(&mut self, fields: &[usize]) -> Result<Option<Piece<'_>>> {
        let get_next = self.stream.0.get_next.ok_or_else(|| malformed("it has no get_next"))?;
        self.batch = Owned::default();
        // SAFETY: the stream's own callback, on a stream that is not released.
        let code = unsafe { get_next(&raw mut self.stream.0, &raw mut self.batch.0) };
        check(&mut self.stream.0, code)?;
        let batch = &self.batch.0;
        if batch.release.is_none() {
            return Ok(None);
        }
        let rows = batch.rows().filter(|_| batch.null_count <= 0);
        let Some(rows) = rows.filter(|_| batch.children().len() == self.schema.0.children().len()) else {
            return Err(malformed("a batch has other columns than the schema, or is null"));
        };
        let column = |&field: &usize| {
            let kind = self.kind(field)?;
            // SAFETY: the array and its kind both come from the stream.
            let array = unsafe { column::array(batch.children()[field], &kind) };
            let array = array.filter(|array| array.rows.len() >= rows.end);
            let array =
                array.ok_or_else(|| malformed("a column lacks a buffer, or is shorter than its batch"))?;
            Ok((kind, array.part(rows.clone())))
        };
        Ok(Some(Piece { rows: rows.len(), columns: fields.iter().map(column).collect::<Result<_>>()? }))
    }
}

/// Passes on a failure of the stream's producer.
fn check(stream: &mut ArrowStream, code: c_int) -> Result<()> {
    if code == 0 {
        return Ok(());
    }
    // SAFETY: the stream's own callback, straight after a failure. It gives null, or text that lasts until the next call.
    let message = stream.get_last_error.map(|last| unsafe { last(stream) }).filter(|text| !text.is_null());
    // SAFETY: as above.
    let message = message.map_or("".into(), |text| unsafe { CStr::from_ptr(text) }.to_string_lossy());
    Err(Error::new(ErrorKind::Failure, format!("the Arrow stream failed with code {code}: {message}")))
}
