//! TRUSTED: Arrow's C stream, read one column at a time.
//!
//! The `arrow` crate's own reader imports every column, so one of a type that it does not know would stop the release.

use std::ffi::{CStr, c_int, c_void};
use std::mem::ManuallyDrop;
use std::sync::Arc;

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{ArrayRef, make_array, new_null_array};
use arrow_schema::DataType;
use geodp_host::internal::{Frame, Piece};
use geodp_host::{Error, ErrorKind, Result};

use crate::call::{invalid, required};

/// Releases the stream when it is dropped.
pub struct Stream {
    stream: FFI_ArrowArrayStream,
    schema: FFI_ArrowSchema,
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    invalid(format!(
        "the Arrow stream is not a table ({cause}); give record batches that have not been read yet"
    ))
}

impl Stream {
    /// Moves the stream out of the caller's struct, as Arrow's interface allows.
    pub unsafe fn take(stream: *mut c_void) -> Result<Self> {
        required((!stream.is_null()).then_some(()), "stream")?;
        // SAFETY: not null, and the caller vouches that it is an `ArrowArrayStream`.
        let mut stream = unsafe { FFI_ArrowArrayStream::from_raw(stream.cast()) };
        let get_schema =
            stream.release().and(stream.get_schema()).ok_or_else(|| malformed("it was released"))?;
        let mut schema = FFI_ArrowSchema::empty();
        // SAFETY: the stream's own callback, on a stream that is not released.
        let code = unsafe { get_schema(&raw mut stream, &raw mut schema) };
        check(&mut stream, code)?;
        if schema.format() != "+s" {
            return Err(malformed("it has one column and no names"));
        }
        Ok(Self { stream, schema })
    }

    fn column(&self, batch: &Arc<FFI_ArrowArray>, field: usize) -> Result<ArrayRef> {
        let data_type = self.data_type(field)?;
        // Producers disagree on how many buffers a column of nulls has.
        if data_type == DataType::Null {
            return Ok(new_null_array(&data_type, batch.len()));
        }
        // SAFETY: the array and its type both come from the stream.
        let data =
            unsafe { from_ffi_and_data_type(share_child(batch, field), data_type) }.map_err(malformed)?;
        if data.len() < batch.offset() + batch.len() {
            return Err(malformed("a column is shorter than its batch"));
        }
        Ok(make_array(data).slice(batch.offset(), batch.len()))
    }
}

impl Frame for Stream {
    fn names(&self) -> Vec<String> {
        self.schema.children().map(|child| child.name().unwrap_or_default().to_owned()).collect()
    }

    fn data_type(&self, field: usize) -> Result<DataType> {
        let unknown = |error| invalid(format!("its type is not read ({error}); cast it to text or numbers"));
        DataType::try_from(self.schema.child(field)).map_err(unknown)
    }

    fn next(&mut self, fields: &[usize]) -> Result<Option<Piece>> {
        let get_next = self.stream.get_next().ok_or_else(|| malformed("it has no get_next"))?;
        let mut batch = FFI_ArrowArray::empty();
        // SAFETY: the stream's own callback, on a stream that is not released.
        let code = unsafe { get_next(&raw mut self.stream, &raw mut batch) };
        check(&mut self.stream, code)?;
        if batch.is_released() {
            return Ok(None);
        }
        if batch.num_children() != self.schema.children().count()
            || batch.null_count_opt().is_some_and(|nulls| nulls > 0)
        {
            return Err(malformed("a batch has other columns than the schema, or is null"));
        }
        let batch = Arc::new(batch);
        let columns = fields.iter().map(|&field| self.column(&batch, field)).collect::<Result<_>>()?;
        Ok(Some(Piece { rows: batch.len(), columns }))
    }
}

/// Passes on a failure of the stream's producer.
fn check(stream: &mut FFI_ArrowArrayStream, code: c_int) -> Result<()> {
    if code == 0 {
        return Ok(());
    }
    // SAFETY: the stream's own callback, straight after a failure. It gives null, or text that lasts until the next call.
    let message = stream.get_last_error().map(|last| unsafe { last(stream) }).filter(|text| !text.is_null());
    // SAFETY: as above.
    let message = message.map_or("".into(), |text| unsafe { CStr::from_ptr(text) }.to_string_lossy());
    Err(Error::new(ErrorKind::Failure, format!("the Arrow stream failed with code {code}: {message}")))
}

/// One column of a batch, as an array of its own that keeps the batch alive.
fn share_child(batch: &Arc<FFI_ArrowArray>, field: usize) -> FFI_ArrowArray {
    unsafe extern "C" fn release(child: *mut FFI_ArrowArray) {
        // SAFETY: Arrow passes the array that was made below, once, and its private data is the batch.
        unsafe {
            drop(Arc::from_raw((*child).private_data().cast::<FFI_ArrowArray>()));
            (*child).set_release(None);
        }
    }
    // SAFETY: the copy points to memory that the batch owns. It is not dropped until it holds a share of the batch, and
    // then it releases only that share.
    unsafe {
        let mut child = ManuallyDrop::new(std::ptr::read(batch.child(field)));
        child.set_private_data(Arc::into_raw(Arc::clone(batch)).cast_mut().cast());
        child.set_release(Some(release));
        ManuallyDrop::into_inner(child)
    }
}
