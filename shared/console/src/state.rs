//! What the views work from.

use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use wattcommons_audit::live::Audited;
use wattcommons_books::{Instruction, MeterUpload, UploadDates, UploadReport};
use wattcommons_treasury::Treasury;
use wattcommons_web::Site;

use crate::cache::DayCache;
use crate::pending::PendingChanges;
use crate::tokens::Tokens;

/// What the console needs of the service that keeps the books.
pub trait Bookkeeper: Send + Sync {
    fn treasury(&self) -> &Treasury;

    fn now(&self) -> Timestamp;

    /// Records readings, and issues the bills that follow from them.
    fn take(
        &self,
        files: &MeterUpload,
        dates: UploadDates,
        instruction: &Instruction<'_>,
    ) -> Result<UploadReport>;

    /// Returns the latest result of the service's own audit.
    fn audited(&self) -> Arc<Audited>;
}

pub struct ConsoleState {
    pub service: Box<dyn Bookkeeper>,
    pub cache: DayCache,
    pub tokens: Tokens,
    pub pending: PendingChanges,
    pub member_site: Site,
}

impl ConsoleState {
    pub fn treasury(&self) -> &Treasury {
        self.service.treasury()
    }
}
