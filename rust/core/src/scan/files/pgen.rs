//! The records of a PLINK 2 file, after Chang's "PLINK 2 File Format Specification".
//!
//! A record's type says how its hard calls are packed, and which tracks follow them: further alleles, phases,
//! dosages and phased dosages. The hard calls and the dosages both count all alleles but the reference.

use super::{Cursor, Reading, Records, Unreadable, Window, little_endian, require};
use crate::scan::markers::{Stored, code_at, count_codes};

const COPIES: [f64; 4] = [0.0, 1.0, 2.0, f64::NAN];
const FURTHER_ALLELES: u8 = 0x08;
const PHASES: u8 = 0x10;
const DOSAGES: u8 = 0x60;
const PHASED_DOSAGES: u8 = 0x80;
const ONE_COPY: u16 = 1 << 14;
/// A list of subjects gives one in so many in full, and the others as steps.
const GROUP: usize = 64;

#[derive(Default)]
pub(super) struct Decoder {
    calls: Vec<u8>,
    /// The latest record from which another has differed, and its hard calls.
    base: (Option<usize>, Vec<u8>),
    dosages: Vec<f32>,
}

/// Whether a record holds only its differences from the last one that does not.
fn is_relative(kind: u8) -> bool {
    kind & 6 == 2
}

impl Decoder {
    pub fn decode(
        &mut self,
        window: &mut Window,
        records: &Records,
        types: &[u8],
        record: usize,
        subjects: usize,
    ) -> Reading<Stored<'_>> {
        let kind = types[record];
        if is_relative(kind) {
            let base = types[..record].iter().rposition(|&kind| !is_relative(kind));
            let base = base.ok_or_else(|| Unreadable::new("the record refers to no earlier one".into()))?;
            if self.base.0.take() != Some(base) {
                hard_calls(
                    &mut Cursor(window.record(records, base)?),
                    types[base],
                    subjects,
                    &mut self.base.1,
                )?;
            }
            self.base.0 = Some(base);
            self.calls.clone_from(&self.base.1);
        }
        let mut cursor = Cursor(window.record(records, record)?);
        hard_calls(&mut cursor, kind, subjects, &mut self.calls)?;
        if kind & DOSAGES == 0 {
            if kind & (FURTHER_ALLELES | PHASES) == 0 {
                cursor.finish()?;
            }
            return Ok(Stored::Packed(&self.calls, COPIES));
        }
        require(kind & FURTHER_ALLELES == 0, "dosages of more than two alleles have no settled format")?;
        if kind & PHASES != 0 {
            skip_phases(&mut cursor, count_codes(&self.calls, subjects)[1])?;
        }
        self.read_dosages(&mut cursor, kind, subjects)?;
        if kind & PHASED_DOSAGES == 0 {
            cursor.finish()?;
        }
        Ok(Stored::Dosages(&self.dosages))
    }

    /// A subject who has no dosage keeps the hard call.
    fn read_dosages(&mut self, cursor: &mut Cursor, kind: u8, subjects: usize) -> Reading<()> {
        let Self { calls, dosages, .. } = self;
        let copies = |value: &[u8; 2]| f32::from(u16::from_le_bytes(*value)) / f32::from(ONE_COPY);
        dosages.clear();
        if kind & DOSAGES == 0x40 {
            let values = cursor.take(2 * subjects)?.as_chunks().0;
            dosages.extend(
                values.iter().map(|value| if *value == [0xff; 2] { f32::NAN } else { copies(value) }),
            );
            let is_sound =
                dosages.iter().fold(true, |sound, &dosage| sound & (dosage <= 2.0 || dosage.is_nan()));
            return require(is_sound, "a dosage is above two");
        }
        let pairs: [[f32; 2]; 16] = std::array::from_fn(|k| [COPIES[k % 4] as f32, COPIES[k / 4] as f32]);
        dosages.resize(4 * calls.len(), 0.0);
        for (four, &byte) in dosages.as_chunks_mut::<4>().0.iter_mut().zip(&*calls) {
            four[..2].copy_from_slice(&pairs[usize::from(byte % 16)]);
            four[2..].copy_from_slice(&pairs[usize::from(byte / 16)]);
        }
        dosages.truncate(subjects);
        let mut owners = Vec::new();
        if kind & DOSAGES == 0x20 {
            read_list(cursor, subjects, false, |subject, _| owners.push(subject))?;
        } else {
            owners.reserve(subjects);
            for (first, word) in (0..).step_by(64).zip(cursor.take(subjects.div_ceil(8))?.chunks(8)) {
                let mut word = little_endian(word);
                while word != 0 {
                    owners.push(first + word.trailing_zeros() as usize);
                    word &= word - 1;
                }
            }
            require(owners.last().is_none_or(|&last| last < subjects), "a dosage has no subject")?;
        }
        let values = cursor.take(2 * owners.len())?.as_chunks().0;
        owners.into_iter().zip(values).for_each(|(subject, value)| dosages[subject] = copies(value));
        let highest = values.iter().map(|&value| u16::from_le_bytes(value)).max();
        require(highest <= Some(2 * ONE_COPY), "a dosage is above two")
    }
}

/// Reads a record's first track. For a relative record, `calls` must hold those of its base.
fn hard_calls(cursor: &mut Cursor, kind: u8, subjects: usize, calls: &mut Vec<u8>) -> Reading<()> {
    calls.resize(subjects.div_ceil(4), 0);
    match kind & 7 {
        0 => {
            calls.copy_from_slice(cursor.take(subjects.div_ceil(4))?);
            return Ok(());
        }
        1 => {
            // A bit for each subject chooses between the two commonest codes.
            let pair = cursor.number(1)? as u16;
            let (low, step) = (pair / 4, pair % 4);
            require(step > 0 && low + step < 4, "the record names no two genotypes")?;
            let bits = cursor.take(subjects.div_ceil(8))?;
            calls.resize(2 * bits.len(), 0);
            for (eight, &byte) in calls.as_chunks_mut::<2>().0.iter_mut().zip(bits) {
                let spread = (u16::from(byte) | u16::from(byte) << 4) & 0x0f0f;
                let spread = (spread | spread << 2) & 0x3333;
                *eight = (low * 0x5555 + ((spread | spread << 1) & 0x5555) * step).to_le_bytes();
            }
            calls.truncate(subjects.div_ceil(4));
        }
        2 | 3 => {}
        5 => return Err(Unreadable::new("the record is of a reserved type".into())),
        common => calls.fill((common & 3) * 0x55),
    }
    read_list(cursor, subjects, true, |subject, code| {
        let (byte, shift) = (&mut calls[subject / 4], 2 * (subject % 4));
        *byte = *byte & !(3 << shift) | code << shift;
    })?;
    if kind & 7 == 3 {
        // The homozygotes change places.
        calls.iter_mut().for_each(|byte| *byte ^= (!*byte & 0x55) << 1);
    }
    Ok(())
}

/// Visits the subjects of a "difflist", each with its code if the list has them.
fn read_list(
    cursor: &mut Cursor,
    subjects: usize,
    has_codes: bool,
    mut visit: impl FnMut(usize, u8),
) -> Reading<()> {
    let length = varint(cursor)?;
    require(length <= subjects, "the record lists too many subjects")?;
    let (groups, width) = (length.div_ceil(GROUP), subjects.ilog2() as usize / 8 + 1);
    let firsts = cursor.take(groups * width)?;
    cursor.take(groups.saturating_sub(1))?;
    let codes = cursor.take(if has_codes { length.div_ceil(4) } else { 0 })?;
    for (start, first) in (0..).step_by(GROUP).zip(firsts.chunks(width)) {
        let mut subject = little_endian(first) as usize;
        for entry in start..length.min(start + GROUP) {
            subject += if entry > start { varint(cursor)? } else { 0 };
            require(subject < subjects, "the record lists a subject whom the file lacks")?;
            visit(subject, if has_codes { code_at(codes, entry) } else { 0 });
        }
    }
    Ok(())
}

/// Seven bits a byte, from the lowest up. The eighth says that more follow.
#[inline(always)]
fn varint(cursor: &mut Cursor) -> Reading<usize> {
    let mut number = 0;
    for shift in [0, 7, 14, 21, 28] {
        let byte = cursor.take(1)?[0];
        number |= usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(number);
        }
    }
    Err(Unreadable::new("a number in the record has no end".into()))
}

/// The first bit says whether the next ones are the heterozygotes' phases, or mark those that have one.
fn skip_phases(cursor: &mut Cursor, heterozygotes: usize) -> Reading<()> {
    let bits = cursor.take(heterozygotes / 8 + 1)?;
    if bits[0] & 1 == 1 {
        let marked: usize = bits.iter().map(|byte| byte.count_ones() as usize).sum();
        cursor.take((marked - 1).div_ceil(8))?;
    }
    Ok(())
}
