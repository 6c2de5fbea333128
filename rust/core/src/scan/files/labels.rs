//! Markers' names, places and alleles, and the .bim and .pvar files that list them.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use ruzstd::decoding::StreamingDecoder;

use super::{Reading, Unreadable, require};
use crate::numeric::workers::checkpoint;

/// A .pvar file's words for the name, position, chromosome, effect allele and other allele.
const HEADINGS: [&str; 5] = ["ID", "POS", "#CHROM", "ALT", "REF"];

#[derive(Default)]
pub struct Labels {
    /// The names end to end, and where each one ends.
    names: (String, Vec<usize>),
    pub positions: Vec<i64>,
    /// The chromosome, the effect allele and the other allele.
    pub categories: [Category; 3],
}

#[derive(Default)]
pub struct Category {
    /// Each text's code.
    pub levels: BTreeMap<String, u32>,
    pub codes: Vec<u32>,
}

fn text(bytes: &[u8]) -> Reading<&str> {
    str::from_utf8(bytes).map_err(|_| Unreadable::new("a label is not UTF-8 text".into()))
}

impl Labels {
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        let (all, ends) = &self.names;
        (0..ends.len()).map(|k| &all[k.checked_sub(1).map_or(0, |before| ends[before])..ends[k]])
    }

    pub(super) fn push(&mut self, name: &[u8], position: i64, categories: [&[u8]; 3]) -> Reading<()> {
        self.names.0.push_str(text(name)?);
        self.names.1.push(self.names.0.len());
        self.positions.push(position);
        for (Category { levels, codes }, label) in self.categories.iter_mut().zip(categories) {
            let (label, next) = (text(label)?, levels.len() as u32);
            codes.push(
                levels.get(label).copied().unwrap_or_else(|| *levels.entry(label.into()).or_insert(next)),
            );
        }
        Ok(())
    }

    /// Reads a .bim or .pvar file, which may be compressed by Zstandard.
    pub fn listed_in(path: &Path) -> Reading<Self> {
        let mut file = BufReader::new(File::open(path)?);
        if !file.fill_buf()?.starts_with(&[0x28, 0xb5, 0x2f, 0xfd]) {
            return Self::parsed(file);
        }
        Self::parsed(BufReader::new(Frames { between: Some(file), within: None }))
    }

    fn parsed(mut lines: impl BufRead) -> Reading<Self> {
        let (mut labels, mut line, mut places) = (Self::default(), Vec::new(), None);
        for number in 1.. {
            line.clear();
            if lines.read_until(b'\n', &mut line)? == 0 {
                break;
            }
            if number % 4096 == 0 {
                checkpoint();
            }
            let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line);
            let read = labels.read_line(line, &mut places);
            read.map_err(|error| error.at("on line", number))?;
        }
        Ok(labels)
    }

    /// `places` has the columns of the `HEADINGS`, once they are known.
    fn read_line(&mut self, line: &[u8], places: &mut Option<[usize; 5]>) -> Reading<()> {
        let words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let Some(first) = words.clone().next() else { return Ok(()) };
        if first[0] == b'#' && self.positions.is_empty() {
            if first == b"#CHROM" {
                let found = HEADINGS.map(|heading| words.clone().position(|word| word == heading.as_bytes()));
                require(!found.contains(&None), "the header lacks one of POS, ID, REF and ALT")?;
                *places = Some(found.map(Option::unwrap_or_default));
            }
            return Ok(());
        }
        // Without a header the columns are those of a .bim file, whose genetic distance may be left out.
        let as_bim = || if words.clone().count() == 5 { [1, 2, 0, 3, 4] } else { [1, 3, 0, 4, 5] };
        let (places, mut fields) = (*places.get_or_insert_with(as_bim), [&line[..0]; 5]);
        for (column, word) in (0..=places.into_iter().fold(0, usize::max)).zip(words) {
            if let Some(field) = places.iter().position(|&place| place == column) {
                fields[field] = word;
            }
        }
        require(fields.iter().all(|field| !field.is_empty()), "there are too few columns")?;
        let [name, position, categories @ ..] = fields;
        // R writes 100000 as 1e+05.
        let position = text(position)?;
        let whole =
            || position.parse().ok().filter(|number: &f64| number.fract() == 0.0).map(|number| number as i64);
        let position = position.parse().ok().or_else(whole);
        self.push(
            name,
            position.ok_or_else(|| Unreadable::new("the position is no whole number".into()))?,
            categories,
        )
    }
}

/// The text of a Zstandard file, which may have several frames. The file is in one field or the other.
struct Frames {
    between: Option<BufReader<File>>,
    within: Option<StreamingDecoder<BufReader<File>, ruzstd::decoding::FrameDecoder>>,
}

impl Read for Frames {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        loop {
            if let Some(mut file) = self.between.take()
                && !file.fill_buf()?.is_empty()
            {
                self.within = Some(StreamingDecoder::new(file).map_err(std::io::Error::other)?);
            }
            let Some(frame) = &mut self.within else { return Ok(0) };
            match frame.read(out)? {
                0 if !out.is_empty() => self.between = self.within.take().map(StreamingDecoder::into_inner),
                count => return Ok(count),
            }
        }
    }
}
