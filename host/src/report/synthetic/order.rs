//! The order of synthetic records. In the fit's own, which is sorted, the top of a file would be one corner of the domain.

/// The golden ratio less one, in units of 2⁻³². Steps of this part of a circle stay spread most evenly.
const GOLDEN: u64 = 0x9E37_79B9;

/// Each row's number, as many times as its count, so that every stretch is spread evenly over all the records.
pub fn spread(counts: impl Iterator<Item = u32>) -> impl Iterator<Item = usize> {
    let mut records = 0;
    let ends: Vec<u64> = counts
        .map(|count| {
            records += u64::from(count);
            records
        })
        .collect();
    // A step that shares no factor with the number of records meets each of them once.
    let mut step = (records * GOLDEN) >> 32;
    while common_factor(step, records) != 1 {
        step += 1;
    }
    (0..records).map(move |place| ends.partition_point(|&end| end <= place * step % records))
}

fn common_factor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { common_factor(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_record_comes_once() {
        for records in 0..400 {
            let mut rows: Vec<usize> = spread(std::iter::repeat_n(1, records)).collect();
            rows.sort_unstable();
            assert!(rows.into_iter().eq(0..records), "{records}");
        }
    }
}
