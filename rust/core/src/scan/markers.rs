//! A block of markers, and its conversion to the numbers that a test uses.

use super::Status;
use crate::numeric::elementwise::{apply, extremes, sum};
use crate::numeric::wide;

/// The code for a missing genotype among bytes.
const MISSING_CALL: i8 = -127;
/// In a .bed file: the copies of the first allele that each pair of bits stands for.
const PACKED_COPIES: [f64; 4] = [2.0, f64::NAN, 1.0, 0.0];

/// One marker after another, as they are stored.
#[derive(Clone, Copy)]
pub enum Calls<'a> {
    /// Four subjects to a byte, from the lowest bits up, as in a .bed file.
    Packed(&'a [u8]),
    Bytes(&'a [i8]),
    /// NaN is a missing call.
    Dosages(&'a [f32]),
    Numbers(&'a [f64]),
}

/// Some markers, and where the rows to be analysed are among their subjects.
pub struct Markers<'a> {
    pub calls: Calls<'a>,
    /// How many subjects each marker has in storage.
    pub stored: usize,
    /// Each row's place among them, unless the rows are just those subjects in their order.
    pub places: Option<&'a [u32]>,
}

/// One marker on the rows analysed.
#[derive(Clone, Copy, Debug)]
pub struct Summary {
    /// The rows on which it is missing, and is set to its mean.
    pub gaps: usize,
    pub mean: f64,
    pub low: f64,
    pub high: f64,
}

impl Summary {
    /// Zero if it takes one value, or none.
    pub fn range(&self) -> f64 {
        (self.high - self.low).max(0.0)
    }

    pub(super) fn status(&self) -> Status {
        if self.range() > 0.0 { Status::Ok } else { Status::Monomorphic }
    }

    /// A value, centred and divided by the range. A gap is at the mean.
    #[inline(always)]
    fn standardiser(&self) -> impl Fn(f64) -> f64 + use<> {
        let (mean, reciprocal) = (self.mean, if self.range() > 0.0 { 1.0 / self.range() } else { 0.0 });
        move |value| if value.is_nan() { 0.0 } else { (value - mean) * reciprocal }
    }
}

impl Markers<'_> {
    /// The number of rows analysed.
    pub fn rows(&self) -> usize {
        self.places.map_or(self.stored, <[u32]>::len)
    }

    /// The number of markers.
    pub fn count(&self) -> usize {
        match self.calls {
            Calls::Packed(bytes) => bytes.len() / self.stored.div_ceil(4),
            Calls::Bytes(calls) => calls.len() / self.stored,
            Calls::Dosages(calls) => calls.len() / self.stored,
            Calls::Numbers(calls) => calls.len() / self.stored,
        }
    }

    /// Writes a marker on each row, centred and divided by its range, with gaps at its mean.
    pub(super) fn standardise(&self, marker: usize, out: &mut [f64]) -> Summary {
        match self.calls {
            Calls::Packed(bytes) => {
                let bytes = &bytes[marker * self.stored.div_ceil(4)..][..self.stored.div_ceil(4)];
                match self.places {
                    Some(places) => unpack(&repacked(bytes, places), out),
                    None => unpack(bytes, out),
                }
            }
            Calls::Bytes(calls) => {
                let value = |call| if call == MISSING_CALL { f64::NAN } else { f64::from(call) };
                self.convert(calls, marker, value, out)
            }
            Calls::Dosages(calls) => self.convert(calls, marker, f64::from, out),
            Calls::Numbers(calls) => self.convert(calls, marker, |call| call, out),
        }
    }

    fn convert<T: Copy>(
        &self,
        calls: &[T],
        marker: usize,
        value: impl Fn(T) -> f64,
        out: &mut [f64],
    ) -> Summary {
        let calls = &calls[marker * self.stored..][..self.stored];
        let gaps = wide(
            #[inline(always)]
            || {
                match self.places {
                    Some(places) => {
                        out.iter_mut().zip(places).for_each(|(out, &at)| *out = value(calls[at as usize]));
                    }
                    None => out.iter_mut().zip(calls).for_each(|(out, &call)| *out = value(call)),
                }
                out.iter().filter(|value| value.is_nan()).count()
            },
        );
        let (low, high) = extremes(out);
        let mut known = out.to_vec();
        apply(&mut known, move |value| if value.is_nan() { 0.0 } else { value - low });
        let summary = Summary { gaps, mean: low + sum(&known) / (out.len() - gaps) as f64, low, high };
        apply(out, summary.standardiser());
        summary
    }
}

/// The genotypes at these places, packed in their order.
fn repacked(bytes: &[u8], places: &[u32]) -> Vec<u8> {
    let code = |place: u32| (bytes[place as usize / 4] >> (2 * (place % 4))) & 3;
    let (fours, rest) = places.as_chunks::<4>();
    let whole = fours.iter().map(|&[a, b, c, d]| code(a) | code(b) << 2 | code(c) << 4 | code(d) << 6);
    whole.chain([rest.iter().rev().fold(0, |byte, &place| byte << 2 | code(place))]).collect()
}

/// [`Markers::standardise`] for packed genotypes. Counting them first leaves one pass over the rows.
fn unpack(bytes: &[u8], out: &mut [f64]) -> Summary {
    let counts = count_codes(bytes, out.len());
    let called = [0, 2, 3].into_iter().filter(|&code| counts[code] > 0);
    let (low, high) = called.clone().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), code| {
        (low.min(PACKED_COPIES[code]), high.max(PACKED_COPIES[code]))
    });
    let above: f64 = called.map(|code| counts[code] as f64 * (PACKED_COPIES[code] - low)).sum();
    let summary = Summary { gaps: counts[1], mean: low + above / (out.len() - counts[1]) as f64, low, high };

    let values = PACKED_COPIES.map(summary.standardiser());
    let pairs: [[f64; 2]; 16] = std::array::from_fn(|bits| [values[bits % 4], values[bits / 4]]);
    let (fours, rest) = out.as_chunks_mut::<4>();
    for (four, &byte) in fours.iter_mut().zip(bytes) {
        four[..2].copy_from_slice(&pairs[usize::from(byte % 16)]);
        four[2..].copy_from_slice(&pairs[usize::from(byte / 16)]);
    }
    for (k, out) in rest.iter_mut().enumerate() {
        *out = values[usize::from((bytes[fours.len()] >> (2 * k)) & 3)];
    }
    summary
}

/// How many of the first `rows` genotypes have each of the four codes.
fn count_codes(bytes: &[u8], rows: usize) -> [usize; 4] {
    const LOW_BITS: u64 = 0x5555_5555_5555_5555;
    let words = bytes[..rows / 32 * 8].as_chunks::<8>().0;
    let (mut lows, mut highs, mut both) = (0, 0, 0);
    wide(
        #[inline(always)]
        || {
            for &word in words {
                let word = u64::from_le_bytes(word);
                lows += (word & LOW_BITS).count_ones() as usize;
                highs += ((word >> 1) & LOW_BITS).count_ones() as usize;
                both += (word & (word >> 1) & LOW_BITS).count_ones() as usize;
            }
        },
    );
    let mut counts = [32 * words.len() + both - lows - highs, lows - both, highs - both, both];
    for row in 32 * words.len()..rows {
        counts[usize::from((bytes[row / 4] >> (2 * (row % 4))) & 3)] += 1;
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::differences::assert_close;

    #[test]
    fn packed_genotypes_read_as_bytes_do_at_any_length_and_in_any_order() {
        for stored in 3..140_usize {
            let codes: Vec<u8> = (0..stored).map(|i| ((i * i / 3 + i) % 4) as u8).collect();
            let calls: Vec<i8> =
                codes.iter().map(|&code| [2, MISSING_CALL, 1, 0][usize::from(code)]).collect();
            // The bits past the last subject are set, and must not be read.
            let byte = |four: &[u8]| four.iter().rev().fold(0xff, |byte: u8, code| byte << 2 | code);
            let bytes: Vec<u8> = codes.chunks(4).map(byte).collect();
            let some: Vec<u32> = (0..stored as u32).rev().filter(|place| place % 5 != 4).collect();
            for places in [None, Some(&some[..])] {
                let [found, expected] = [Calls::Packed(&bytes), Calls::Bytes(&calls)].map(|calls| {
                    let markers = Markers { calls, stored, places };
                    let mut values = vec![0.0; markers.rows()];
                    let Summary { gaps, mean, low, high } = markers.standardise(0, &mut values);
                    [values, vec![gaps as f64, mean, low, high]].concat()
                });
                assert_close(&format!("{stored} subjects"), &found, &expected, 1e-12);
            }
        }
    }
}
