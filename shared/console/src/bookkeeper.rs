//! What the console needs of the service that keeps the books.

use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use wattcommons_audit::live::Audited;
use wattcommons_books::{Instruction, MeterUpload, UploadDates, UploadReport};
use wattcommons_treasury::Treasury;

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
