//! Floats of 16 bytes. A `.npy` header does not say whether they are x87's, with 6 bytes of any padding, or IEEE quads.
//!
//! A layout is chosen only where the bytes rule out the other. Valid counts never rule out their own layout,
//! so one count can cause a refusal, but cannot change the value of another.

const BIAS: i32 = 16383;
const NOT_FINITE: i32 = 0x7FFF;
/// The largest binary exponent of a double.
const DOUBLE_RANGE: i32 = 1023;
/// POWER's pairs of doubles look like quads beyond this one.
const QUAD_RANGE: i32 = 200;

#[derive(Clone, Copy)]
pub(super) enum LongDouble {
    X87,
    Quad,
}

impl LongDouble {
    /// The layout of these values, where that is sure.
    pub fn of(values: impl Iterator<Item = u128> + Clone) -> Option<Self> {
        let x87 = values.clone().map(|bits| Self::X87.parts(bits));
        let quads = values.map(|bits| Self::Quad.parts(bits));
        let is_x87_sound = x87.clone().all(|parts| parts.is_zero() || parts.is_normal());
        let may_be_x87 = x87.clone().all(|parts| parts.is_zero() || parts.is_within(DOUBLE_RANGE));
        let may_be_quads = quads.clone().all(|parts| parts.is_zero() || parts.is_within(DOUBLE_RANGE));
        // A round quad is also an x87 zero with padding, so zeros alone are no sign of x87.
        let shows_x87 = !may_be_quads && x87.clone().any(|parts| parts.is_within(DOUBLE_RANGE));
        if is_x87_sound && (shows_x87 || quads.clone().all(|parts| parts.exponent == 0)) {
            return Some(Self::X87);
        }
        (!may_be_x87 && quads.clone().all(|parts| parts.is_zero() || parts.is_within(QUAD_RANGE)))
            .then_some(Self::Quad)
    }

    /// The value, rounded to a double.
    pub fn value(self, bits: u128) -> f64 {
        let Parts { is_negative, exponent, significand } = self.parts(bits);
        let size = significand as f64 * 2f64.powi(-127) * 2f64.powi(exponent - BIAS);
        if is_negative { -size } else { size }
    }

    fn parts(self, bits: u128) -> Parts {
        let top = match self {
            Self::X87 => (bits >> 64) as u16,
            Self::Quad => (bits >> 112) as u16,
        };
        let exponent = i32::from(top) & NOT_FINITE;
        let significand = match self {
            Self::X87 => bits << 64,
            Self::Quad => u128::from(exponent != 0) << 127 | bits << 16 >> 1,
        };
        Parts { is_negative: top >> 15 == 1, exponent, significand }
    }
}

struct Parts {
    is_negative: bool,
    exponent: i32,
    /// With the leading bit at the top.
    significand: u128,
}

impl Parts {
    fn is_zero(&self) -> bool {
        self.exponent == 0 && self.significand == 0
    }

    fn is_normal(&self) -> bool {
        self.exponent != 0 && self.significand >> 127 == 1
    }

    /// Whether it is a number with at most this exponent, or the usual infinity or NaN.
    fn is_within(&self, range: i32) -> bool {
        let is_special = self.exponent == NOT_FINITE && self.significand << 2 == 0;
        self.is_normal() && ((self.exponent - BIAS).abs() <= range || is_special)
    }
}
