//! Lists of rows: subjects, matched sets, or the rows that share one imputed value.

#[derive(Clone, Debug)]
pub struct Groups {
    /// Group `g` is `members[starts[g]..starts[g + 1]]`.
    starts: Vec<u32>,
    members: Vec<u32>,
}

impl Default for Groups {
    fn default() -> Self {
        Self { starts: vec![0], members: Vec::new() }
    }
}

impl Groups {
    /// Each row on its own.
    pub fn singletons(rows: Vec<u32>) -> Self {
        Self { starts: (0..=rows.len() as u32).collect(), members: rows }
    }

    /// Groups `rows` by their entry in `codes`, in the order of the codes.
    pub fn by_code(mut rows: Vec<u32>, codes: &[f64]) -> Self {
        let code = |row: &u32| codes[*row as usize] as u32;
        rows.sort_by_key(code);
        rows.chunk_by(|a, b| code(a) == code(b)).map(|group| group.iter().copied()).collect()
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The members of all groups, one group after another.
    pub fn members(&self) -> &[u32] {
        &self.members
    }

    /// Where a group lies in [`Self::members`].
    #[inline]
    pub fn span(&self, group: usize) -> std::ops::Range<usize> {
        self.starts[group] as usize..self.starts[group + 1] as usize
    }

    #[inline]
    pub fn get(&self, group: usize) -> &[u32] {
        &self.members[self.span(group)]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        (0..self.count()).map(|group| self.get(group))
    }

    /// The group of each of [`Self::members`].
    pub fn owners(&self) -> Vec<u32> {
        let mut owners = vec![0; self.members.len()];
        (0..self.count()).for_each(|group| self.span(group).for_each(|member| owners[member] = group as u32));
        owners
    }

    /// The same groups with only the members whose mark is positive. Some may become empty.
    pub fn keeping(&self, marks: &[f64]) -> Self {
        let kept =
            |group| self.span(group).filter(|&member| marks[member] > 0.0).map(|member| self.members[member]);
        (0..self.count()).map(kept).collect()
    }

    pub fn firsts(&self) -> Vec<u32> {
        self.iter().map(|group| group[0]).collect()
    }
}

impl<Group: IntoIterator<Item = u32>> FromIterator<Group> for Groups {
    fn from_iter<I: IntoIterator<Item = Group>>(groups: I) -> Self {
        let mut all = Self::default();
        for group in groups {
            all.members.extend(group);
            all.starts.push(all.members.len() as u32);
        }
        all
    }
}
