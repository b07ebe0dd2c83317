//! The largest inputs that are read. Each is checked before the memory for it is taken.

/// Bytes in a file of counts or a matrix.
pub const NUMBERS_BYTES: u64 = 2 << 30;
/// Entries in a matrix, zeros included, and numbers in a file of counts.
pub const ENTRIES: u64 = 1 << 27;
/// Bytes in the header of a `.npy` file.
pub const NPY_HEADER_BYTES: usize = 4096;
/// Bytes in one record.
pub const RECORD_BYTES: usize = 4 << 20;
/// Lines that are searched for the header of a file of records.
pub const TITLE_LINES: usize = 100;
/// Bytes in the file of a domain or a publication.
pub const DOMAIN_BYTES: u64 = 64 << 20;
/// Columns in a domain, and axes in a workload.
pub const COLUMNS: usize = 10_000;
/// Numeric bins in a domain, over all its columns.
pub const NUMERIC_BINS: usize = 1 << 21;
/// Cells in one table of a publication.
pub const TABLE_CELLS: u64 = 1 << 27;
/// Tables in a workload of marginals, or in a publication.
pub const TABLES: u64 = 500_000;
/// Attributes in a workload of marginals, added up over its tables.
pub const TABLE_ATTRIBUTES: u64 = 4_000_000;
