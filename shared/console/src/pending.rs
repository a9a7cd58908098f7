//! Changes that have been previewed, and wait for the manager to confirm them. They are kept in memory only.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use wattcommons_books::FileReport;
use wattcommons_treasury::{Change, ChangeOutcome};
use wattcommons_web::secret;

use crate::{Upload, UploadedFiles};

/// The most changes that wait. An upload keeps its files, so this also limits the memory.
const MOST_PENDING: usize = 4;

#[derive(Clone)]
pub enum Proposal {
    Upload(Box<Upload>, UploadedFiles),
    Change(Change),
}

pub struct PendingChange {
    pub proposal: Proposal,
    /// The page that the proposal came from.
    pub back: String,
    /// What it would do, with what was understood of any files, or why it is refused.
    pub preview: Result<(ChangeOutcome, Vec<FileReport>), String>,
}

#[derive(Default)]
pub struct PendingChanges(Mutex<VecDeque<(String, Arc<PendingChange>)>>);

impl PendingChanges {
    /// Keeps a change, and returns its key. The oldest makes room.
    pub fn add(&self, change: PendingChange) -> String {
        let (mut all, key) = (self.all(), secret());
        all.truncate(MOST_PENDING - 1);
        all.push_front((key.clone(), Arc::new(change)));
        key
    }

    pub fn get(&self, key: &str) -> Option<Arc<PendingChange>> {
        self.all()
            .iter()
            .find(|it| it.0 == key)
            .map(|it| it.1.clone())
    }

    /// Removes a change, so that it is confirmed at most once.
    pub fn take(&self, key: &str) -> Option<Arc<PendingChange>> {
        let mut all = self.all();
        let position = all.iter().position(|it| it.0 == key)?;
        all.remove(position).map(|it| it.1)
    }

    fn all(&self) -> MutexGuard<'_, VecDeque<(String, Arc<PendingChange>)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
