//! The largest inputs that are read, and outputs that are made. Each is checked before the memory for it is taken.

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
/// Values in a set of synthetic records: its records times its columns.
pub const SYNTHETIC_VALUES: u64 = 1 << 30;
/// Tables in a workload of marginals, or in a publication.
pub const TABLES: u64 = 500_000;
/// Attributes in a workload of marginals, added up over its tables.
pub const TABLE_ATTRIBUTES: u64 = 4_000_000;
/// Bytes that any compressed file may expand to.
pub const EXPANSION_FLOOR: u64 = 256 << 20;
/// And beyond those, for each of its own bytes. Logs shrink 5 to 50 times, and what is made to exhaust a reader 1,000 times.
pub const EXPANSION_RATIO: u64 = 200;
/// The logarithm of the bytes that zstd may look back over.
pub const ZSTD_WINDOW_LOG: u32 = 27;
/// Bytes in the footer of a Parquet file.
pub const FOOTER_BYTES: u64 = 128 << 20;
/// Entries in one of its lists, and columns times row groups.
pub const FOOTER_ENTRIES: u64 = 1 << 20;
/// Levels of nesting in its columns.
pub const FOOTER_DEPTH: usize = 100;
/// Bytes in one page of a Parquet file, compressed or not.
pub const PAGE_BYTES: u64 = 256 << 20;
/// Values in a page that must be decoded all at once, as a dictionary must.
pub const PAGE_VALUES: u64 = 1 << 24;
/// Rows that any Parquet file may have.
pub const ROWS_FLOOR: u64 = 1 << 28;
/// And beyond those, for each of its bytes. A column of one value takes a byte for about 1,000 rows.
pub const ROWS_RATIO: u64 = 10_000;
/// Bytes that any part of a workbook may expand to, if it is held in memory, as the shared strings are.
pub const HELD_PART_FLOOR: u64 = 32 << 20;
/// And beyond those, for each of its own bytes.
pub const HELD_PART_RATIO: u64 = 50;
/// Ranges of merged cells in one sheet.
pub const MERGES: usize = 1 << 21;
