//! Genotype files. Each thread reads and decodes the markers that it tests, so they never leave its cache.
//!
//! Nothing in a file is trusted: whatever does not fit its format is an `Unreadable`, and never a panic.

pub mod bgen;
pub mod labels;
mod pgen;

use std::fs::File;
use std::io::{ErrorKind, Read, Seek, SeekFrom};
use std::path::Path;

use super::markers::Stored;

/// The copies of a .bed file's first allele that each pair of bits stands for.
const BED_COPIES: [f64; 4] = [2.0, f64::NAN, 1.0, 0.0];
/// One read takes in up to so many records, or bytes.
const RECORDS_AHEAD: usize = 32;
const BYTES_AHEAD: u64 = 1 << 18;

/// What is wrong with a file, for the front end's message.
#[derive(Debug)]
pub struct Unreadable {
    /// A clause.
    pub cause: String,
    /// A sentence, unless the file seems to be damaged.
    pub remedy: Option<&'static str>,
}

pub type Reading<T> = Result<T, Unreadable>;

impl From<std::io::Error> for Unreadable {
    fn from(error: std::io::Error) -> Self {
        Self::new(if error.kind() == ErrorKind::UnexpectedEof {
            "it ends early".into()
        } else {
            error.to_string()
        })
    }
}

impl Unreadable {
    fn new(cause: String) -> Self {
        Self { cause, remedy: None }
    }

    /// Says where, as in "on line" and 7.
    fn at(self, words: &str, number: usize) -> Self {
        Self { cause: format!("{words} {number}, {}", self.cause), ..self }
    }
}

fn require(holds: bool, otherwise: &str) -> Reading<()> {
    if holds { Ok(()) } else { Err(Unreadable::new(otherwise.to_owned())) }
}

#[derive(Clone, Copy)]
pub enum Format<'a> {
    Bed,
    /// Has each record's type.
    Pgen(&'a [u8]),
    /// Has the header's flags.
    Bgen(u32),
}

/// Consecutive markers of a file.
#[derive(Clone, Copy)]
pub struct Records<'a> {
    pub path: &'a Path,
    pub format: Format<'a>,
    /// The offsets at which each record starts and ends.
    pub spans: &'a [[u64; 2]],
    /// The first record's place in the file.
    pub first: usize,
    /// So many records come before the markers that are wanted, which may be stored as differences from them.
    pub lead: usize,
}

/// One thread's open file and buffers.
#[derive(Default)]
pub(super) struct Decoder {
    window: Window,
    pgen: pgen::Decoder,
    bgen: bgen::Decoder,
}

impl Decoder {
    /// One marker's genotypes. Every call must be for the same `records`.
    pub fn decode(&mut self, records: &Records, marker: usize, subjects: usize) -> Reading<Stored<'_>> {
        let (Self { window, pgen, bgen }, record) = (self, records.lead + marker);
        match records.format {
            Format::Bed => window.record(records, record).map(|bytes| Stored::Packed(bytes, BED_COPIES)),
            Format::Pgen(types) => pgen.decode(window, records, types, record, subjects),
            Format::Bgen(flags) => {
                window.record(records, record).and_then(|bytes| bgen.decode(bytes, flags, subjects))
            }
        }
        .map_err(|error| error.at("at marker number", records.first + record + 1))
    }
}

/// The stretch of a file that was last read.
#[derive(Default)]
struct Window {
    file: Option<File>,
    start: u64,
    bytes: Vec<u8>,
}

impl Window {
    fn record(&mut self, records: &Records, record: usize) -> Reading<&[u8]> {
        let [start, end] = records.spans[record];
        if start < self.start || end > self.start + self.bytes.len() as u64 {
            let ahead = records.spans[record..].iter().take(RECORDS_AHEAD).map(|span| span[1]);
            let last = ahead.filter(|&last| last <= start + BYTES_AHEAD).fold(end, u64::max);
            let file = match &mut self.file {
                Some(file) => file,
                unopened => unopened.insert(File::open(records.path)?),
            };
            self.start = start;
            self.bytes.resize((last - start) as usize, 0);
            let read = file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(&mut self.bytes));
            read.inspect_err(|_| self.bytes.clear())?;
        }
        Ok(&self.bytes[(start - self.start) as usize..(end - self.start) as usize])
    }
}

/// What is left of a record.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    fn take(&mut self, count: usize) -> Reading<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(|| Unreadable::new("the record ends early".into()))
    }

    /// A little-endian number of up to eight bytes.
    #[inline]
    fn number(&mut self, width: usize) -> Reading<usize> {
        Ok(little_endian(self.take(width)?) as usize)
    }

    fn finish(self) -> Reading<()> {
        require(self.0.is_empty(), "the record is longer than its genotypes")
    }
}

#[inline]
fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
