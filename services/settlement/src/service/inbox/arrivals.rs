//! Decides when a file in the watched folder has arrived, from how long it has stayed the same.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use jiff::civil::Date;

/// A file is read once it has not changed for this long.
const QUIET: Duration = Duration::from_secs(3);
/// A file that looks unfinished gets this long to go on. Files that have arrived wait as long at most
/// for one that is still being written, so that they are billed together.
const PATIENCE: Duration = Duration::from_secs(20);

/// A file's size and the time of its last change.
pub type FileShape = (u64, Option<SystemTime>);

#[derive(Default)]
pub struct Arrivals(BTreeMap<PathBuf, ArrivedFile>);

pub struct ArrivedFile {
    shape: FileShape,
    unchanged_since: Instant,
    /// The latest closed day at the time that the file was last tried. The file is tried again when
    /// another day closes, because it may cover that day.
    pub tried_at: Option<Date>,
    pub is_done: bool,
}

impl Arrivals {
    /// Takes in the folder's files as they are now. A file that has changed starts anew.
    pub fn update(&mut self, files: Vec<(PathBuf, FileShape)>, now: Instant) {
        let mut before = std::mem::take(&mut self.0);
        for (path, shape) in files {
            let known = before.remove(&path).filter(|file| file.shape == shape);
            let new = ArrivedFile {
                shape,
                unchanged_since: now,
                tried_at: None,
                is_done: false,
            };
            self.0.insert(path, known.unwrap_or(new));
        }
    }

    /// Returns the files to try, in order of name. `latest` is the latest closed day.
    pub fn due(
        &mut self,
        latest: Date,
        now: Instant,
    ) -> impl Iterator<Item = (&PathBuf, &mut ArrivedFile)> {
        let is_busy = self
            .0
            .values()
            .any(|file| now - file.unchanged_since < QUIET);
        let wait = if is_busy { PATIENCE } else { QUIET };
        self.0.iter_mut().filter(move |(_, file)| {
            !file.is_done && file.tried_at != Some(latest) && now - file.unchanged_since >= wait
        })
    }
}

impl ArrivedFile {
    /// Whether its writer may only have paused.
    pub fn may_go_on(&self, now: Instant) -> bool {
        now - self.unchanged_since < PATIENCE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Shows the folder once a second, and returns the second at which each file is first due.
    fn first_due(folder: impl Fn(u64) -> Vec<(&'static str, u64)>) -> Vec<(String, u64)> {
        let (start, day) = (Instant::now(), Date::constant(2026, 6, 1));
        let (mut arrivals, mut due) = (Arrivals::default(), Vec::new());
        for second in 0..60 {
            let now = start + Duration::from_secs(second);
            let files = folder(second)
                .into_iter()
                .map(|(name, size)| (name.into(), (size, None)));
            arrivals.update(files.collect(), now);
            for (path, file) in arrivals.due(day, now) {
                file.tried_at = Some(day);
                due.push((path.display().to_string(), second));
            }
        }
        due
    }

    #[test]
    fn a_file_is_due_once_it_has_stopped_growing() {
        let due = first_due(|second| vec![("a", second.min(10) / 2)]);
        assert_eq!(due, [("a".into(), 13)]);
    }

    #[test]
    fn a_file_waits_for_one_that_is_still_being_written_but_not_for_ever() {
        let together = first_due(|second| vec![("a", 1), ("b", second.min(8))]);
        assert_eq!(together, [("a".into(), 11), ("b".into(), 11)]);
        let endless = first_due(|second| vec![("a", 1), ("log", second)]);
        assert_eq!(endless, [("a".into(), 20)]);
    }
}
