//! BGEN files of layouts 1 and 2 (Band and Marchini 2018), with two alleles a marker.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use ruzstd::decoding::FrameDecoder;
use zlib_rs::{Inflate, InflateFlush, Status};

use super::labels::Labels;
use super::{Cursor, Reading, Unreadable, little_endian, require};
use crate::numeric::wide;
use crate::numeric::workers::checkpoint;
use crate::scan::markers::Stored;

/// The rest of a subject's byte is the ploidy.
const MISSING: u8 = 0x80;
const MOST_PLOIDY: usize = 63;
const TOO_LIKELY: &str = "a subject's probabilities add up to more than one";

fn compression(flags: u32) -> u32 {
    flags & 3
}

fn is_layout_1(flags: u32) -> bool {
    flags >> 2 & 15 == 1
}

/// The labels of `count` markers from the offset `start` on, and where each one's genotypes start and end.
pub fn index(
    path: &Path,
    flags: u32,
    start: u64,
    count: usize,
    subjects: usize,
) -> Reading<(Labels, Vec<u64>)> {
    let mut file = File::open(path)?;
    let size = file.metadata()?.len();
    file.seek(SeekFrom::Start(start))?;
    let mut walk = Walk { file: BufReader::new(file), place: start, size, texts: Default::default() };
    let (mut labels, mut spans) = (Labels::default(), Vec::new());
    for marker in 0..count {
        if marker % 1024 == 0 {
            checkpoint();
        }
        spans.extend(
            walk.marker(flags, subjects, &mut labels)
                .map_err(|error| error.at("at marker number", marker + 1))?,
        );
    }
    require(walk.place == size, "it goes on after the last marker that its header counts")?;
    Ok((labels, spans))
}

/// A pass over a file's labels.
struct Walk {
    file: BufReader<File>,
    place: u64,
    size: u64,
    /// The identifier, the rsid, the chromosome and the two alleles.
    texts: [Vec<u8>; 5],
}

impl Walk {
    fn advance(&mut self, bytes: u64) -> Reading<()> {
        self.place += bytes;
        require(self.place <= self.size, "it ends early")
    }

    fn number(&mut self, width: usize) -> Reading<u64> {
        let mut bytes = [0; 8];
        self.advance(width as u64)?;
        self.file.read_exact(&mut bytes[..width])?;
        Ok(u64::from_le_bytes(bytes))
    }

    /// Reads a text that follows its length.
    fn text(&mut self, which: usize, width: usize) -> Reading<()> {
        let length = self.number(width)?;
        self.advance(length)?;
        self.texts[which].resize(length as usize, 0);
        Ok(self.file.read_exact(&mut self.texts[which])?)
    }

    fn marker(&mut self, flags: u32, subjects: usize, labels: &mut Labels) -> Reading<[u64; 2]> {
        if is_layout_1(flags) {
            require(self.number(4)? == subjects as u64, "the number of subjects is not the header's")?;
        }
        (0..3).try_for_each(|which| self.text(which, 2))?;
        let position = self.number(4)? as i64;
        let name = usize::from(!self.texts[1].is_empty());
        let alleles = if is_layout_1(flags) { 2 } else { self.number(2)? };
        if alleles != 2 {
            let name: String = String::from_utf8_lossy(&self.texts[name]).chars().take(40).collect();
            let cause = format!("'{}' has {alleles} alleles", name.escape_debug());
            let remedy = Some("Split such markers into pairs of alleles, or leave them out.");
            return Err(Unreadable { cause, remedy });
        }
        (3..5).try_for_each(|which| self.text(which, 4))?;
        labels.push(&self.texts[name], position, [&self.texts[2], &self.texts[4], &self.texts[3]])?;
        let has_length = !is_layout_1(flags) || compression(flags) != 0;
        let length = if has_length { self.number(4)? } else { 6 * subjects as u64 };
        self.advance(length)?;
        self.file.seek_relative(length as i64)?;
        Ok([self.place - length, self.place])
    }
}

#[derive(Default)]
pub(super) struct Decoder {
    zlib: Option<Inflate>,
    zstd: Option<Box<FrameDecoder>>,
    expanded: Vec<u8>,
    dosages: Vec<f32>,
}

impl Decoder {
    /// The dosages of the second allele. A haploid call counts twice, as in PLINK.
    pub fn decode(&mut self, record: &[u8], flags: u32, subjects: usize) -> Reading<Stored<'_>> {
        let mut cursor = Cursor(record);
        if compression(flags) != 0 {
            let length = if is_layout_1(flags) { 6 * subjects } else { cursor.number(4)? };
            require(length <= 10 + subjects * (1 + 4 * MOST_PLOIDY), "the record claims too many bytes")?;
            self.expanded.resize(length, 0);
            require(self.expand(cursor.0, flags) == Some(length), "the compressed genotypes are damaged")?;
            cursor = Cursor(&self.expanded);
        }
        self.dosages.resize(subjects, 0.0);
        if is_layout_1(flags) {
            for (dosage, three) in self.dosages.iter_mut().zip(cursor.take(6 * subjects)?.as_chunks::<6>().0)
            {
                let [none, one, two] =
                    [0, 2, 4].map(|k| f32::from(u16::from_le_bytes([three[k], three[k + 1]])));
                // Three zeros are a missing call, and give NaN.
                *dosage = (one + 2.0 * two) / (none + one + two);
            }
        } else {
            layout_2(cursor, &mut self.dosages)?;
        }
        Ok(Stored::Dosages(&self.dosages))
    }

    /// Returns how many bytes it wrote.
    fn expand(&mut self, compressed: &[u8], flags: u32) -> Option<usize> {
        if compression(flags) == 2 {
            return self.zstd.get_or_insert_default().decode_all(compressed, &mut self.expanded).ok();
        }
        let zlib = self.zlib.get_or_insert_with(|| Inflate::new(true, 15));
        zlib.reset(true);
        let status = zlib.decompress(compressed, &mut self.expanded, InflateFlush::Finish).ok()?;
        (status == Status::StreamEnd).then_some(zlib.total_out() as usize)
    }
}

/// A subject has as many probabilities as chromosomes. If phased, each is that of the first allele on one.
/// Otherwise they are those of none, one and more copies of the second allele, with the last left out.
fn layout_2(mut cursor: Cursor, dosages: &mut [f32]) -> Reading<()> {
    require(cursor.number(4)? == dosages.len(), "the number of subjects is not the header's")?;
    require(cursor.number(2)? == 2, "the genotypes are not of two alleles")?;
    cursor.take(2)?;
    let (ploidies, phased, bits) = (cursor.take(dosages.len())?, cursor.number(1)?, cursor.number(1)?);
    require(phased < 2 && (1..=32).contains(&bits), "the probabilities are in no known form")?;
    let are_diploid = ploidies.iter().fold(true, |all, &ploidy| all & (ploidy & !MISSING == 2));
    let ploidy = |byte: &u8| usize::from(byte & MOST_PLOIDY as u8);
    let count = if are_diploid { 2 * ploidies.len() } else { ploidies.iter().map(ploidy).sum() };
    let (values, phased) = (cursor.take((count * bits).div_ceil(8))?, phased == 1);
    cursor.finish()?;
    match bits {
        8 if are_diploid => {
            let pair = |&[first, second]: &[u8; 2]| [i32::from(first), i32::from(second)];
            diploid(values.as_chunks().0.iter().map(pair), 0xff, phased, ploidies, dosages)
        }
        16 if are_diploid => {
            let pair = |four: &[u8; 4]| {
                let both = u32::from_le_bytes(*four);
                [(both & 0xffff) as i32, (both >> 16) as i32]
            };
            diploid(values.as_chunks().0.iter().map(pair), 0xffff, phased, ploidies, dosages)
        }
        _ => {
            let (whole, mut bit) = ((1_u64 << bits) - 1, 0);
            for (dosage, byte) in dosages.iter_mut().zip(ploidies) {
                let (ploidy, mut total, mut first_allele) = (ploidy(byte) as u64, 0, 0);
                for k in 0..ploidy {
                    let rest = &values[bit / 8..];
                    let word = rest
                        .first_chunk()
                        .map_or_else(|| little_endian(rest), |&word| u64::from_le_bytes(word));
                    let chance = word >> (bit % 8) & whole;
                    first_allele += chance * if phased { 1 } else { ploidy - k };
                    (total, bit) = (total + chance, bit + bits);
                }
                *dosage = f32::NAN;
                if byte & MISSING == 0 && ploidy > 0 {
                    require(phased || total <= whole, TOO_LIKELY)?;
                    let copies = (ploidy * whole - first_allele) as f64 / whole as f64;
                    *dosage = copies as f32 * if ploidy == 1 { 2.0 } else { 1.0 };
                }
            }
            Ok(())
        }
    }
}

/// The usual case, in a loop that the compiler vectorises. `whole` stands for a probability of one.
fn diploid(
    pairs: impl Iterator<Item = [i32; 2]>,
    whole: i32,
    phased: bool,
    ploidies: &[u8],
    dosages: &mut [f32],
) -> Reading<()> {
    let weight = if phased { 1 } else { 2 };
    let highest = wide(
        #[inline(always)]
        move || {
            let mut highest = 0;
            for ((dosage, [first, second]), &ploidy) in dosages.iter_mut().zip(pairs).zip(ploidies) {
                // All ones for a missing call, which as a float is NaN.
                let gap = i32::from(ploidy as i8) >> 7;
                let copies = (2 * whole - weight * first - second) as f32 / whole as f32;
                *dosage = f32::from_bits(copies.to_bits() | gap as u32);
                highest = highest.max((first + second) & !gap);
            }
            highest
        },
    );
    require(phased || highest <= whole, TOO_LIKELY)
}
