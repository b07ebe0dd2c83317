//! One server's sum of a fleet's shares.
//!
//! | file | job |
//! |---|---|
//! | `roster` | trusted: the devices that have been seen, and which of them count |
//! | `slots` | trusted: the table that finds them |
//! | `sum` | trusted: the core's sum with its roster, so that no device is in it twice |
//! | `saved` | trusted: that sum as a file |
//! | `intake` | trusted: which shares reach the sum, and whose server it is |
//! | `list` | the text by which two servers agree on a set of reports |

mod intake;
mod list;
mod roster;
mod saved;
mod slots;
mod sum;

pub use intake::{Intake, Rules};
pub use list::{List, write_list};
pub use saved::SavedSum;
pub use sum::{Period, Sum};
