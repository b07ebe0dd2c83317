//! One description of a routine's scratch, which both sizes it and carves it.
//!
//! [`layout!`] declares a struct of buffers whose lengths follow from a few parameters. It gets `size(parameters)` and
//! `take(parameters, work)` from the same list of fields, so the two cannot disagree. A layout that is taken but that no
//! size function counts is dead code, and the lints refuse it.
//!
//! A routine's size function is then its own layout, joined to the sizes of what it calls:
//!
//! ```text
//! layout! {
//!     struct Spectrum(count: usize) {
//!         gram: Matrix(count, count),
//!         values: [f64; count],
//!     }
//! }
//!
//! fn spectrum_size(count: usize, backend: Backend) -> Size {
//!     Spectrum::size(count).and(eigen_size(count, backend))
//! }
//!
//! fn spectrum(count: usize, work: &mut Workspace) -> Result<()> {
//!     let mut work = work.scope_within(|backend| spectrum_size(count, backend));
//!     let Spectrum { mut gram, values } = Spectrum::take(count, &mut work)?;
//!     eigen(&mut gram, values, &mut work)
//! }
//! ```
//!
//! - [`and`](super::Size::and) joins memory that is held at once, and [`or`](super::Size::or) joins steps that take
//!   turns. Those joints are all that is written by hand.
//! - [`scope_within`](super::Workspace::scope_within) names the size that a routine keeps to. It costs nothing in the
//!   library. The unit tests hold every call to it, and `src/high_water/` fails if the size is far above any use.
//! - A public size function ends with [`for_caller`](super::Size::for_caller).

/// Declares a struct of scratch, with its `size` and `take`. See [the module](self).
///
/// | field | type | starts as |
/// |---|---|---|
/// | `name: [T; count]` | `&mut [T]` | zeros |
/// | `name: Matrix(rows, cols)` | [`Matrix`](super::Matrix) | zeros |
/// | `name: Bytes(length)` | `&mut [u8]`, of at least that `u64` | whatever was there, so its pages stay untouched |
/// | `name: Other(arguments)` | another layout | its own `take` |
/// | `name: usize = 0` | a plain value, which takes no scratch | that value |
///
/// `const` after the parameters makes `size` a `const fn`.
macro_rules! layout {
    (
        $(#[$attribute:meta])*
        $visibility:vis struct $name:ident($($parameter:ident: $type:ty),*) $($constant:ident)? {$(
            $(#[$field_attribute:meta])*
            $field_visibility:vis $field:ident: $kind:tt $(($($argument:expr),*))? $(= $value:expr)?,
        )*}
    ) => {
        $(#[$attribute])*
        $visibility struct $name<'w> {$(
            $(#[$field_attribute])*
            $field_visibility $field: $crate::linalg::layout!(@type 'w $kind $(= $value)?),
        )*}

        impl<'w> $name<'w> {
            $visibility $($constant)? fn size($($parameter: $type),*) -> $crate::linalg::Size {
                $crate::linalg::Size::ZERO$(.and($crate::linalg::layout!(@size $kind $(($($argument),*))? $(= $value)?)))*
            }

            $visibility fn take(
                $($parameter: $type,)*
                work: &mut $crate::linalg::Workspace<'w>,
            ) -> $crate::error::Result<Self> {
                Ok(Self {$($field: $crate::linalg::layout!(@take work $kind $(($($argument),*))? $(= $value)?),)*})
            }
        }
    };

    (@type $w:lifetime [$item:ty; $count:expr]) => { &$w mut [$item] };
    (@size [$item:ty; $count:expr]) => { $crate::linalg::Size::of::<$item>($count) };
    (@take $work:ident [$item:ty; $count:expr]) => { $work.take::<$item>($count)? };

    (@type $w:lifetime Bytes) => { &$w mut [u8] };
    (@size Bytes($length:expr)) => { $crate::linalg::Size::of_bytes($length) };
    (@take $work:ident Bytes($length:expr)) => { $work.reserve($length)? };

    (@type $w:lifetime Matrix) => { $crate::linalg::Matrix<$w> };
    (@size Matrix($rows:expr, $cols:expr)) => { $crate::linalg::Size::of_matrix($rows, $cols) };
    (@take $work:ident Matrix($rows:expr, $cols:expr)) => { $work.matrix($rows, $cols)? };

    (@type $w:lifetime $other:ident) => { $other<$w> };
    (@size $other:ident($($argument:expr),*)) => { $other::size($($argument),*) };
    (@take $work:ident $other:ident($($argument:expr),*)) => { $other::take($($argument,)* $work)? };

    (@type $w:lifetime $plain:ident = $value:expr) => { $plain };
    (@size $plain:ident = $value:expr) => { $crate::linalg::Size::ZERO };
    (@take $work:ident $plain:ident = $value:expr) => { $value };
}

pub(crate) use layout;

#[cfg(test)]
mod tests {
    use crate::error::{BUFFER_TOO_SMALL, Result};
    use crate::linalg::gauge::take_readings;
    use crate::linalg::{Backend, Size, Square, Workspace};
    use crate::testing::with_workspace;

    layout! {
        struct Everything(n: usize) {
            list: [u32; n],
            matrix: Matrix(n, 3),
            bytes: Bytes(17),
            inner: Square(n),
            plain: usize = 7,
        }
    }

    /// Takes `Everything(5)`, which is 32 + 128 + 32 + 208 bytes, in a routine that states this size.
    fn routine(stated: u64, work: &mut Workspace) -> Result<()> {
        Everything::take(5, &mut work.scope_within(|_| Size::of_bytes(stated))).map(drop)
    }

    #[test]
    fn a_layout_takes_exactly_its_size() {
        assert_eq!(Everything::size(5).bytes(), 400);
        with_workspace(Everything::size(5), Backend::Portable, |work| {
            let all = Everything::take(5, work).unwrap();
            assert_eq!((&*all.list, all.matrix.entries()), (&[0; 5][..], &[0.0; 15][..]));
            assert_eq!((all.bytes.len(), all.inner.matrix.rows(), all.plain), (32, 5, 7));
            assert_eq!(work.take::<u8>(1), Err(BUFFER_TOO_SMALL));
        });
    }

    #[test]
    fn a_size_beyond_64_bits_stays_the_largest() {
        assert_eq!(Everything::size(usize::MAX).for_caller(), u64::MAX);
        let refused =
            with_workspace(Size::ZERO, Backend::Portable, |work| Square::take(usize::MAX, work).err());
        assert_eq!(refused, Some(BUFFER_TOO_SMALL));
    }

    #[test]
    fn the_gauge_reads_what_a_routine_used() {
        with_workspace(Size::of_bytes(4096), Backend::Portable, |work| routine(1024, work)).unwrap();
        let reading = take_readings().into_values().next().unwrap();
        assert_eq!(reading, [(1024, 400)].into());
    }

    #[test]
    #[should_panic(expected = "is too small")]
    fn the_gauge_catches_a_small_size_in_a_large_buffer() {
        with_workspace(Size::of_bytes(4096), Backend::Portable, |work| routine(384, work)).unwrap();
    }
}
