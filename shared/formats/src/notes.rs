//! Notes on what a file's reader understood, skipped or repaired. Repeats of one repair are
//! counted, and make a single line.

#[derive(Debug, Default)]
pub struct Notes {
    said: Vec<String>,
    /// What happened, how often, and the first line.
    tallies: Vec<(&'static str, usize, u32)>,
}

impl Notes {
    pub fn say(&mut self, note: impl Into<String>) {
        self.said.push(note.into());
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
        self.said.into_iter().chain(tallies).collect()
    }
}
