//! Lists of rows: subjects, matched sets, or the rows that share one imputed value.

use std::ops::Range;

use super::sample::keep_marked;
use super::table::Rows;
use crate::numeric::gather;

/// Groups of rows, numbered from zero.
#[derive(Clone, Debug)]
pub struct Groups {
    /// Group `g` is `members[starts[g]..starts[g + 1]]`.
    starts: Vec<u32>,
    members: Vec<u32>,
    owners: Vec<u32>,
}

impl Default for Groups {
    fn default() -> Self {
        Self::singletons(Vec::new())
    }
}

impl Groups {
    /// A group for each row.
    pub fn singletons(rows: Vec<u32>) -> Self {
        let count = rows.len() as u32;
        Self { starts: (0..count + 1).collect(), members: rows, owners: (0..count).collect() }
    }

    /// Groups `rows` by their entry in `codes`, in the order of the codes.
    pub fn by_code(mut rows: Vec<u32>, codes: &[f64]) -> Self {
        let code = |row: &u32| codes[*row as usize] as u32;
        rows.sort_by_key(code);
        rows.chunk_by(|a, b| code(a) == code(b)).collect()
    }

    /// The number of groups.
    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The members of all groups, one group after another.
    pub fn members(&self) -> &[u32] {
        &self.members
    }

    /// The same, as a range if they are one.
    pub fn rows(&self) -> Rows<'_> {
        let (first, count) = (self.members.first().map_or(0, |&row| row), self.members.len() as u32);
        let follow = || (first..).zip(&self.members).fold(true, |all, (next, &row)| all & (row == next));
        if self.members.last() == Some(&(first + count).wrapping_sub(1)) && follow() {
            return Rows::Range(first as usize..(first + count) as usize);
        }
        Rows::List(&self.members)
    }

    /// The group of each of [`Self::members`].
    pub fn owners(&self) -> &[u32] {
        &self.owners
    }

    /// Where a group lies in [`Self::members`].
    #[inline]
    pub fn span(&self, group: usize) -> Range<usize> {
        self.starts[group] as usize..self.starts[group + 1] as usize
    }

    /// A group's rows.
    #[inline]
    pub fn get(&self, group: usize) -> &[u32] {
        &self.members[self.span(group)]
    }

    /// Each group's rows in turn.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        (0..self.count()).map(|group| self.get(group))
    }

    /// The same groups with only the members whose mark is positive. Some may become empty.
    pub fn keeping(&self, marks: &[f64]) -> Self {
        let (mut kept, mut count) = (self.clone(), 0);
        // How many members are kept before each. There is no branch, as the marks are often random.
        let mut before = vec![0; marks.len() + 1];
        for (place, &mark) in marks.iter().enumerate() {
            (kept.members[count], kept.owners[count]) = (self.members[place], self.owners[place]);
            count += usize::from(mark > 0.0);
            before[place + 1] = count as u32;
        }
        kept.starts.iter_mut().for_each(|start| *start = before[*start as usize]);
        kept.members.truncate(count);
        kept.owners.truncate(count);
        kept
    }

    /// Only the groups whose mark is positive.
    pub fn choosing(&self, marks: &[f64]) -> Self {
        let mut chosen: Vec<u32> = (0..self.count() as u32).collect();
        keep_marked(&mut chosen, marks);
        if self.members.len() == self.count() {
            return Self::singletons(gather(&self.members, &chosen));
        }
        chosen.iter().map(|&group| self.get(group as usize)).collect()
    }

    /// The first row of each group. None may be empty.
    pub fn firsts(&self) -> Vec<u32> {
        if self.members.len() == self.count() {
            return self.members.clone();
        }
        gather(&self.members, &self.starts[..self.count()])
    }
}

impl<'a> FromIterator<&'a [u32]> for Groups {
    fn from_iter<I: IntoIterator<Item = &'a [u32]>>(groups: I) -> Self {
        let mut all = Self::default();
        for (owner, group) in (0..).zip(groups) {
            all.members.extend(group);
            all.owners.resize(all.members.len(), owner);
            all.starts.push(all.members.len() as u32);
        }
        all
    }
}
