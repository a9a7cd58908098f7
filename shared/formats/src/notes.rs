//! Notes on what a file's reader understood, skipped or repaired. Repeats of one repair are
//! counted, and make a single line.

const MAX_CAUTIONS: usize = 20;

#[derive(Debug, Default)]
pub struct Notes {
    said: Vec<String>,
    cautions: Vec<String>,
    /// What happened, how often, and the first line.
    tallies: Vec<(&'static str, usize, u32)>,
}

impl Notes {
    pub fn say(&mut self, note: impl Into<String>) {
        self.said.push(note.into());
    }

    /// Notes an assumption that the file does not bear out, and that a person should check.
    pub fn caution(&mut self, note: impl Into<String>) {
        let note = note.into();
        if self.cautions.len() < MAX_CAUTIONS && !self.cautions.contains(&note) {
            self.cautions.push(note);
        }
    }

    /// Returns what happened most often, with a small first letter.
    pub fn most_frequent(&self) -> Option<String> {
        let (what, ..) = self.tallies.iter().max_by_key(|(_, count, _)| *count)?;
        Some(what[..1].to_lowercase() + &what[1..])
    }

    pub fn cautions(&self) -> Vec<String> {
        self.cautions.clone()
    }

    pub fn tally(&mut self, what: &'static str, line: u32) {
        match self.tallies.iter_mut().find(|tally| tally.0 == what) {
            Some((_, count, first)) => (*count, *first) = (*count + 1, line.min(*first)),
            None => self.tallies.push((what, 1, line)),
        }
    }

    pub fn into_lines(self) -> Vec<String> {
        let tallies = self.tallies.into_iter().map(|tally| match tally {
            (what, 1, line) => format!("{what} (line {line})"),
            (what, count, line) => format!("{what} ({count} times, first on line {line})"),
        });
        let said = self.said.into_iter().chain(self.cautions);
        said.chain(tallies).collect()
    }
}
