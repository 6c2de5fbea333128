//! A block of markers, and its conversion to the numbers that a test uses.

use super::Status;
use super::files::{Decoder, Reading, Records};
use crate::numeric::elementwise::apply;
use crate::numeric::wide;

/// The code for a missing genotype among bytes.
const MISSING_CALL: i8 = -127;
/// So many genotypes fit in a word, wherever in a byte they start.
const LONGEST_RUN: usize = 28;
/// So many running results keep a loop over a marker's values in vectors.
const WIDTH: usize = 16;

/// One marker after another, as they are stored.
#[derive(Clone, Copy)]
pub enum Calls<'a> {
    File(Records<'a>),
    Bytes(&'a [i8]),
    /// NaN is a missing call.
    Dosages(&'a [f32]),
    Numbers(&'a [f64]),
}

/// One marker, on all the subjects in storage.
pub(super) enum Stored<'a> {
    /// Four subjects to a byte, from the lowest bits up; and the copies that each pair of bits stands for.
    Packed(&'a [u8], [f64; 4]),
    Bytes(&'a [i8]),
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
            Calls::File(records) => records.spans.len() - records.lead,
            Calls::Bytes(calls) => calls.len() / self.stored,
            Calls::Dosages(calls) => calls.len() / self.stored,
            Calls::Numbers(calls) => calls.len() / self.stored,
        }
    }

    /// One thread's way to read them.
    pub fn reader(&self) -> Reader<'_> {
        let runs = self.places.unwrap_or_default().chunk_by(|&place, &next| place + 1 == next);
        let runs = runs.flat_map(|run| run.chunks(LONGEST_RUN)).map(|run| (run[0], run.len() as u32));
        Reader { markers: self, decoder: Decoder::default(), runs: runs.collect(), repacked: Vec::new() }
    }
}

pub struct Reader<'a> {
    markers: &'a Markers<'a>,
    decoder: Decoder,
    /// The first place and the length of each run of rows that are neighbours in storage too.
    runs: Vec<(u32, u32)>,
    repacked: Vec<u8>,
}

impl Reader<'_> {
    /// Writes a marker on each row, with NaN in its gaps.
    pub fn values(&mut self, marker: usize, out: &mut [f64]) -> Reading<()> {
        self.read(marker, false, out).map(drop)
    }

    /// Writes a marker on each row, centred and divided by its range, with gaps at its mean.
    pub(super) fn standardise(&mut self, marker: usize, out: &mut [f64]) -> Reading<Summary> {
        self.read(marker, true, out)
    }

    fn read(&mut self, marker: usize, standardised: bool, out: &mut [f64]) -> Reading<Summary> {
        let Markers { calls, stored, places } = *self.markers;
        let own = marker * stored..(marker + 1) * stored;
        let calls = match calls {
            Calls::File(records) => self.decoder.decode(&records, marker, stored)?,
            Calls::Bytes(calls) => Stored::Bytes(&calls[own]),
            Calls::Dosages(calls) => Stored::Dosages(&calls[own]),
            Calls::Numbers(calls) => Stored::Numbers(&calls[own]),
        };
        match calls {
            Stored::Packed(mut bytes, copies) => {
                if places.is_some() {
                    repack(bytes, &self.runs, &mut self.repacked);
                    bytes = &self.repacked;
                }
                // Counting the genotypes first leaves one pass over the rows.
                let summary = summary_of_counts(count_codes(bytes, out.len()), copies);
                unpack(bytes, if standardised { copies.map(summary.standardiser()) } else { copies }, out);
                return Ok(summary);
            }
            Stored::Bytes(calls) => {
                convert(calls, places, |call| if call == MISSING_CALL { f64::NAN } else { call.into() }, out);
            }
            Stored::Dosages(calls) => convert(calls, places, f64::from, out),
            Stored::Numbers(calls) => convert(calls, places, |call| call, out),
        }
        let summary = summary_of(out);
        if standardised {
            apply(out, summary.standardiser());
        }
        Ok(summary)
    }
}

fn convert<T: Copy>(calls: &[T], places: Option<&[u32]>, value: impl Fn(T) -> f64, out: &mut [f64]) {
    wide(
        #[inline(always)]
        || match places {
            Some(places) => {
                out.iter_mut().zip(places).for_each(|(out, &at)| *out = value(calls[at as usize]))
            }
            None => out.iter_mut().zip(calls).for_each(|(out, &call)| *out = value(call)),
        },
    );
}

/// The least of some function of the values, gaps aside. A loop for both ends at once vectorises badly.
fn least(values: &[f64], of: impl Fn(f64) -> f64) -> f64 {
    let (chunks, rest) = values.as_chunks::<WIDTH>();
    let lows = wide(
        #[inline(always)]
        || {
            let mut lows = [f64::INFINITY; WIDTH];
            for chunk in chunks {
                for k in 0..WIDTH {
                    lows[k] = if of(chunk[k]) < lows[k] { of(chunk[k]) } else { lows[k] };
                }
            }
            lows
        },
    );
    lows.into_iter().chain(rest.iter().map(|&value| of(value))).fold(f64::INFINITY, f64::min)
}

fn summary_of(values: &[f64]) -> Summary {
    let low = least(values, |value| value);
    let high = -least(values, |value| -value);
    let (gaps, above) = wide(
        #[inline(always)]
        move || {
            let excess = |value: f64| if value > low { value - low } else { 0.0 };
            let ((chunks, rest), mut sums) = (values.as_chunks::<WIDTH>(), [0.0; WIDTH]);
            for chunk in chunks {
                for k in 0..WIDTH {
                    sums[k] += excess(chunk[k]);
                }
            }
            let above: f64 = sums.into_iter().chain(rest.iter().map(|&value| excess(value))).sum();
            (values.iter().filter(|value| value.is_nan()).count(), above)
        },
    );
    Summary { gaps, mean: low + above / (values.len() - gaps) as f64, low, high }
}

fn summary_of_counts(counts: [usize; 4], copies: [f64; 4]) -> Summary {
    let called = counts.into_iter().zip(copies).filter(|(count, copies)| *count > 0 && !copies.is_nan());
    let (low, high) = called.clone().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), (_, copies)| {
        (low.min(copies), high.max(copies))
    });
    let known: usize = called.clone().map(|(count, _)| count).sum();
    let above: f64 = called.map(|(count, copies)| count as f64 * (copies - low)).sum();
    Summary { gaps: counts.iter().sum::<usize>() - known, mean: low + above / known as f64, low, high }
}

/// The pair of bits at a place.
#[inline(always)]
pub(super) fn code_at(bytes: &[u8], place: usize) -> u8 {
    bytes[place / 4] >> (2 * (place % 4)) & 3
}

/// Packs the genotypes of these runs end to end.
fn repack(bytes: &[u8], runs: &[(u32, u32)], out: &mut Vec<u8>) {
    out.resize(7 * runs.len() + 8, 0);
    // The bits that do not yet fill a byte wait in `pending`.
    let (mut written, mut pending, mut bits) = (0, 0, 0);
    for &(first, length) in runs {
        let rest = &bytes[first as usize / 4..];
        let last_bytes = || rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
        let word = rest.first_chunk().map_or_else(last_bytes, |&word| u64::from_le_bytes(word));
        pending |= (word >> (2 * (first % 4)) & ((1 << (2 * length)) - 1)) << bits;
        out[written..][..8].copy_from_slice(&pending.to_le_bytes());
        bits += 2 * length;
        (written, pending, bits) = (written + bits as usize / 8, pending >> (bits & !7), bits % 8);
    }
}

/// Writes the value that each pair of bits stands for.
fn unpack(bytes: &[u8], values: [f64; 4], out: &mut [f64]) {
    let (eights, rest) = out.as_chunks_mut::<8>();
    rest.iter_mut()
        .zip(8 * eights.len()..)
        .for_each(|(out, row)| *out = values[usize::from(code_at(bytes, row))]);
    let pairs: [[f64; 2]; 16] = std::array::from_fn(|bits| [values[bits % 4], values[bits / 4]]);
    for (eight, &two) in eights.iter_mut().zip(bytes.as_chunks().0) {
        let word = usize::from(u16::from_le_bytes(two));
        for (k, pair) in eight.as_chunks_mut().0.iter_mut().enumerate() {
            *pair = pairs[word >> (4 * k) & 15];
        }
    }
}

/// How many of the first `rows` genotypes have each of the four codes.
pub(super) fn count_codes(bytes: &[u8], rows: usize) -> [usize; 4] {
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
        counts[usize::from(code_at(bytes, row))] += 1;
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scan::files::Format;
    use crate::testing::differences::assert_close;

    #[test]
    fn packed_genotypes_read_as_bytes_do_at_any_length_and_in_any_order() {
        let path = std::env::temp_dir().join(format!("lacunar-{}.bed", std::process::id()));
        for stored in 3..140_usize {
            let codes: Vec<u8> = (0..stored).map(|i| ((i * i / 3 + i) % 4) as u8).collect();
            let calls: Vec<i8> =
                codes.iter().map(|&code| [2, MISSING_CALL, 1, 0][usize::from(code)]).collect();
            // The bits past the last subject are set, and must not be read.
            let byte = |four: &[u8]| four.iter().rev().fold(0xff, |byte: u8, code| byte << 2 | code);
            let bytes: Vec<u8> = codes.chunks(4).map(byte).collect();
            let some: Vec<u32> = (0..stored as u32).rev().filter(|place| place % 5 != 4).collect();
            let most: Vec<u32> = (0..stored as u32).filter(|place| place % 37 != 4).collect();
            std::fs::write(&path, &bytes).unwrap();
            let spans = [[0, bytes.len() as u64]];
            let file = Records { path: &path, format: Format::Bed, spans: &spans, first: 0, lead: 0 };
            for places in [None, Some(&some[..]), Some(&most[..])] {
                let [found, expected] = [Calls::File(file), Calls::Bytes(&calls)].map(|calls| {
                    let markers = Markers { calls, stored, places };
                    let mut values = vec![0.0; markers.rows()];
                    let Summary { gaps, mean, low, high } =
                        markers.reader().standardise(0, &mut values).unwrap();
                    [values, vec![gaps as f64, mean, low, high]].concat()
                });
                assert_close(&format!("{stored} subjects"), &found, &expected, 1e-12);
            }
        }
        std::fs::remove_file(path).unwrap();
    }
}
