//! JSON that is written as it is made, so that long lists are never held twice.

use std::io::{self, BufWriter, Write};

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Map, Value};

pub type Object = Map<String, Value>;

/// An object with these fields, in this order.
macro_rules! object {
    ($($name:literal: $value:expr),* $(,)?) => {
        $crate::report::json::Object::from_iter([$(($name.to_owned(), serde_json::json!($value))),*])
    };
}
pub(crate) use object;

pub fn write(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    // The writer is called for every few bytes, which is slow through a pointer.
    let out = &mut BufWriter::new(out);
    serde_json::to_writer(&mut *out, value)?;
    out.write_all(b"\n")?;
    out.flush()
}

/// An object, and one long field after its own.
pub struct With<'a, T>(pub &'a Object, pub &'static str, pub T);

impl<T: Serialize> Serialize for With<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.0.iter().try_for_each(|(name, value)| map.serialize_entry(name, value))?;
        map.serialize_entry(self.1, &self.2)?;
        map.end()
    }
}
